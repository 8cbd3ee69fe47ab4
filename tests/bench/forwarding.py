"""The section that measures forwarding to NATS."""

import ctypes
import json
import os
import random
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

import fixtures
import subject
from plan import Plan, confirm
from programs import output, proc_number, scratch, server
from report import Report

FORWARD = subject.INKWAL.with_name("inkwal-forward")
BARE = subject.INKWAL.with_name("bare-publisher")
CLIENT_PORT, MONITOR_PORT, ROUTE_PORT = 14222, 18222, 16222
SERVERS = {1: "1 server", 3: "3 servers"}
CLONE_NEWNET = 0x40000000


@contextmanager
def loopback_only() -> Iterator[None]:
    """Puts this process and its new children in a network namespace that has only loopback."""
    libc = ctypes.CDLL(None, use_errno=True)
    with open("/proc/thread-self/ns/net", "rb") as outer:
        if libc.unshare(CLONE_NEWNET) != 0:
            why = os.strerror(ctypes.get_errno())
            raise SystemExit(f"forwarding needs root, for a network namespace: {why}")
        try:
            output(["ip", "link", "set", "lo", "up"])
            yield
        finally:
            confirm("the result of setns", libc.setns(outer.fileno(), CLONE_NEWNET), 0)


@contextmanager
def nats(count: int) -> Iterator[tuple[str, list[int]]]:
    """Starts servers on a loopback address of their own, and gives a URL and their process ids."""
    host = "127." + ".".join(str(random.randrange(2, 255)) for _ in range(3))
    routes = ",".join(f"nats://{host}:{ROUTE_PORT + at}" for at in range(count))

    def healthy() -> bool:
        try:
            for at in range(count):
                url = f"http://{host}:{MONITOR_PORT + at}/healthz"
                build_opener(ProxyHandler({})).open(url).close()
        except (URLError, ConnectionError):
            return False
        return True

    with loopback_only(), scratch() as folder, ExitStack() as stack:
        pids = []
        for at in range(count):
            command = ["nats-server", "-js", f"-sd={folder}/{at}", f"-name=s{at}", f"-addr={host}"]
            command += [f"-port={CLIENT_PORT + at}", f"-http_port={MONITOR_PORT + at}"]
            if count > 1:
                command += [f"-cluster=nats://{host}:{ROUTE_PORT + at}", f"-routes={routes}"]
                command += ["-cluster_name=bench"]
            ready = healthy if at == count - 1 else partial(bool, True)
            pids.append(stack.enter_context(server(command, ready)).pid)
        yield f"nats://{host}:{CLIENT_PORT}", pids


def cpu_seconds(pids: list[int]) -> float:
    """What these processes have used so far."""
    ticks = (Path(f"/proc/{pid}/stat").read_text().split()[13:15] for pid in pids)
    return sum(int(user) + int(system) for user, system in ticks) / os.sysconf("SC_CLK_TCK")


def forward_once(daemon: subject.Daemon, url: str, *flags: str) -> tuple[float, float]:
    """Gives the seconds that it took, and its peak memory in MiB."""
    command = [str(FORWARD), "--once", f"--url={url}", f"--socket={daemon.socket}", *flags]
    start = time.perf_counter()
    # A child of this script would be charged with the script's own peak.
    timed = ["/usr/bin/time", "--format=%M", *command]
    done = subprocess.run(timed, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise SystemExit(f"{command} exited with {done.returncode}:\n{done.stderr}")
    return time.perf_counter() - start, int(done.stderr.split()[-1]) / 1024


def forwarder(report: Report, daemon: subject.Daemon, events: int, count: int) -> None:
    """The forwarder, on so many fresh servers."""
    with nats(count) as (url, pids):
        before = cpu_seconds(pids)
        seconds, peak_mib = forward_once(
            daemon, url, f"--replicas={count}", "--checkpoint-interval=5s"
        )
        cpu_us = (cpu_seconds(pids) - before) * 1e6
        _, messages, size = output([BARE, url]).split()
    checkpoints = min(max(int(messages) - events, 1), 2 + int(seconds / 5))
    confirm("events in NATS", int(messages) - checkpoints, events)
    report.add(f"forwarder, {SERVERS[count]}", events / seconds, "events/s")
    report.add("forwarder's peak memory", peak_mib, "MiB")
    report.add(f"NATS's processor time, {SERVERS[count]}", cpu_us / events, "µs/event")
    report.add("size in NATS, one replica", int(size) / events, "bytes/event")


def bare_publisher(report: Report, bodies: Path, events: int, count: int) -> None:
    """The yardstick, on so many fresh servers."""

    def publish() -> float:
        with nats(count) as (url, _):
            seconds = float(output([BARE, url, str(count), bodies]))
            confirm("the bare publisher's events", int(output([BARE, url]).split()[1]), events)
        return seconds

    try:
        seconds = publish()
    except SystemExit as failure:
        # It sends nothing twice, and a cluster that has just formed can lose a request.
        print(f"Trying the bare publisher once more, because {failure}", flush=True)
        seconds = publish()
    report.add(f"bare publisher, {SERVERS[count]}", events / seconds, "events/s")


def idle_streams(plan: Plan, report: Report, daemon: subject.Daemon) -> None:
    """What a replicated stream costs one of its servers when nothing is sent."""
    streams = max(5, min(200, plan.events // 5000))
    with nats(3) as (url, pids):

        def usage() -> tuple[float, float]:
            before = cpu_seconds(pids)
            time.sleep(3 * plan.seconds)
            cores = (cpu_seconds(pids) - before) / (3 * plan.seconds)
            return cores, sum(proc_number(Path(f"/proc/{p}/status"), "VmRSS") for p in pids)

        bare_cores, bare_kib = usage()
        for number in range(streams):
            forward_once(daemon, url, "--replicas=3", f"--subject-prefix=m{number}")
        cores, kib = usage()
    replicas = 3 * streams
    report.add("an idle replica's memory", (kib - bare_kib) / replicas, "KiB")
    report.add("an idle replica's processor time", (cores - bare_cores) * 1e6 / replicas, "µs/s")


def forwarding(plan: Plan, report: Report) -> None:
    """A backlog through inkwal-forward, beside a bare async-nats publisher of the same bodies."""
    events = plan.events // 2
    with subject.fresh() as daemon, scratch() as folder:
        lines = (json.dumps(order).encode() + b"\n" for order in fixtures.orders(events))
        fixtures.feed(daemon.command("append", "--format=json"), lines)
        with open(bodies := folder / "bodies", "wb") as file:
            subprocess.run(daemon.command("-o", "json"), stdout=file, check=True)
        report.add("size as JSON", bodies.stat().st_size / events - 1, "bytes/event")
        daemon.settle()
        entrants = [partial(forwarder, report, daemon), partial(bare_publisher, report, bodies)]
        for _ in range(plan.rounds):
            for count in SERVERS:
                for entrant in entrants:
                    entrant(events, count)
            entrants.reverse()

    with subject.fresh() as daemon:
        output(daemon.command("append", "hello"))
        idle_streams(plan, report, daemon)
        # Control characters take six times their size as JSON.
        fixtures.feed(daemon.command("append"), [b"\x01" * ((8 << 20) - 100) + b"\n"] * 3)
        with nats(1) as (url, _):
            _, largest_mib = forward_once(daemon, url)

    for servers in SERVERS.values():
        report.ratio(f"forwarder, {servers}", f"bare publisher, {servers}", ">= 0.5")
    report.judge("peak memory in MiB", max(report.samples["forwarder's peak memory"]), "<= 32")
    report.judge("peak memory in MiB, events of 8 MiB", largest_mib, "<= 32")
