"""The same events in journald's files and in inkwal's, made once and kept."""

import hashlib
import json
import os
import random
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path

import subject
from plan import Plan, confirm
from programs import Command, count_lines, output, scratch, server, wait_until

# How many events inkwal's journal has in the one minute that the benchmark asks for.
MINUTE_EVENTS = 1000


def cached(path: Path, make: Callable[[Path], object]) -> Path:
    """Makes a folder unless it is there. One that was left unfinished is made again."""
    if not path.exists():
        unfinished = path.with_suffix(".unfinished")
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir(parents=True)
        make(unfinished)
        unfinished.rename(path)
    return path


def orders(count: int) -> Iterator[dict[str, str]]:
    """The events, the same every time."""
    rng = random.Random(1)
    for i in range(count):
        state = rng.choice(("paid", "packed", "shipped"))
        yield {
            "MESSAGE": f"order {i} for customer {rng.randrange(50_000)} moved to state {state} "
            f"after {rng.randrange(900)} ms on lane {i % 7}",
            "PRIORITY": "6" if i % 1000 else "3",
            "SYSLOG_IDENTIFIER": f"svc{i % 20}",
            "REQUEST_ID": f"{rng.getrandbits(128):032x}",
            "ORDER": str(i),
        }


def feed(command: Command, chunks: Iterable[bytes]) -> None:
    """Runs a program on this input."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as process:
        assert process.stdin
        process.stdin.writelines(chunks)
    if process.returncode != 0:
        raise SystemExit(f"{command} exited with {process.returncode}")


def journald(plan: Plan) -> Path:
    """A folder for `journalctl -D`."""

    def export() -> Iterator[bytes]:
        start_us = time.time_ns() // 1000 - plan.events
        for i, event in enumerate(orders(plan.events)):
            stamps = {
                "__REALTIME_TIMESTAMP": start_us + i,
                "__MONOTONIC_TIMESTAMP": i + 1,
            }
            fields = stamps | {"_BOOT_ID": "1" * 32} | event
            yield ("".join(f"{name}={value}\n" for name, value in fields.items()).encode() + b"\n")

    def make(folder: Path) -> None:
        remote = "/lib/systemd/systemd-journal-remote"
        feed([remote, "-o", folder / "orders.journal", "-"], export())

    return cached(plan.work / f"journald-{plan.events}", make)


def journald_live(plan: Plan) -> Path:
    """The files of a real journald that was sent the events, and so stored their sender too."""
    # A journal namespace reads no kernel log, and its settings live in a /run of its own.
    script = """
        mount -t tmpfs none /run
        mkdir -p /run/systemd/journald@bench.conf.d
        printf '%s\\n' [Journal] Storage=persistent RateLimitIntervalSec=0 SystemMaxUse=16G \\
            SystemKeepFree=0 > /run/systemd/journald@bench.conf.d/bench.conf
        exec /lib/systemd/systemd-journald bench
    """

    def make(folder: Path) -> None:
        with scratch() as runtime, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            places = {"RUNTIME_DIRECTORY": str(runtime), "LOGS_DIRECTORY": str(folder)}
            command = ["unshare", "--mount", "sh", "-ec", script]
            with server(command, (runtime / "socket").exists, env=os.environ | places):
                sender.connect(str(runtime / "socket"))
                for event in orders(plan.events):
                    sender.send("".join(f"{k}={v}\n" for k, v in event.items()).encode())
                reader: Command = ["journalctl", "--quiet", "--directory", folder]
                last = [*reader, f"ORDER={plan.events - 1}"]
                wait_until("journald", lambda: count_lines(last) == 1)
        stored = count_lines([*reader, "PRIORITY=3", "PRIORITY=6", "_TRANSPORT=journal"])
        confirm("journald's events", stored, plan.events)

    return cached(plan.work / f"journald-live-{plan.events}", make)


def inkwal(plan: Plan, copies: int = 1) -> Path:
    """A journal with so many copies of the events, written by the daemon under test.

    The clock jumps by an hour before and after MINUTE_EVENTS in the middle, so one minute holds
    the same number of events however many copies there are. For the same reason the newest
    segment, which every start reads, holds the last tenth of one copy.
    """

    def make(folder: Path) -> None:
        lines = [json.dumps(event).encode() + b"\n" for event in orders(plan.events)]
        remaining = (line for _ in range(copies) for line in lines)
        library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
        clock = {"LD_PRELOAD": str(library), "FAKETIME_DONT_FAKE_MONOTONIC": "1"}
        half, newest = copies * plan.events // 2, plan.events // 10
        phases = [("-2h", half), ("-1h", MINUTE_EVENTS)]
        phases += [("+0", max(half - MINUTE_EVENTS - newest, 0)), ("+0", copies * plan.events)]
        for number, (offset, count) in enumerate(phases, start=1):
            with subject.serve(folder, env=clock | {"FAKETIME": offset}) as running:
                if number == len(phases):
                    output(running.command("rotate"))
                feed(running.command("append", "--format", "json"), islice(remaining, count))
                running.settle()

    build = hashlib.sha256(subject.INKWALD.read_bytes()).hexdigest()[:12]
    for other in plan.work.glob("inkwal-*"):
        if other.name != f"inkwal-{build}":
            shutil.rmtree(other)
    return cached(plan.work / f"inkwal-{build}" / f"{copies}x{plan.events}", make)
