"""The sections that measure reading and starting."""

import json
import os
import subprocess
import time
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import chart
import fixtures
import subject
from plan import FLOOD, Plan, confirm
from programs import Command, count_lines, milliseconds, output, scratch
from report import Report

# Queries that take milliseconds run this often in each round.
QUICK_REPEATS = 10
# The target for two figures that should not differ.
SAME = "<= 1.1"
FIRST_APPEND = "killed in a flood, until the first receipt"
FIRST_STATUS = "killed in a flood, until the first status"


def prepare(plan: Plan, report: Report) -> None:
    """Makes the journals that `reading`, `scale` and `start` need. They are kept for later runs."""
    report.add("journald's files", size_mib(fixtures.journald(plan)), "MiB")
    report.add("a running journald's files", size_mib(fixtures.journald_live(plan)), "MiB")
    for copies in (1, 10):
        journal = fixtures.inkwal(plan, copies)
        report.add(f"inkwal's files, {copies * plan.events:,} events", size_mib(journal), "MiB")


def size_mib(folder: Path) -> float:
    """The blocks that a folder takes."""
    return int(output(["du", "--summarize", "--block-size=1", folder]).split()[0]) / (1 << 20)


def timed_lines(command: Command) -> tuple[float, int]:
    """How long a program takes to print into a pipe, in milliseconds, and how many lines."""
    lines: list[int] = []
    return milliseconds(lambda: lines.append(count_lines(command))), lines[0]


def warm(folder: Path) -> None:
    """Reads every file, as plainly as it can be done."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    subprocess.run(["cat", *map(str, files)], stdout=subprocess.DEVNULL, check=True)


def evict(folder: Path) -> None:
    """Drops a folder's files from the page cache."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def reading(plan: Plan, report: Report) -> None:
    """The same events and queries in inkwal and journalctl, with a warm cache."""
    theirs, ours = fixtures.journald(plan), fixtures.inkwal(plan)
    sevens = f"ORDER={plan.events * 7 // 9}"
    customer = next(fixtures.orders(1))["MESSAGE"].split()[4] if plan.events < 10**6 else "4242"
    # The arguments, the lines to expect if that is known, and how many times faster to be.
    queries: dict[str, tuple[list[str], int | None, float]] = {
        "-o json": (["-o", "json"], plan.events, 20),
        "default format": ([], plan.events, 10),
        "-g": (["-g", f"customer {customer} "], None, 10),
        "-g shipped": (["-g", "shipped"], None, 10),
        "-n 10": (["-n", "10"], 10, 1),
        sevens: ([sevens], 1, 1),
        # Its hits lie in most of the compressed frames.
        "-p err": (["-p", "err"], -(-plan.events // 1000), 0.33),
    }
    # A running journald stores each event's sender, as inkwal does. An import has none, and so
    # gives journalctl less to read and to print.
    peers = {"journalctl": fixtures.journald_live(plan), "journalctl, import": theirs}
    programs = ["inkwal", *peers]
    with subject.serve(ours) as running:
        output(running.command("compact"))
        running.settle()
        for folder in (*peers.values(), ours):
            warm(folder)
        readers: dict[str, Command] = {
            peer: ["journalctl", "--quiet", "--directory", folder] for peer, folder in peers.items()
        }
        for _ in range(plan.rounds):
            for name, (arguments, expected, speed_up) in queries.items():
                for _ in range(QUICK_REPEATS if speed_up <= 1 else 1):
                    our_ms, our_lines = timed_lines(running.command("--quiet", *arguments))
                    confirm(f"inkwal {name}", our_lines, expected or our_lines)
                    report.add(f"inkwal, {name}", our_ms, "ms")
                    for peer, reader in readers.items():
                        their_ms, their_lines = timed_lines([*reader, *arguments])
                        # Reading everything also gives a running journald's few words on itself.
                        extra = their_lines - our_lines if expected == plan.events else 0
                        confirm(f"{peer} {name}", their_lines - min(max(extra, 0), 9), our_lines)
                        report.add(f"{peer}, {name}", their_ms, "ms")
            verify: Command = [subject.INKWALD, "verify", "--dir", ours]
            report.add("inkwal, verify", timed_lines(verify)[0], "ms")
            for peer, reader in readers.items():
                report.add(f"{peer}, verify", timed_lines([*reader, "--verify"])[0], "ms")
        for program, folder in ({"inkwal": ours} | peers).items():
            report.add(f"{program}, on disk", size_mib(folder), "MiB")

    targets = {name: query[2] for name, query in queries.items()} | {"verify": 20}
    for peer in peers:
        for name, target in (targets | {"on disk": 10}).items():
            report.ratio(f"{peer}, {name}", f"inkwal, {name}", f">= {target}")
    groups = {
        name: {program: report.median(f"{program}, {name}") for program in programs}
        for name in targets
    }
    title = f"Milliseconds for a query of {plan.events:,} events (shorter is better)"
    (plan.work / "reading.svg").write_text(chart.bars(title, groups))


def seeks(running: subject.Daemon, events: int) -> dict[str, tuple[Command, int]]:
    """Queries whose answer is as large in any journal, with its number of lines."""
    middle = str(events // 2 + 1)
    event = json.loads(output(running.command("--seq", middle, "-o", "json")))
    start = int(event["__REALTIME_TIMESTAMP"]) // 10**6
    since, until = (datetime.fromtimestamp(at, UTC).isoformat() for at in (start, start + 60))
    return {
        "-n 10": (running.command("-n", "10"), 10),
        "--seq N": (running.command("--seq", middle), 1),
        "one minute": (
            running.command("-S", since, "-U", until),
            fixtures.MINUTE_EVENTS,
        ),
    }


def scale(plan: Plan, report: Report) -> None:
    """Seeks and memory at ten times the events."""
    small, big = f"{plan.events:,} events", f"{10 * plan.events:,} events"
    journals = {small: fixtures.inkwal(plan), big: fixtures.inkwal(plan, 10)}
    counts = {small: plan.events, big: 10 * plan.events}
    with ExitStack() as stack:
        daemons = {size: stack.enter_context(subject.serve(at)) for size, at in journals.items()}
        queries = {size: seeks(running, counts[size]) for size, running in daemons.items()}
        for size, running in daemons.items():
            running.settle()
            report.judge(f"idle memory in MiB, {size}", running.memory_mib("VmRSS"), "<= 10")
            running.read_back(counts[size])
        for _ in range(plan.rounds * QUICK_REPEATS):
            for size in daemons:
                for name, (command, expected) in queries[size].items():
                    elapsed_ms, lines = timed_lines(command)
                    confirm(name, lines, expected)
                    report.add(f"{name}, {size}", elapsed_ms, "ms")
        for size, running in daemons.items():
            report.add(f"memory, {size}", running.memory_mib(), "MiB")

    for name in queries[small]:
        report.ratio(f"{name}, {big}", f"{name}, {small}", "<= 2")
    report.ratio(f"memory, {big}", f"memory, {small}", SAME)
    report.judge(f"peak memory in MiB, {big}", report.median(f"memory, {big}"), "<= 64")


def start_ms(journal: Path, check: str) -> float:
    """How long the daemon takes to answer. It is then killed, ready for the next start."""
    with ExitStack() as stack:

        def start_and_kill() -> None:
            running = stack.enter_context(subject.serve(journal, f"startup_check={check}"))
            running.status()
            running.process.kill()

        return milliseconds(start_and_kill)


def start_after_flood(plan: Plan, report: Report) -> None:
    """The worst case: nothing is cached, and most of the log has no index yet."""
    with scratch() as folder:
        with (
            subject.serve(journal := folder / "journal") as running,
            subprocess.Popen(running.bench_command(FLOOD, plan.seconds + 60)) as flood,
        ):
            time.sleep(plan.seconds + 0.25)
            running.process.kill()
            flood.kill()
        # A virtual machine pays for its first use of so much memory, whoever reads first.
        warm(journal / "wal")
        evict(journal / "wal")
        began = time.perf_counter()
        with subject.serve(journal) as running:
            # The status also waits while the events that have no index yet are counted.
            for name, request in {
                FIRST_APPEND: ["append", "first"],
                FIRST_STATUS: ["status"],
            }.items():
                output(running.command(*request))
                report.add(name, (time.perf_counter() - began) * 1000, "ms")
        evict(journal / "wal")
        read_ms = milliseconds(partial(warm, journal / "wal"))
        report.add("plain read, cold, after a flood", read_ms, "ms")


def start(plan: Plan, report: Report) -> None:
    """The start after `kill -9`, beside a plain read of the log."""
    small, big = f"{plan.events:,} events", f"{10 * plan.events:,} events"
    for size, journal in {
        small: fixtures.inkwal(plan),
        big: fixtures.inkwal(plan, 10),
    }.items():
        wal = journal / "wal"
        start_ms(journal, "tail")
        for _ in range(plan.rounds):
            for cache, prime in {"cold": evict, "warm": warm}.items():
                prime(wal)
                read_ms = milliseconds(partial(warm, wal))
                report.add(f"plain read, {cache}, {size}", read_ms, "ms")
                prime(wal)
                report.add(f"full, {cache}, {size}", start_ms(journal, "full"), "ms")
            report.add(f"tail, {size}", start_ms(journal, "tail"), "ms")
        for cache in ("cold", "warm"):
            report.ratio(f"full, {cache}, {size}", f"plain read, {cache}, {size}", "<= 2")
    report.ratio(f"tail, {big}", f"tail, {small}", SAME)
    for _ in range(plan.rounds):
        start_after_flood(plan, report)
    for name in (FIRST_APPEND, FIRST_STATUS):
        report.ratio(name, "plain read, cold, after a flood", "<= 2")
