"""Measures inkwal beside its peers, and prints medians and ratios as Markdown.

Only a ratio from one run on a quiet machine means anything. A missed target is reported and is no
failure; a count that does not read back is. $INKWAL_TEST_DIR (default /var/tmp) picks the disk for
appends.
"""

import argparse
import os
import platform
import signal
import sys
import time
from pathlib import Path

import appending
import auditing
import backups
import compressing
import following
import forwarding
import reading
import relaying
import sharing
import sustaining
from plan import Plan
from report import Report

BY_DEFAULT = (
    appending.appends,
    sustaining.sustained,
    appending.neighbours,
    sharing.shares,
    appending.large,
    appending.footprint,
    reading.reading,
    auditing.auditing,
    reading.scale,
    reading.start,
    compressing.compression,
    backups.backup,
    following.following,
    forwarding.forwarding,
    relaying.gateway,
)
SECTIONS = {run.__name__: run for run in (*BY_DEFAULT, appending.redis, reading.prepare)}


def parse() -> tuple[Plan, list[str]]:
    """The plan and the sections that the command line asks for."""
    parser = argparse.ArgumentParser(
        prog="tests/bench/run",
        description=__doc__,
        epilog="sections:\n" + "\n".join(f"  {n:12}{run.__doc__}" for n, run in SECTIONS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("sections", nargs="*", help="default: all but redis and prepare")
    parser.add_argument("--rounds", type=int, default=3, help="default: 3")
    parser.add_argument("--seconds", type=float, default=3, help="of each run; default: 3")
    parser.add_argument("--events", type=int, default=10**6, help="to read; default: a million")
    parser.add_argument("--quick", action="store_true", help="only show that everything runs")
    parser.add_argument("--work", type=Path, required=True, help="for journals and charts")
    flags = parser.parse_args()
    if unknown := set(flags.sections) - SECTIONS.keys():
        parser.error(f"no section is named {unknown.pop()}")
    if flags.rounds < 1 or flags.seconds <= 0 or flags.events < 2000:
        parser.error("it needs at least one round, some time and 2,000 events")
    sizes = (1, 0.2, 2000) if flags.quick else (flags.rounds, flags.seconds, flags.events)
    sections = flags.sections or [run.__name__ for run in BY_DEFAULT]
    return Plan(flags.work.resolve(), *sizes), sections


def main() -> None:
    """Runs the sections."""
    plan, sections = parse()
    plan.work.mkdir(parents=True, exist_ok=True)
    # Unwinding stops the servers and deletes their files.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    print(
        f"Linux {platform.release()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.2f}. "
        f"Rounds: {plan.rounds}, of {plan.seconds:g} s. Charts go to {plan.work}."
    )
    for name in sections:
        report, began = Report(), time.monotonic()
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}\n", flush=True)
        SECTIONS[name](plan, report)
        print(
            f"{report.markdown()}\n\nThis took {time.monotonic() - began:.0f} s.",
            flush=True,
        )


if __name__ == "__main__":
    main()
