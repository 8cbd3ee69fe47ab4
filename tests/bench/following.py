"""The section that measures following a log file."""

import shutil
import time
from functools import partial
from pathlib import Path

import fixtures
import subject
from plan import Plan
from programs import milliseconds, output, proc_number, scratch, server, wait_until
from report import Report


def plain_import(plan: Plan, report: Report, log: Path) -> None:
    """The yardstick."""
    with subject.fresh() as daemon:
        taken_ms = milliseconds(partial(output, daemon.command("append", "--file", log)))
        daemon.read_back(plan.events)
    report.add("import", plan.events * 1000 / taken_ms, "lines/s")


def backlog(plan: Plan, report: Report, log: Path) -> None:
    """The same file, with a position in each commit."""
    with subject.fresh() as daemon:
        command = daemon.command("append", "--file", log, "--source=bench")
        taken_ms = milliseconds(partial(output, command))
        daemon.read_back(plan.events)
    report.add("follower, a backlog", plan.events * 1000 / taken_ms, "lines/s")


def growing(plan: Plan, report: Report, log: Path) -> None:
    """A file that is written at full speed while it is followed, and then left alone."""
    with subject.fresh() as daemon, scratch() as folder:
        (live := folder / "live.log").write_text("first\n")
        command = daemon.command("append", "--file", live, "--source=bench", "--follow")

        def has_caught_up() -> bool:
            offsets = [source["offset"] for source in daemon.status()["sources"]]
            return offsets == [live.stat().st_size]

        with server(command, has_caught_up) as follower:
            start = time.perf_counter()
            with log.open("rb") as lines, live.open("ab") as file:
                shutil.copyfileobj(lines, file)
            wait_until("the follower", has_caught_up)
            seconds = time.perf_counter() - start
            daemon.read_back(plan.events + 1)

            def wake_ups() -> int:
                threads = Path(f"/proc/{follower.pid}").glob("task/*/status")
                return sum(proc_number(thread, "voluntary_ctxt_switches") for thread in threads)

            before = wake_ups()
            time.sleep(plan.seconds)
            report.add("an idle follower", (wake_ups() - before) / plan.seconds, "wake-ups/s")
    report.add("follower, a growing file", plan.events / seconds, "lines/s")


def following(plan: Plan, report: Report) -> None:
    """Lines of text through `append --source`, beside a plain import of the same file."""
    with scratch() as folder:
        with (log := folder / "orders.log").open("w") as file:
            for order in fixtures.orders(plan.events):
                print(order["REQUEST_ID"], order["MESSAGE"], file=file)
        output(["sync", log])
        entrants = [plain_import, backlog, growing]
        for _ in range(plan.rounds):
            for entrant in entrants:
                entrant(plan, report, log)
            entrants.reverse()
    report.ratio("follower, a backlog", "import", ">= 0.7")
    report.ratio("follower, a growing file", "import", ">= 0.7")
