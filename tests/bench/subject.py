"""inkwal, as the benchmark drives it."""

import json
import os
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from plan import Load, Result, confirm
from programs import (
    Command,
    count_lines,
    listens,
    output,
    proc_number,
    scratch,
    server,
    wait_until,
)

INKWAL = Path(os.environ["INKWAL_BIN_DIR"], "inkwal")
INKWALD = Path(os.environ["INKWAL_BIN_DIR"], "inkwald")


@dataclass
class Daemon:
    """A running `inkwald serve`."""

    process: subprocess.Popen[bytes]
    socket: Path

    @property
    def proc(self) -> Path:
        """Its folder under /proc."""
        return Path(f"/proc/{self.process.pid}")

    def command(self, *arguments: str | Path) -> Command:
        """`inkwal ARGUMENTS` on its socket."""
        return [INKWAL, *arguments, "--socket", self.socket]

    def status(self) -> Any:
        """`inkwal status`, parsed."""
        return json.loads(output(self.command("status", "-o", "json")))

    def bench_command(self, load: Load, seconds: float) -> Command:
        """The command that appends for so long."""
        flags = [f"--producers={load.producers}", f"--in-flight={load.in_flight}"]
        flags += [f"--size={load.size_bytes}", f"--seconds={seconds:g}"]
        return self.command("bench", *flags, "-o", "json")

    def await_connections(self, count: int) -> None:
        """Waits until it has so many besides the one that asks."""
        wait_until("connections", lambda: self.status()["connections"] > count)

    def bench(self, load: Load, seconds: float) -> Result:
        """Appends for so long."""
        found = json.loads(output(self.bench_command(load, seconds)))
        return Result(
            found["events"],
            found["events_per_second"],
            found["p99_us"],
            found["p999_us"],
        )

    def read_back(self, events: int) -> None:
        """Demands that a reader gets this many events."""
        confirm("inkwal's events", count_lines(self.command("-o", "cat")), events)

    def memory_mib(self, key: str = "VmHWM") -> float:
        """Its resident memory: the peak, or with VmRSS the present."""
        return proc_number(self.proc / "status", key) / 1024

    def wake_ups(self) -> Counter[Path]:
        """How often each of its threads has gone to sleep."""
        threads = self.proc.glob("task/*/status")
        return Counter({it: proc_number(it, "voluntary_ctxt_switches") for it in threads})

    def settle(self) -> float:
        """Waits until its work in the background, such as indexing, takes under 5% of a core.

        Returns how many seconds that work went on for.
        """
        start, step_seconds = time.monotonic(), 0.3

        def ticks() -> int:
            return sum(map(int, (self.proc / "stat").read_text().split()[13:15]))

        def quiet() -> bool:
            before = ticks()
            time.sleep(step_seconds)
            return ticks() - before <= 1

        wait_until("the daemon to settle", quiet)
        return time.monotonic() - start - step_seconds


@contextmanager
def serve(folder: Path, *settings: str, env: dict[str, str] | None = None) -> Iterator[Daemon]:
    """Serves the journal in `folder`, making it if there is none."""
    socket = Path(os.environ.get("TMPDIR", "/tmp"), f"inkwal-bench-{os.urandom(8).hex()}")
    command = [INKWALD, "serve", "--init", "--dir", folder, "--socket", socket]
    flags = [f"--set={setting}" for setting in settings]
    try:
        with server([*map(str, command), *flags], lambda: listens(socket), env=env) as process:
            yield Daemon(process, socket)
    finally:
        socket.unlink(missing_ok=True)


@contextmanager
def fresh() -> Iterator[Daemon]:
    """A new journal with every setting at its default."""
    with scratch() as folder, serve(folder / "journal") as daemon:
        daemon.settle()
        yield daemon
