"""One producer: it sends one batch at a time, and resends it until the outcome is known."""

import os
from dataclasses import dataclass

from . import _wire
from ._connection import Connection, Deadline, this_process, this_sender
from ._errors import Error, Reason, RefusedError, UnknownOutcomeError
from ._records import Receipt


@dataclass
class _Request:
    counter: int
    key: str | None
    batch: bytes
    # These are set once a whole frame has left, from when the batch may be stored.
    sent_to: bytes | None = None
    sent_by_uid: int | None = None
    resend_after: int | None = None


class Producer:
    """For one thread at a time, in the process that made it."""

    def __init__(self, path: str | None) -> None:
        self.owner = this_process()
        self._path = path
        self._id = os.urandom(16)
        self._attempt = 0
        self._counter = 0
        self._known_seq = 0
        self._connection: Connection | None = None

    def append(self, batch: bytes, key: str | None, deadline: Deadline) -> Receipt:
        self._counter += 1
        request = _Request(self._counter, key, batch)
        try:
            result = self._persist(request, deadline)
        except Error as error:
            if request.sent_to is None:
                raise RefusedError(error.reason, error.message) from error.__cause__
            message = f"the append may or may not be stored: {error}"
            raise UnknownOutcomeError(error.reason, message) from error.__cause__
        if isinstance(result, Error):
            raise result
        self._known_seq = max(self._known_seq, result.seq + result.count - 1)
        return result

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _persist(self, request: _Request, deadline: Deadline) -> Receipt | Error:
        while True:
            was_connected = self._connection is not None
            try:
                return self._exchange(request, deadline)
            except BaseException as error:
                # Also after Ctrl-C: half a frame, or a late reply, must not meet the next request.
                self.close()
                if not isinstance(error, Error):
                    raise
                # An old connection can fail for what a new one knows, such as a lower limit.
                if not was_connected:
                    deadline.pause_or_raise(error)

    def _exchange(self, request: _Request, deadline: Deadline) -> Receipt | Error:
        """Returns the outcome, or raises why this attempt found none."""
        if self._connection is not None and _past_limit(request, self._connection.welcome):
            self.close()  # The limit may have been raised since.
        if self._connection is not None and self._connection.sender != this_sender():
            self.close()  # The daemon knows the sender only as it was when it connected.
        connection = self._connection or self._connect(deadline)
        journal = connection.welcome.journal
        if request.sent_to not in (None, journal):
            raise Error(Reason.WRONG_JOURNAL, "the daemon now serves another journal")
        uid, _ = connection.sender
        if request.sent_by_uid not in (None, uid):
            # The daemon recognises a resend only from the same user.
            raise Error(Reason.FORGOTTEN, "the process changed its user before the answer came")
        refusal = _past_limit(request, connection.welcome)
        if refusal and request.sent_to is None:
            return refusal

        # An empty resend only asks whether the first send was stored.
        key, batch = (None, b"") if refusal else (request.key, request.batch)
        connection.send(_wire.append(request.counter, request.resend_after, key, batch), deadline)
        if request.sent_to is None:
            request.sent_to, request.resend_after = journal, self._known_seq
            request.sent_by_uid = uid

        reply = connection.receive(deadline)
        if not isinstance(reply, _wire.Outcome) or reply.counter != request.counter:
            raise _wire.unexpected()
        if isinstance(reply.result, RefusedError) and refusal:
            return refusal
        return reply.result

    def _connect(self, deadline: Deadline) -> Connection:
        self._attempt += 1
        hello = _wire.producer_hello(self._id, self._attempt)
        self._connection = Connection(self._path, hello, deadline)
        self._known_seq = self._connection.welcome.last_seq
        return self._connection


def _past_limit(request: _Request, welcome: _wire.Welcome) -> RefusedError | None:
    """The limits that bound a frame's size. The daemon checks the others."""
    for what, size, setting, limit in (
        ("batch", len(request.batch), "max_batch_size", welcome.batch_bytes),
        ("key", len((request.key or "").encode()), "max_name_length", welcome.name_bytes),
    ):
        if size > limit:
            message = f"a {what} of {size} bytes is past {setting} ({limit} bytes)"
            return RefusedError(Reason.LIMIT, message)
    return None
