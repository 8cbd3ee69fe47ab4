"""Starting, timing and watching other programs."""

import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Command = Sequence[str | Path]

PATIENCE_SECONDS = 600


def output(command: Command, **options: Any) -> str:
    """Runs a program that must succeed."""
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    if done.returncode != 0:
        raise SystemExit(f"{command} exited with {done.returncode}:\n{done.stderr}")
    return str(done.stdout)


def count_lines(command: Command) -> int:
    """How many lines a program prints."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        lines = int(output(["wc", "-l"], stdin=process.stdout))
    if process.returncode != 0:
        raise SystemExit(f"{command} exited with {process.returncode}")
    return lines


def milliseconds(action: Callable[[], object]) -> float:
    """How long an action takes."""
    start = time.perf_counter()
    action()
    return (time.perf_counter() - start) * 1000


def wait_until(what: str, condition: Callable[[], bool]) -> None:
    """Polls often at first, so that a short wait is timed closely."""
    start = time.monotonic()
    while not condition():
        waited = time.monotonic() - start
        if waited > PATIENCE_SECONDS:
            raise SystemExit(f"gave up waiting for {what}")
        time.sleep(min(max(waited / 100, 0.0002), 0.05))


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder on the disk under test, with a path short enough for a socket."""
    parent = os.environ.get("INKWAL_TEST_DIR", "/var/tmp")
    with tempfile.TemporaryDirectory(prefix="inkwal-bench-", dir=parent) as folder:
        yield Path(folder)
    # Freeing these blocks must not be charged to the next run.
    output(["sync", "--file-system", parent])


def listens(path: Path) -> bool:
    """Whether a Unix socket takes connections."""
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


@contextmanager
def server(
    command: Command, ready: Callable[[], bool], **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a program from when it is ready until the block ends."""
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdout=log, stderr=log, **options) as process,
    ):
        try:
            wait_until(str(command[0]), lambda: process.poll() is not None or ready())
            if process.poll() is not None:
                log.seek(0)
                raise SystemExit(f"{command} did not start:\n{log.read().decode()}")
            yield process
        finally:
            process.terminate()


def proc_number(path: Path, key: str) -> int:
    """The number after `key:` in a file under /proc."""
    fields = dict(line.split(":", 1) for line in path.read_text().splitlines())
    return int(fields[key].split()[0])
