"""What inkwal is measured beside. Each makes every append durable before it answers."""

import mmap
import os
import re
import shutil
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from plan import Load, Result, confirm
from programs import Command, listens, output, scratch, server

Peer = Callable[[Load, float], Result]


def repeat(step: Callable[[int], object], seconds: float, events_each: int = 1) -> Result:
    """Calls `step` with 0, 1, 2... for so long."""
    start, steps = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds:
        step(steps)
        steps += 1
    return Result(steps * events_each, steps * events_each / elapsed)


def floor(write_bytes: int, seconds: float) -> Result:
    """A bare loop of direct, synchronous writes into space that was zero-filled ahead."""
    file_bytes = 64 << 20
    with scratch() as folder, mmap.mmap(-1, write_bytes) as aligned:
        (folder / "floor").write_bytes(bytes(file_bytes))
        aligned.write(os.urandom(write_bytes))
        file = os.open(folder / "floor", os.O_WRONLY | os.O_DIRECT | os.O_SYNC)
        try:
            os.fsync(file)
            os.posix_fadvise(file, 0, 0, os.POSIX_FADV_DONTNEED)
            return repeat(
                lambda n: os.pwrite(file, aligned, n * write_bytes % file_bytes),
                seconds,
            )
        finally:
            os.close(file)


def redis(load: Load, seconds: float) -> Result:
    """XADD with `appendfsync always`. Snapshots and rewrites, which would slow it, are off."""
    with scratch() as folder:
        socket = folder / "socket"
        settings = ["--port", "0", "--appendonly", "yes", "--appendfsync", "always"]
        settings += ["--save", "", "--auto-aof-rewrite-percentage", "0"]
        command: Command = [
            "redis-server",
            "--unixsocket",
            socket,
            "--dir",
            folder,
            *settings,
        ]

        def append(stream: str, wanted: float) -> Result:
            events = load.in_flight * max(round(wanted / load.in_flight), load.producers)
            flags = f"-c {load.producers} -P {load.in_flight} -n {events} XADD {stream} * MESSAGE"
            text = output(["redis-benchmark", "-s", socket, *flags.split(), "x" * load.size_bytes])
            stored = int(output(["redis-cli", "-s", socket, "XLEN", stream]))
            confirm("Redis's events", min(stored, events), events)
            steps = re.findall(r"([\d.]+)% <= ([\d.]+) milliseconds", text)
            p99_us, p999_us = (
                1000 * min(float(ms) for share, ms in steps if float(share) >= percent)
                for percent in (99, 99.9)
            )
            rate = re.findall(r"throughput summary: ([\d.]+)", text)[0]
            return Result(events, float(rate), p99_us, p999_us)

        with server(command, lambda: listens(socket)):
            # redis-benchmark takes a count and no duration, so a warm-up finds the rate.
            rate = append("warm-up", min(300 * load.producers * load.in_flight, 30_000)).per_second
            return append("events", rate * seconds)


@contextmanager
def postgresql() -> Iterator[Peer]:
    """Prepared INSERTs into a table with no index. Those in flight together share a commit."""
    tools = max(
        Path("/usr/lib/postgresql").glob("*/bin"),
        key=lambda path: float(path.parent.name),
    )
    with scratch() as folder:
        # The server refuses to run as root. No PG variable may point a tool at another one.
        owner: dict[str, Any] = {"cwd": folder, "env": {}}
        if os.geteuid() == 0:
            shutil.chown(folder, "postgres")
            owner["user"] = "postgres"

        def client(tool: str, *arguments: str) -> str:
            return output([tools / tool, "-h", folder, *arguments, "postgres"], **owner)

        def append(load: Load, seconds: float) -> Result:
            table = (
                "CREATE TABLE events (seq bigserial, at timestamptz DEFAULT now(), message text)"
            )
            client("psql", "-c", table)
            script = f"INSERT INTO events (message) VALUES ('{'x' * load.size_bytes}');\n"
            if load.in_flight > 1:
                script = f"\\startpipeline\n{script * load.in_flight}\\endpipeline\n"
            (folder / "script").write_text(script)
            duration, events = max(round(seconds), 1), 0
            # On a loaded machine, connecting can take up all of a short run.
            while events == 0:
                flags = f"-n -M prepared -f script -c {load.producers} -T {duration}"
                text = client("pgbench", *flags.split())
                events = int(re.findall(r"actually processed: (\d+)", text)[0]) * load.in_flight
                duration *= 2
            stored = int(client("psql", "-Atc", "SELECT count(*) FROM events"))
            confirm("PostgreSQL's events", stored, events)
            client("psql", "-c", "DROP TABLE events", "-c", "CHECKPOINT")
            return Result(events, float(re.findall(r"tps = ([\d.]+)", text)[0]) * load.in_flight)

        def ready() -> bool:
            pid_file = folder / "data/postmaster.pid"
            return pid_file.exists() and "ready" in pid_file.read_text()

        output([tools / "initdb", "--auth=trust", "--no-locale", "data"], **owner)
        settings = ["--listen_addresses=", "--shared_buffers=512MB", "--autovacuum=off"]
        # With room for every run's log, its files are reused and not made anew.
        settings += ["--min_wal_size=2GB", "--max_wal_size=8GB"]
        with server([tools / "postgres", "-D", "data", "-k", folder, *settings], ready, **owner):
            yield append


def sqlite(load: Load, seconds: float) -> Result:
    """WAL with `synchronous=FULL`, in process. Those in flight together share a commit.

    SQLite has one writer, so its producers take turns, here at no cost for the lock.
    """
    rows = [("x" * load.size_bytes,)] * load.in_flight
    with (
        scratch() as folder,
        closing(sqlite3.connect(folder / "events.db")) as database,
    ):
        database.executescript(
            "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; CREATE TABLE events (message)"
        )

        def commit(_: int) -> None:
            with database:
                database.executemany("INSERT INTO events VALUES (?)", rows)

        result = repeat(commit, seconds, load.in_flight)
        (stored,) = database.execute("SELECT count(*) FROM events").fetchone()
        confirm("SQLite's events", stored, result.events)
        return result
