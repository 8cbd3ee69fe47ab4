"""A read that carries on where it was when its connection is lost."""

import math
import warnings
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from . import _wire
from ._connection import Connection, Deadline, Silence
from ._errors import Error, LostEventsWarning, QueryWarning, Reason
from ._query import Query
from ._records import Cursor, Entry


class Reader:
    def __init__(self, path: str | None, query: Query, timeout: float, *, follow: bool) -> None:
        self._path = path
        self._query = query
        self._timeout = timeout
        self._follow = follow
        self._journal: bytes | None = None
        self._position: Cursor | None = None
        self._caught_up = False
        self._count = 0
        self._progress_reports = 0

    def entries(self) -> Generator[Entry, None, None]:
        deadline = Deadline(self._timeout)
        while (query := self._rest()).limit != 0:
            before = self._journal, self._position, self._progress_reports
            try:
                with closing(Connection(self._path, _wire.QUERY_HELLO, deadline)) as connection:
                    if self._journal not in (None, connection.welcome.journal):
                        raise Error(Reason.WRONG_JOURNAL, "the daemon now serves another journal")
                    self._journal = connection.welcome.journal
                    connection.ask(_wire.read(query, follow=self._follow), deadline)
                    yield from self._answer(connection)
                    return
            except Error as error:
                if error.reason is Reason.TIMEOUT and not self._follow:
                    raise
                if (self._journal, self._position, self._progress_reports) != before:
                    deadline = Deadline(math.inf if self._follow else self._timeout)
                deadline.pause_or_raise(error)

    def _rest(self) -> Query:
        """The query for what has not been read yet."""
        query = self._query
        if self._position is None:
            return replace(query, last=None) if self._caught_up else query
        bounds = (query.limit, None if self._follow else query.last)
        limit = min((bound - self._count for bound in bounds if bound is not None), default=None)
        return replace(query, at=None, after=self._position, consumer=None, last=None, limit=limit)

    def _answer(self, connection: Connection) -> Generator[Entry, None, None]:
        context: _wire.Context | None = None
        # A follower may rightly hear nothing, and so may a search in protocol 1.
        is_patient = self._follow or connection.welcome.version == 1
        silence = None if is_patient else Silence(self._timeout)
        while True:
            match connection.receive(silence):
                case _wire.Context() as latest:
                    context = latest
                case _wire.Stored(seq, event) if context is not None:
                    cursor = self._position = Cursor(context.journal, seq, context.commit[:8])
                    self._count += 1
                    yield Entry(
                        event=event,
                        cursor=cursor,
                        time_us=context.time_us,
                        boot_id=context.boot if any(context.boot) else None,
                        commit_hash=context.commit,
                        sender=context.sender,
                    )
                case _wire.Gap(first, last):
                    warnings.warn(LostEventsWarning(first, last), stacklevel=3)
                case _wire.CaughtUp(position):
                    self._position, self._caught_up = position or self._position, True
                case _wire.Answer("Warning", message):
                    warnings.warn(QueryWarning(message), stacklevel=3)
                case _wire.Answer():
                    self._progress_reports += 1
                case _wire.End():
                    return
                case _:
                    raise _wire.unexpected()
