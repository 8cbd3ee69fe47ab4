"""Stands between a client and the daemon, and cuts connections where a test says."""

import math
import select
import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Cut:
    """Ends a connection once more than so many bytes want to pass, and then calls `then`."""

    request_bytes: float = math.inf
    reply_bytes: float = math.inf
    then: Callable[[], object] = lambda: None


class Relay:
    """Serves one connection at a time. Each takes the next of `cuts`, if there is one."""

    def __init__(self, path: Path, daemon: Path) -> None:
        self.socket = path
        self.cuts: deque[Cut] = deque()
        self._daemon = daemon
        self._listener = socket.create_server(str(path), family=socket.AF_UNIX)
        threading.Thread(target=self._serve, daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _serve(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                cut = self.cuts.popleft() if self.cuts else Cut()
                with client, socket.socket(socket.AF_UNIX) as daemon, suppress(OSError):
                    daemon.connect(str(self._daemon))
                    self._carry(client, daemon, cut)
                cut.then()

    def _carry(self, client: socket.socket, daemon: socket.socket, cut: Cut) -> None:
        left = {client: cut.request_bytes, daemon: cut.reply_bytes}
        while True:
            source = select.select([client, daemon], [], [])[0][0]
            data = source.recv(1 << 16)
            (daemon if source is client else client).sendall(
                data[: int(min(len(data), left[source]))]
            )
            left[source] -= len(data)
            if not data or left[source] < 0:
                return
