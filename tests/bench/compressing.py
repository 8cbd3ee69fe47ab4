"""The section that measures compression."""

import subprocess
import time
from collections.abc import Iterable
from pathlib import Path

import corpus
import fixtures
import subject
from plan import CROWD, LONE, Plan, confirm
from programs import milliseconds, output, scratch
from reading import size_mib
from report import Report

# So many events are appended one to a commit, or fewer in a short run.
LONE_EVENTS = 50_000


def compacted_bytes(report: Report, name: str, lines: Iterable[bytes]) -> None:
    """Appends JSON Lines, compacts the journal, and reports what an event takes before and after."""
    with scratch() as folder:
        with subject.serve(folder / "journal", "compression=off") as running:
            fixtures.feed(running.command("append", "--format", "json"), lines)
            running.settle()
            status = running.status()
            events = status["events_total"]
            report.add(f"{name}, events in a commit", events / status["commits_total"], "")
            report.add(f"{name}, uncompressed", status["disk_bytes"] / events, "bytes an event")
        compact(report, name, folder / "journal", events)


def compact(report: Report, name: str, journal: Path, events: int) -> None:
    """Compacts a journal, and reports the size of all its files."""
    with subject.serve(journal) as running:
        elapsed_ms = milliseconds(lambda: output(running.command("compact")))
        running.settle()
        running.read_back(events)
        report.add(f"{name}, compact", elapsed_ms, "ms")
        report.add(f"{name}, peak memory", running.memory_mib(), "MiB")
    report.add(f"{name}, compressed", size_mib(journal) * 2**20 / events, "bytes an event")


def one_to_a_commit(report: Report, name: str, count: int) -> None:
    """The same for a producer that waits for each event's receipt."""
    with scratch() as folder:
        with subject.serve(folder / "journal", "compression=off") as running:
            command = running.command("append", "--format", "json", "--acks")
            with subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            ) as process:
                assert process.stdin and process.stdout
                for line in corpus.audit_lines(count):
                    process.stdin.write(line)
                    process.stdin.flush()
                    process.stdout.readline()
            confirm("commits", running.status()["commits_total"], count)
        compact(report, name, folder / "journal", count)


def appends_meanwhile(plan: Plan, report: Report) -> None:
    """Appends to a journal with a backlog of sealed segments, with compression off and on."""
    lines = list(corpus.audit_lines(plan.events // 4))
    for load in (LONE, CROWD):
        for _ in range(plan.rounds):
            with scratch() as folder:
                journal, size = folder / "journal", "segment_size=16MiB"
                with subject.serve(journal, size, "compression=off") as running:
                    fixtures.feed(running.command("append", "--format", "json"), lines * 4)
                    running.settle()
                for setting in ("off", "zstd"):
                    with subject.serve(journal, size, f"compression={setting}") as running:
                        time.sleep(plan.seconds / 10)
                        result = running.bench(load, plan.seconds)
                        status = running.status()
                    report.add(f"{load}, {setting}", result.per_second, "events/s")
                    report.add(f"p99.9 of {load}, {setting}", result.p999_us, "µs")
                left = status["segments"] - 1 - status["compressed_segments"]
                report.add(f"segments still to compress after {load}", left, "")
        report.ratio(f"{load}, zstd", f"{load}, off", ">= 0.9")
        report.ratio(f"p99.9 of {load}, zstd", f"p99.9 of {load}, off", "<= 1.1")


def compression(plan: Plan, report: Report) -> None:
    """The size of the audit corpus with indexes and parity, and appends during compression."""
    compacted_bytes(report, "in bulk", corpus.audit_lines(plan.events))
    one_to_a_commit(report, "one event a commit", min(LONE_EVENTS, plan.events // 4))
    for name, target in {"in bulk": 115, "one event a commit": 160}.items():
        report.judge(
            f"bytes an event, {name}", report.median(f"{name}, compressed"), f"<= {target}"
        )
    report.judge("peak memory in MiB", report.median("in bulk, peak memory"), "<= 64")
    appends_meanwhile(plan, report)
