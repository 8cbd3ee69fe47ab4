"""The client inside a program that forks, turns into a daemon or has many threads."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from daemon import Daemon, wait_until

from inkwal import Client

DAEMONIZE = """
import gc, inkwal, os, sys
client = inkwal.Client("socket")
client.append("before")
reader = client.follow()
next(reader)
if sys.argv[1] == "fork" and os.fork():
    os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
os.closerange(3, 100)
files = [open(f"own-{number}", "w") for number in range(4)]
os.chdir("/")
client.append("after")
assert next(reader).message == "after"
del reader, client
gc.collect()
for file in files:
    file.write("intact")
    file.close()
"""


def open_sockets() -> int:
    count = 0
    for fd in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            count += os.readlink(fd).startswith("socket:")
    return count


@pytest.mark.parametrize("how", ["fork", "no fork"])
def test_a_program_that_closes_every_descriptor_keeps_its_later_files(
    daemon: Daemon, folder: Path, how: str
) -> None:
    subprocess.run([sys.executable, "-c", DAEMONIZE, how], cwd=folder, check=True, timeout=120)
    assert [path.read_text() for path in folder.glob("own-*")] == ["intact"] * 4
    assert daemon.messages() == ["before", "after"]


def test_a_child_does_not_hold_its_parents_connection(client: Client) -> None:
    before = open_sockets()
    client.append("parent")
    if (child := os.fork()) == 0:
        os._exit(open_sockets() - before)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 0
    assert open_sockets() == before + 1


def test_the_connections_of_a_burst_are_given_back_but_for_one(
    client: Client, daemon: Daemon
) -> None:
    before = open_sockets()
    daemon.process.send_signal(signal.SIGSTOP)
    os.waitpid(daemon.process.pid, os.WUNTRACED)
    with ThreadPoolExecutor(6) as pool:
        appends = [pool.submit(client.append, "burst") for _ in range(6)]
        wait_until(lambda: open_sockets() == before + 6)
        daemon.process.send_signal(signal.SIGCONT)
    assert len({append.result().seq for append in appends}) == 6
    wait_until(lambda: open_sockets() == before + 1)
    assert client.append("later").seq == 7
