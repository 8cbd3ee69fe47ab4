"""Starts and stops the daemon under test."""

import os
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from inkwal import Client, Query


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def program(name: str) -> Path:
    return Path(os.environ["INKWAL_BIN_DIR"], name)


class Daemon:
    process: subprocess.Popen[bytes]

    def __init__(self, folder: Path) -> None:
        self.dir = folder / "journal"
        self.socket = folder / "socket"
        self.config = folder / "inkwald.toml"
        self.config.touch()

    def start(self, *settings: str) -> None:
        command: list[str | Path] = [
            program("inkwald"),
            "serve",
            "--init",
            "--dir",
            self.dir,
            "--socket",
            self.socket,
        ]
        self.process = subprocess.Popen(
            [*command, "--config", self.config, *(f"--set={pair}" for pair in settings)]
        )
        wait_until(self._listens)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self, *settings: str) -> None:
        self.kill()
        self.start(*settings)

    def inkwal(self, *arguments: str) -> str:
        command: list[str | Path] = [program("inkwal"), "--socket", self.socket, *arguments]
        return subprocess.check_output(command, text=True)

    def messages(self, query: Query | None = None) -> list[str | None]:
        return [entry.message for entry in Client(self.socket).read(query)]

    def _listens(self) -> bool:
        assert self.process.poll() is None, "the daemon did not start"
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.socket)) == 0
