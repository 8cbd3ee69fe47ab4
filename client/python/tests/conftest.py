"""A real daemon for each test. $INKWAL_BIN_DIR names the folder that holds it."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest
from daemon import Daemon
from relay import Relay

import inkwal


@pytest.fixture
def folder(monkeypatch: pytest.MonkeyPatch) -> Iterator[Path]:
    # /tmp is often a tmpfs, and pytest's own folders can be too long for a socket.
    with tempfile.TemporaryDirectory(prefix="inkwal-", dir="/var/tmp") as name:
        monkeypatch.setenv("INKWAL_SOCKET", f"{name}/socket")
        yield Path(name)


@pytest.fixture
def daemon(folder: Path) -> Iterator[Daemon]:
    daemon = Daemon(folder)
    daemon.start()
    yield daemon
    daemon.kill()


@pytest.fixture
def client(daemon: Daemon) -> Iterator[inkwal.Client]:
    with inkwal.Client(daemon.socket, timeout=120) as client:
        yield client


@pytest.fixture
def relay(daemon: Daemon, folder: Path) -> Iterator[Relay]:
    relay = Relay(folder / "relay", daemon.socket)
    yield relay
    relay.close()
