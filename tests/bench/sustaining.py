"""The section that finds the rate with which indexing and compression keep up."""

import subprocess
import time
from itertools import cycle

import corpus
import subject
from plan import Plan
from programs import scratch
from report import Report

# The rates to try, in events a second.
RATES = (160_000, 120_000, 80_000, 60_000, 40_000, 30_000, 20_000, 10_000)
# Events are sent in pieces of this many.
PIECE_EVENTS = 100
# One sealed segment is being worked on, and another may have just been sealed.
MAX_BACKLOG_SEGMENTS = 2


def keeps_up(running: subject.Daemon, indexes: int) -> bool:
    """Whether hardly a sealed segment lacks its index or its compression."""
    status = running.status()
    done = min(status["compressed_segments"], indexes)
    return bool(status["segments"] - 1 - done <= MAX_BACKLOG_SEGMENTS)


def holds(pieces: list[bytes], rate: int, seconds: float, report: Report) -> bool:
    """Appends at this rate for so long, or until the daemon falls behind."""
    with scratch() as folder, subject.serve(folder / "journal") as running:
        command = running.command("append", "--format", "json")
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as feeder:
            assert feeder.stdin
            start, sent = time.monotonic(), 0
            for piece in cycle(pieces):
                feeder.stdin.write(piece)
                sent += PIECE_EVENTS
                late_seconds = time.monotonic() - start - sent / rate
                time.sleep(max(-late_seconds, 0))
                if sent % rate == 0:
                    indexes = len(list(folder.glob("journal/index/*.idx")))
                    if late_seconds > 1 or not keeps_up(running, indexes):
                        return False
                if sent >= rate * seconds:
                    break
        report.add("background work left afterwards", running.settle(), "s")
        report.add("peak memory", running.memory_mib(), "MiB")
        running.read_back(sent)
    return True


def sustained(plan: Plan, report: Report) -> None:
    """The rate of audit events that holds for 20 times --seconds, with the background keeping up."""
    lines = list(corpus.audit_lines(min(plan.events, 200_000)))
    starts = range(0, len(lines) - PIECE_EVENTS + 1, PIECE_EVENTS)
    pieces = [b"".join(lines[start : start + PIECE_EVENTS]) for start in starts]
    held = next((rate for rate in RATES if holds(pieces, rate, 20 * plan.seconds, report)), 0)
    report.judge(f"events a second, held for {20 * plan.seconds:g} s", held)
