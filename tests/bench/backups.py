"""The section that measures backups."""

import contextlib
import re
import subprocess
import time
from functools import partial
from pathlib import Path

import fixtures
import subject
from plan import Plan, confirm
from programs import Command, milliseconds, output, proc_number, scratch
from reading import size_mib, warm
from report import Report


def back_up(journal: Path, folder: Path) -> tuple[float, int, float]:
    """The milliseconds that a backup takes, the events that it holds, and its peak memory in MiB."""
    command: Command = [subject.INKWALD, "backup", "--dir", journal, folder]
    start, peak_kib = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        while process.poll() is None:
            # A process that has just ended has no such figure.
            with contextlib.suppress(KeyError, OSError):
                peak_kib = proc_number(Path(f"/proc/{process.pid}/status"), "VmHWM")
            time.sleep(0.002)
        elapsed_ms = (time.perf_counter() - start) * 1000
        found = re.match(r"Backed up (\d+) ", process.communicate()[0])
    if process.returncode != 0 or not found:
        raise SystemExit(f"{command} exited with {process.returncode}")
    return elapsed_ms, int(found[1]), peak_kib / 1024


def copy_and_sync(source: Path, folder: Path) -> None:
    """What a backup by hand costs at least."""
    output(["cp", "--recursive", "--reflink=never", source, folder])
    output(["sync", "--file-system", folder])


def backup(plan: Plan, report: Report) -> None:
    """A first and a second backup of a stopped journal, beside cp and sync, with a warm cache."""
    journal = fixtures.inkwal(plan)
    report.add("the log", size_mib(journal / "wal"), "MiB")
    for _ in range(plan.rounds):
        warm(journal / "wal")
        with scratch() as folder:
            copy = partial(copy_and_sync, journal / "wal", folder / "copy")
            report.add("cp and sync", milliseconds(copy), "ms")
        with scratch() as folder:
            for name in ("first backup", "second backup"):
                elapsed_ms, events, peak_mib = back_up(journal, folder / "backup")
                # The journal's own records come on top.
                confirm("the backup's events", min(events, plan.events), plan.events)
                report.add(name, elapsed_ms, "ms")
                report.add("peak memory", peak_mib, "MiB")
    report.ratio("cp and sync", "first backup", ">= 0.7")
    report.judge("peak memory, MiB", max(report.samples["peak memory"]), "<= 64")
