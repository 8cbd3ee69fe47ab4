"""The sections that measure appends."""

import json
import os
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import chart
import peers
import subject
from plan import CROWD, FLOOD, LONE, Load, Plan, Result, confirm
from programs import Command, output, proc_number, scratch, wait_until
from report import Report

LOADS = (LONE, CROWD, FLOOD)
# What an event of the loads takes in a commit.
EVENT_BYTES = 317
PIPELINED_FLOOR = "bare 256 KiB writes, in events"
KEPT_UP = "what the slowest follower has printed as the load ends"


def beside(plan: Plan, report: Report, rivals: dict[str, peers.Peer]) -> None:
    """Runs each load on inkwal and its rivals, in an order that turns with each round."""

    def inkwal(load: Load, seconds: float) -> Result:
        with subject.fresh() as running:
            result = running.bench(load, seconds)
            report.add(f"inkwal's indexing afterwards, {load}", running.settle(), "s")
            report.add(f"inkwal's rotations, {load}", running.status()["segments"] - 1, "")
            report.add(f"inkwal's memory, {load}", running.memory_mib(), "MiB")
            running.read_back(result.events)
            return result

    entrants = [("inkwal", inkwal), *rivals.items()]
    for turn in range(plan.rounds):
        report.add("floor", peers.floor(512, plan.seconds).per_second, "writes/s")
        writes = peers.floor(256 << 10, plan.seconds).per_second
        report.add(PIPELINED_FLOOR, writes * (256 << 10) / EVENT_BYTES, "events/s")
        for load in LOADS:
            for place in range(len(entrants)):
                name, append = entrants[(place + turn) % len(entrants)]
                result = append(load, plan.seconds)
                report.add(f"{name}, {load}", result.per_second, "events/s")
                if load == CROWD and name in ("inkwal", "Redis"):
                    report.add(f"{name}'s p99.9, {load}", result.p999_us, "µs")

    report.ratio(f"inkwal, {LONE}", "floor", ">= 0.8")
    # Either this target or the one beside Redis is enough.
    report.ratio(f"inkwal, {FLOOD}", PIPELINED_FLOOR, ">= 0.7")
    targets = {(CROWD, "Redis"): ">= 2.5", (FLOOD, "Redis"): ">= 6"}
    for load in LOADS:
        for name in rivals:
            target = "> 1" if load == LONE else targets.get((load, name), "")
            report.ratio(f"inkwal, {load}", f"{name}, {load}", target)
    report.ratio(f"inkwal's p99.9, {CROWD}", f"Redis's p99.9, {CROWD}", "<= 1")
    rotations = min(report.samples[f"inkwal's rotations, {CROWD}"])
    report.judge(f"the fewest rotations in a run of {CROWD}", rotations, ">= 1")
    peak_mib = max(max(report.samples[f"inkwal's memory, {load}"]) for load in LOADS)
    report.judge("peak memory in MiB", peak_mib, "<= 64")

    groups = {
        str(load): {name: report.median(f"{name}, {load}") for name, _ in entrants}
        for load in LOADS
    }
    title = "Durable appends a second, 256-byte message"
    (plan.work / "appends.svg").write_text(chart.bars(title, groups))


def redis(plan: Plan, report: Report) -> None:
    """The part of `appends` that is beside Redis."""
    beside(plan, report, {"Redis": peers.redis})


def appends(plan: Plan, report: Report) -> None:
    """Durable appends a second, beside the floor, Redis, PostgreSQL and SQLite."""
    with peers.postgresql() as postgresql:
        rivals = {
            "Redis": peers.redis,
            "PostgreSQL": postgresql,
            "SQLite": peers.sqlite,
        }
        beside(plan, report, rivals)


@contextmanager
def meanwhile(command: Command) -> Iterator[None]:
    """Keeps a program running, and starts it again each time that it succeeds."""
    loop: Command = ["sh", "-c", 'while "$@"; do :; done', "sh", *command]
    with subprocess.Popen(loop, stdout=subprocess.DEVNULL, process_group=0) as process:
        try:
            yield
            if process.poll() is not None:
                raise SystemExit(f"{command} failed")
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)


def disturbed(plan: Plan, report: Report) -> None:
    """A lone producer by itself, beside a flood, and beside scans of what the flood left."""
    with subject.fresh() as running:

        def lone(name: str) -> int:
            result = running.bench(LONE, plan.seconds)
            report.add(name, result.p99_us, "µs")
            return result.events

        events = lone("p99 alone")
        flood = running.bench_command(FLOOD, plan.seconds + 0.4)
        with subprocess.Popen(flood, stdout=subprocess.PIPE) as flooding:
            time.sleep(0.2)
            events += lone("p99 beside a flood")
            flooded = json.loads(flooding.communicate()[0])
        report.add("the flood, mostly beside it", flooded["events_per_second"], "events/s")
        events += flooded["events"]
        running.settle()
        with meanwhile(running.command("-o", "json")):
            events += lone("p99 beside a scan")
        report.add("memory", running.memory_mib(), "MiB")
        running.read_back(events)


def followed(plan: Plan, report: Report, count: int) -> None:
    """A crowd of producers, with so many followers that must each print every event."""
    with subject.fresh() as running, ExitStack() as stack:
        counters = []
        for _ in range(count):
            command = running.command("-f", "-o", "cat")
            follower = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(follower.terminate)
            counters.append(Path(f"/proc/{follower.pid}/io"))
        running.await_connections(count)
        result = running.bench(CROWD, plan.seconds)

        def printed() -> list[int]:
            return [proc_number(each, "wchar") // (CROWD.size_bytes + 1) for each in counters]

        if counters:
            share = min(printed()) / result.events
            report.add(KEPT_UP, 100 * share, "%")
            wait_until("the followers", lambda: min(printed()) >= result.events)
            confirm("a follower's events", max(printed()), result.events)
        report.add(f"{CROWD}, {count} followers", result.per_second, "events/s")
        report.add("memory", running.memory_mib(), "MiB")
        running.read_back(result.events)


def neighbours(plan: Plan, report: Report) -> None:
    """What a flood, a full scan and followers cost other producers."""
    for _ in range(plan.rounds):
        disturbed(plan, report)
        for count in (0, 8):
            followed(plan, report, count)

    report.ratio("p99 beside a flood", "p99 alone", "<= 5")
    report.ratio("p99 beside a scan", "p99 alone", "<= 5")
    report.ratio(f"{CROWD}, 8 followers", f"{CROWD}, 0 followers", ">= 0.75")
    report.judge(f"{KEPT_UP}, in %", report.median(KEPT_UP), ">= 95")
    report.judge("peak memory in MiB", max(report.samples["memory"]), "<= 64")


def large(plan: Plan, report: Report) -> None:
    """Events of 64 KiB and 1 MiB, against the disk's bandwidth."""
    loads = {
        "64 KiB events": Load(4, 32, 64 << 10),
        "1 MiB events": Load(4, 2, 1 << 20),
    }
    for _ in range(plan.rounds):
        report.add("8 MiB writes", 8 * peers.floor(8 << 20, plan.seconds).per_second, "MiB/s")
        for name, load in loads.items():
            with subject.fresh() as running:
                result = running.bench(load, plan.seconds)
                report.add(name, result.per_second * load.size_bytes / (1 << 20), "MiB/s")
                running.settle()
                report.add(f"memory, {name}", running.memory_mib(), "MiB")
                report.add(f"memory afterwards, {name}", running.memory_mib("VmRSS"), "MiB")
                running.read_back(result.events)
    for name in loads:
        report.ratio(name, "8 MiB writes", ">= 0.7")


def written_bytes(running: subject.Daemon, folder: Path) -> int:
    """What the whole device has written, metadata too. Without a device, the daemon's own count."""
    output(["sync", "--file-system", folder])
    device = folder.stat().st_dev
    statistics = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    if statistics.exists():
        return 512 * int(statistics.read_text().split()[6])
    return proc_number(running.proc / "io", "write_bytes")


def footprint(plan: Plan, report: Report) -> None:
    """What an idle daemon costs, and the bytes that the device writes for each event."""
    with scratch() as folder, subject.serve(folder / "journal") as running:
        # Zeros are written ahead for many events at once, so a short run overstates their cost.
        trickle = max(round(20 * plan.seconds), 1)
        running.settle()
        before = written_bytes(running, folder)
        for _ in range(trickle):
            output(running.command("append", "x" * LONE.size_bytes))
            time.sleep(1)
        each = (written_bytes(running, folder) - before) / trickle
        report.judge("bytes written for an event, at one a second", each, "<= 10000")

        time.sleep(1)
        wake_ups, written = (
            running.wake_ups(),
            proc_number(running.proc / "io", "wchar"),
        )
        time.sleep(3 * plan.seconds)
        report.judge("wake-ups while idle", (running.wake_ups() - wake_ups).total(), "<= 0")
        written = proc_number(running.proc / "io", "wchar") - written
        report.judge("bytes written while idle", written, "<= 0")
        report.judge("idle memory in MiB", running.memory_mib("VmRSS"), "<= 10")

        before = written_bytes(running, folder)
        events = running.bench(FLOOD, plan.seconds).events
        running.settle()
        each = (written_bytes(running, folder) - before) / events
        report.add("written at full load", each, "bytes/event")
        running.read_back(trickle + events)
