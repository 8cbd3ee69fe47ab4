"""One connection to the daemon: finding the socket, frames, and the deadline."""

import os
import random
import socket
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from . import _wire
from ._codec import malformed
from ._errors import Error, Reason

_SYSTEM_SOCKET = "/run/inkwal/socket"
_MAX_REPLY_BYTES = (256 << 20) + (8 << 10)
_MAX_PATH_BYTES = 107
_LONGEST_WAIT_SECONDS = 1e9  # Sockets take no infinite timeout.
_jitter = random.SystemRandom()  # It leaves a seeded program's own sequence alone.
_process = object()
_connections: "weakref.WeakSet[Connection]" = weakref.WeakSet()


def _forked() -> None:
    global _process
    _process = object()
    # A copy that stayed open here would keep the parent's connection alive after it is closed.
    for connection in list(_connections):
        connection.close()


os.register_at_fork(after_in_child=_forked)


def this_process() -> object:
    """Differs in a child: a pid alone can repeat, and a fork made by C code runs no hook."""
    return _process, os.getpid()


def this_sender() -> tuple[int, int]:
    """The user and the group that the kernel would name to the daemon for a new connection."""
    return os.geteuid(), os.getegid()


def anchored(path: str) -> str:
    """Makes the path of an existing socket absolute, so that it outlasts a change of folder."""
    with suppress(OSError):
        absolute = os.path.join(os.getcwd(), path)
        if os.path.exists(path) and len(os.fsencode(absolute)) <= _MAX_PATH_BYTES:
            return absolute
    return path


def default_socket() -> str:
    if named := os.environ.get("INKWAL_SOCKET"):
        return named
    if not os.path.exists(_SYSTEM_SOCKET):
        for variable, under in (
            ("XDG_RUNTIME_DIR", ""),
            ("XDG_STATE_HOME", ""),
            ("HOME", ".local/state"),
        ):
            if os.path.isabs(base := os.environ.get(variable, "")):
                return os.path.join(base, under, "inkwal/socket")
    return _SYSTEM_SOCKET


class Deadline:
    """The time that one operation has, with all its attempts."""

    def __init__(self, seconds: float) -> None:
        if not seconds > 0:
            raise ValueError("a timeout must be more than 0 seconds")
        self._end = time.monotonic() + min(seconds, _LONGEST_WAIT_SECONDS)
        self._pause = 0.0

    def left(self) -> float:
        left = self._end - time.monotonic()
        if left <= 0:
            raise TimeoutError
        return left

    def pause_or_raise(self, error: Error) -> None:
        """Waits before the next attempt, or raises `error` if there is to be none."""
        if error.reason not in (Reason.UNAVAILABLE, Reason.TIMEOUT):
            raise error
        pause = self._pause * _jitter.uniform(0.5, 1)
        time.sleep(max(0, min(pause, self._end - time.monotonic())))
        if time.monotonic() >= self._end:
            raise error
        self._pause = min(2 * self._pause + 0.005, 0.25)


class Silence:
    """A timeout that starts again whenever the daemon sends something."""

    def __init__(self, seconds: float) -> None:
        self._seconds = min(seconds, _LONGEST_WAIT_SECONDS)

    def left(self) -> float:
        return self._seconds


class Connection:
    """A connection that the daemon has welcomed. Every failure is an `Error`."""

    def __init__(self, path: str | None, hello: bytes, deadline: Deadline) -> None:
        # Looked up each time, since the system's socket may appear only later.
        self._path = default_socket() if path is None else path
        self._owner = this_process()
        self.sender = this_sender()
        self._input = bytearray()
        with self._translated():
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
            self._file = os.fstat(self._socket.fileno())
        _connections.add(self)
        try:
            self.welcome = self._greet(hello, deadline)
        except BaseException:
            self.close()
            raise

    def _greet(self, hello: bytes, deadline: Deadline) -> _wire.Welcome:
        with self._translated():
            self._socket.settimeout(deadline.left())
            self._socket.connect(self._path)
        with suppress(Error):  # A daemon with no room hangs up at once, but first says why.
            self.send(hello, deadline)
        reply = self.receive(deadline)
        if not isinstance(reply, _wire.Welcome) or reply.version not in _wire.VERSIONS:
            raise _wire.unexpected()
        return reply

    def send(self, body: bytes, deadline: Deadline) -> None:
        """Raises an `Error` only if the frame did not leave whole."""
        with self._translated():
            self._disown_if_replaced()
            self._socket.settimeout(deadline.left())
            self._socket.sendall(len(body).to_bytes(4, "little") + body, socket.MSG_NOSIGNAL)

    def ask(self, request: _wire.Request, deadline: Deadline) -> None:
        self.send(_wire.encode_request(request, self.welcome.version), deadline)

    def receive(self, deadline: Deadline | Silence | None) -> _wire.Reply:
        """The next reply. `Failed` is raised."""
        if self._owner != this_process():
            raise Error(Reason.UNAVAILABLE, "the connection belongs to the parent process")
        size = int.from_bytes(self._take(4, deadline), "little")
        if size > _MAX_REPLY_BYTES:
            raise malformed(f"a frame of {size} bytes; is {self._path} inkwal's socket?")
        reply = _wire.decode_reply(self._take(size, deadline))
        if isinstance(reply, Error):
            raise reply
        return reply

    def close(self) -> None:
        # No shutdown: after a fork, that would end the other process's connection too.
        self._disown_if_replaced()
        self._socket.close()

    def _disown_if_replaced(self) -> None:
        """Lets go of the descriptor if it is no longer this socket, so that any use of it fails.

        A program that turns into a daemon closes all its descriptors, and the same number may by
        now stand for one of its own files.
        """
        with suppress(OSError):
            if os.path.samestat(self._file, os.fstat(self._socket.fileno())):
                return
        self._socket.detach()

    def _take(self, size: int, deadline: Deadline | Silence | None) -> bytes:
        while len(self._input) < size:
            with self._translated():
                self._disown_if_replaced()
                self._socket.settimeout(deadline.left() if deadline else None)
                data = self._socket.recv(1 << 16)
            if not data:
                raise Error(Reason.UNAVAILABLE, f"the daemon at {self._path} closed the connection")
            self._input += data
        taken = bytes(self._input[:size])
        del self._input[:size]
        return taken

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            message = f"the daemon at {self._path} did not answer in time"
            raise Error(Reason.TIMEOUT, message) from None
        except OSError as error:
            reason = Reason.DENIED if isinstance(error, PermissionError) else Reason.UNAVAILABLE
            message = f"cannot reach the daemon at {self._path}: {error.strerror or error}"
            if isinstance(error, ConnectionRefusedError) and _is_stale_mount(self._path):
                message = (
                    f"{self._path} is a mount of a socket that has since been removed. The daemon "
                    "makes a new socket at each start, so mount the socket's folder instead"
                )
            raise Error(reason, message) from error


def _is_stale_mount(path: str) -> bool:
    """A file without a name can still be reached only if it is mounted."""
    try:
        return os.stat(path).st_nlink == 0
    except (OSError, ValueError):
        return False
