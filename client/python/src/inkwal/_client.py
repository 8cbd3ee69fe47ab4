"""What a program holds to append and to read."""

import os
import warnings
import weakref
from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from datetime import timedelta
from typing import Any, Self

from . import _erase, _wire
from ._codec import prefixed
from ._connection import Connection, Deadline, anchored
from ._errors import Error, QueryWarning
from ._event import Event, encode_event
from ._pool import Pool
from ._query import Group, Query, decode_group, encode_grouping, encode_query
from ._reader import Reader
from ._records import Cursor, Entry, Receipt


class Client:
    """A client for the daemon at `socket`, or for the one that the `inkwal` command would find.

    It connects when it first needs to, and again after the daemon restarts. `timeout` is the number
    of seconds that one call has to connect, to resend and to get its answer.

    Threads may share a client. It keeps working after a fork, and after the process has closed its
    descriptors or changed its user. Each event carries the ids that the process has when it sends.
    """

    def __init__(
        self, socket: str | os.PathLike[str] | None = None, *, timeout: float = 30
    ) -> None:
        self._path = None if socket is None else anchored(os.fspath(socket))
        self._timeout = timeout
        # Each append in progress takes a producer for itself, so that those of several threads
        # share a commit.
        self._pool = Pool(self._path)
        weakref.finalize(self, self._pool.close)

    def append(
        self, event: Event | str, *, key: str | None = None, timeout: float | None = None
    ) -> Receipt:
        """Stores one event, or a message alone, and returns once it is durable.

        Raises `RefusedError` if it is not stored, and `UnknownOutcomeError` if that cannot be told.
        An append with the `key` and content of an earlier one returns that one's receipt.
        """
        return self.append_batch([event], key=key, timeout=timeout)

    def append_batch(
        self, events: Iterable[Event | str], *, key: str | None = None, timeout: float | None = None
    ) -> Receipt:
        """Stores all of these events or none of them. Otherwise it works as `append` does."""
        if isinstance(events, str):
            raise TypeError("a batch is a list of events; use `append` for one message")
        batch = b"".join(
            prefixed(encode_event(event if isinstance(event, Event) else Event(event)))
            for event in events
        )
        deadline = Deadline(self._timeout if timeout is None else timeout)
        producer = self._pool.take()
        try:
            return producer.append(batch, key, deadline)
        finally:
            self._pool.put(producer)

    def read(self, query: Query | None = None) -> Generator[Entry, None, None]:
        """Yields the selected events. A read that cannot be completed raises `Error`.

        A scan may take any time, but it fails if the daemon is silent for the client's timeout.
        """
        return Reader(self._path, query or Query(), self._timeout, follow=False).entries()

    def follow(self, query: Query | None = None) -> Generator[Entry, None, None]:
        """Yields the selected events, and then waits for new ones.

        Once it has reached the daemon, it waits through any outage.
        """
        return Reader(self._path, query or Query(), self._timeout, follow=True).entries()

    def stats(
        self,
        query: Query | None = None,
        *,
        by: str | Sequence[str] = (),
        every: timedelta | None = None,
        utc_offset: timedelta = timedelta(0),
        limit: int | None = None,
    ) -> list[Group]:
        """Counts the selected events exactly, by these fields and by intervals of this length.

        Intervals are aligned with midnight at `utc_offset`. The groups come in the order of their
        intervals, and otherwise the most frequent first. `limit` keeps the first so many.
        """
        names = [by] if isinstance(by, str) else list(by)
        content = {
            "query": encode_query(query or Query(), follow=False),
            "grouping": encode_grouping(names, every, utc_offset, limit),
        }
        items = self._command({"Stats": content})
        return [decode_group(item, names, has_interval=every is not None) for item in items]

    def acknowledge(self, consumer: str, cursor: Cursor, *, keep_from: int | None = None) -> None:
        """Saves, durably, that `Query(consumer=...)` should resume after this cursor.

        Retention keeps what follows the cursor, and everything from `keep_from` on.
        """
        self._command(_wire.acknowledge(consumer, cursor, keep_from))

    def forget(self, consumer: str) -> None:
        """Removes a consumer, so that retention no longer waits for it."""
        self._command(_wire.forget(consumer))

    def plan_erasure(self, query: Query, reason: str) -> _erase.ErasurePlan:
        """Selects events to erase, and checks that this user may erase them. It changes nothing.

        If the query selects a version or the tombstone of a document, the plan also holds all the
        earlier versions. It refuses a query that has no condition or names the stream `_journal`.
        """
        return _erase.plan(self.read, self._ask, query, reason)

    def close(self) -> None:
        """Closes the idle connections. A later call connects again."""
        self._pool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _command(self, request: _wire.Request) -> list[bytes]:
        """The items of an answer that ends with `End`."""
        return self._exchange(request, None)[0]

    def _ask(self, request: _wire.Request, answer: str) -> Any:
        """The content of the JSON reply that has this name."""
        return self._exchange(request, answer)[1]

    def _exchange(self, request: _wire.Request, answer: str | None) -> tuple[list[bytes], Any]:
        """Whatever the daemon sends starts the timeout again."""
        deadline = Deadline(self._timeout)
        while True:
            try:
                with closing(Connection(self._path, _wire.QUERY_HELLO, deadline)) as connection:
                    connection.ask(request, deadline)
                    items: list[bytes] = []
                    while True:
                        match connection.receive(deadline):
                            case _wire.End() if answer is None:
                                return items, None
                            case _wire.Answer(name, content) if name == answer:
                                return items, content
                            case _wire.Item(content):
                                items.append(content)
                            case _wire.Answer("Warning", message):
                                warnings.warn(QueryWarning(message), stacklevel=4)
                            case _wire.Answer():
                                pass
                            case _:
                                raise _wire.unexpected()
                        deadline = Deadline(self._timeout)
            except Error as error:
                deadline.pause_or_raise(error)
