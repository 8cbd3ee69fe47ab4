"""The section that measures the gateway."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import subject
from plan import CROWD, Plan, confirm
from programs import count_lines, listens, output, proc_number, scratch, server, wait_until
from report import Report

GATEWAY = Path(os.environ["INKWAL_BIN_DIR"], "inkwal-gateway")
MESSAGE = "x" * CROWD.size_bytes
RSYSLOG = """
module(load="imuxsock" SysSock.Name="{folder}/syslog" SysSock.RateLimit.Interval="0")
action(type="omfile" file="{folder}/messages" sync="on")
"""
POST = f"""
wrk.method, wrk.body = "POST", '{{"MESSAGE":"{MESSAGE}"}}'
wrk.headers["Content-Type"], wrk.headers["Authorization"] = "application/json", "Bearer bench"
"""


@contextmanager
def running(daemon: subject.Daemon, folder: Path, report: Report, *flags: str) -> Iterator[str]:
    """A gateway with these listeners. Yields what it says of them."""
    log, marker = folder / "log", folder / "ready"
    command = [str(GATEWAY), f"--socket={daemon.socket}", f"--lines={marker}", *flags]
    shell = ["sh", "-c", 'exec "$@" 2>"$0"', str(log), *command]
    with server(shell, lambda: listens(marker) and "taking" in log.read_text()) as process:
        yield log.read_text()
        peak_kib = proc_number(Path(f"/proc/{process.pid}/status"), "VmHWM")
        report.add("the gateway's memory", peak_kib / 1024, "MiB")


def over_http(plan: Plan, report: Report) -> float:
    """Requests a second from 64 connections on loopback, each with one event at a time."""
    with subject.fresh() as daemon, scratch() as folder:
        (folder / "token").write_text("bench")
        (folder / "post.lua").write_text(POST)
        flags = ("--http=127.0.0.1:0", f"--token-file={folder}/token")
        with running(daemon, folder, report, *flags) as listeners:
            url = f"http://{listeners.split()[-1]}/v1/streams/default/events"
            load = ["-t1", f"-c{CROWD.producers}", f"-d{max(1, round(plan.seconds))}"]
            said = output(["wrk", *load, "-s", folder / "post.lua", url])
        answered = int(re.findall(r"(\d+) requests in", said)[0])
        stored = count_lines(daemon.command("-o", "cat"))
        if "Non-2xx" in said or not answered <= stored <= answered + CROWD.producers:
            raise SystemExit(f"{stored:,} events are stored, but wrk says:\n{said}")
        return float(re.findall(r"Requests/sec: +(\S+)", said)[0])


def log_all(folder: Path, count: int, is_stored: Callable[[], bool]) -> float:
    """Messages a second, from `logger`'s start until the last is durable."""
    (folder / "input").write_text(f"{MESSAGE}\n" * (count - 1) + "last\n")
    start = time.monotonic()
    subprocess.run(["logger", "-u", folder / "syslog", "-f", folder / "input"], check=True)
    wait_until("the last message", is_stored)
    return count / (time.monotonic() - start)


def over_syslog(count: int, report: Report) -> float:
    """The gateway's rate."""
    with subject.fresh() as daemon, scratch() as folder:
        last_seq = daemon.status()["last_seq"] + count
        with running(daemon, folder, report, f"--syslog={folder}/syslog"):
            rate = log_all(folder, count, lambda: daemon.status()["last_seq"] >= last_seq)
        daemon.read_back(count)
        return rate


def rsyslog(count: int) -> float:
    """The rate of rsyslog, which syncs its file after each batch that it writes."""
    with scratch() as folder:
        (folder / "conf").write_text(RSYSLOG.format(folder=folder))
        messages = folder / "messages"
        messages.touch()

        def has_last() -> bool:
            with messages.open("rb") as file:
                file.seek(max(0, messages.stat().st_size - 5))
                return file.read() == b"last\n"

        command = ["/usr/sbin/rsyslogd", "-n", "-iNONE", "-f", str(folder / "conf")]
        with server(command, (folder / "syslog").exists):
            rate = log_all(folder, count, has_last)
        confirm("rsyslog's messages", messages.read_text().count(MESSAGE) + 1, count)
        return rate


def gateway(plan: Plan, report: Report) -> None:
    """HTTP against the native protocol, and syslog against rsyslog with a synced file."""
    count = max(plan.events // 5, 2000)
    for _ in range(plan.rounds):
        with subject.fresh() as daemon:
            report.add(f"native, {CROWD}", daemon.bench(CROWD, plan.seconds).per_second, "events/s")
        report.add(f"HTTP, {CROWD}", over_http(plan, report), "events/s")
        report.add("syslog, the gateway", over_syslog(count, report), "events/s")
        report.add("syslog, rsyslog", rsyslog(count), "events/s")
    report.ratio(f"HTTP, {CROWD}", f"native, {CROWD}", ">= 0.5")
    report.ratio("syslog, the gateway", "syslog, rsyslog", "> 1")
    report.judge("peak memory in MiB", max(report.samples["the gateway's memory"]), "<= 32")
