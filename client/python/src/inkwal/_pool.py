"""The connections that a client keeps between appends."""

import threading
import time
from collections import deque
from contextlib import suppress

from ._connection import this_process
from ._producer import Producer

# A spare connection is closed after one to two of these periods without use.
_IDLE_SECONDS = 2


class Pool:
    """Idle producers. It has no lock that a fork or a signal handler could find held.

    The daemon allows each user only so many connections, so what a burst of threads opened is given
    back. The last connection stays open: a program that has since entered a sandbox may not be able
    to connect again.
    """

    def __init__(self, path: str | None) -> None:
        self._path = path
        # Each producer with the time of its last use, oldest first.
        self._idle: deque[tuple[Producer, float]] = deque()
        self._trimming_in: object = None

    def take(self) -> Producer:
        with suppress(IndexError):
            while (producer := self._idle.pop()[0]).owner != this_process():
                producer.close()
            return producer
        return Producer(self._path)

    def put(self, producer: Producer) -> None:
        self._idle.append((producer, time.monotonic()))
        # Only appends from several threads leave a spare, so a program with one thread keeps one.
        if len(self._idle) > 1 and self._trimming_in != this_process():
            self._trimming_in = this_process()
            try:
                threading.Thread(target=self._trim, name="inkwal-idle", daemon=True).start()
            except RuntimeError:  # The interpreter is exiting, or there are too many threads.
                self._trimming_in = None
                self._close_spares(used_before=time.monotonic())

    def close(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop()[0].close()

    def _trim(self) -> None:
        """Closes the spare connections as they fall idle, and returns when there are none."""
        while True:
            time.sleep(_IDLE_SECONDS)
            self._close_spares(used_before=time.monotonic() - _IDLE_SECONDS)
            # A spare that comes from here on is either seen below or starts another thread.
            self._trimming_in = None
            if len(self._idle) <= 1:
                return
            self._trimming_in = this_process()

    def _close_spares(self, used_before: float) -> None:
        with suppress(IndexError):
            while len(self._idle) > 1 and self._idle[0][1] <= used_before:
                self._idle.popleft()[0].close()
