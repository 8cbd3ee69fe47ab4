"""The section that measures one user's appends beside another user's floods."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import subject
from plan import LONE, Plan, confirm
from programs import count_lines, scratch
from report import Report

NEIGHBOUR = Path(os.environ["INKWAL_BIN_DIR"], "neighbour")
FLOODER = 61009
FLOODS = (
    "connections",
    "request_memory",
    "appends",
    "keys",
    "resend_state",
    "consumers",
    "streams",
    "statuses",
    "patterns",
    "frozen_readers",
)


@contextmanager
def flooding(running: subject.Daemon, flood: str) -> Iterator[None]:
    """Has another user flood the daemon until the block ends."""
    command = [str(NEIGHBOUR), str(running.socket), str(FLOODER), flood]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            if not (process.stdout and process.stdout.readline()):
                raise SystemExit(f"the flood of {flood} did not start")
            yield
            if process.poll() is not None:
                raise SystemExit(f"the flood of {flood} ended early")
        finally:
            process.kill()


def shares(plan: Plan, report: Report) -> None:
    """A lone producer's p99 beside another user who floods each bounded thing in turn."""
    settings = (f"access.append=[{FLOODER}]", "max_connections=1024")
    for _ in range(plan.rounds):
        for flood in FLOODS:
            with scratch() as folder, subject.serve(folder / "journal", *settings) as running:
                alone = running.bench(LONE, plan.seconds / 2)
                with flooding(running, flood):
                    beside = running.bench(LONE, plan.seconds)
                own = running.command(f"_UID={os.geteuid()}", "-o", "cat")
                confirm("the producer's events", count_lines(own), alone.events + beside.events)
                report.add("p99 alone", alone.p99_us, "µs")
                report.add(f"p99 beside {flood}", beside.p99_us, "µs")
                report.add("peak memory", running.memory_mib(), "MiB")
    for flood in FLOODS:
        report.ratio(f"p99 beside {flood}", "p99 alone", "<= 5")
