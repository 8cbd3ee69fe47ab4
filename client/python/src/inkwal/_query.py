"""Which events to read, from where, and in which order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ._codec import flag, listed, optional, prefixed, signed, text, varint
from ._event import FieldsLike, kind_and_bytes, to_fields
from ._records import EPOCH, Cursor


@dataclass(frozen=True, kw_only=True)
class Query:
    """Selects events. Every condition must hold; the empty query selects all but `_journal`.

    `streams`, `units` and `identifiers` each take one name or several. In `match`, values of one
    name are alternatives, and different names must all hold. Bounds are inclusive.
    """

    streams: str | Sequence[str] = ()
    match: FieldsLike = ()
    exclude: FieldsLike = ()
    units: str | Sequence[str] = ()
    identifiers: str | Sequence[str] = ()
    priorities: Iterable[int] | None = None
    boot: int | bytes | None = None
    grep: str | None = None
    case_sensitive: bool | None = None
    since: datetime | None = None
    until: datetime | None = None
    min_seq: int | None = None
    max_seq: int | None = None
    at: Cursor | None = None
    after: Cursor | None = None
    consumer: str | None = None
    last: int | None = None
    limit: int | None = None
    reverse: bool = False

    def __post_init__(self) -> None:
        if sum(start is not None for start in (self.at, self.after, self.consumer)) > 1:
            raise ValueError("a query takes only one of `at`, `after` and `consumer`")
        if isinstance(self.boot, bytes) and len(self.boot) != 16:
            raise ValueError("a boot id has 16 bytes")
        # A query is sent again after a lost connection, when an iterator would be spent.
        object.__setattr__(self, "match", to_fields(self.match))
        object.__setattr__(self, "exclude", to_fields(self.exclude))
        if self.priorities is not None:
            levels = frozenset(self.priorities)
            if not levels.issubset(range(8)):
                raise ValueError("priorities go from 0 (emerg) to 7 (debug)")
            object.__setattr__(self, "priorities", levels)


def encode_query(query: Query, *, follow: bool) -> bytes:
    matches = [
        text(name) + prefixed(kind_and_bytes(value)[1]) + flag(negated)
        for fields, negated in ((query.match, False), (query.exclude, True))
        for name, value in to_fields(fields)
    ]
    return b"".join(
        [
            _names(query.streams),
            listed(bytes, [listed(bytes, matches)] if matches else []),
            _names(query.units),
            _names(query.identifiers),
            optional(_mask, query.priorities),
            optional(_boot, query.boot),
            optional(text, query.grep),
            optional(flag, query.case_sensitive),
            optional(_micros, query.since),
            optional(_micros, query.until),
            optional(varint, query.min_seq),
            optional(varint, query.max_seq),
            optional(bytes, _start(query)),
            optional(varint, query.last),
            optional(varint, query.limit),
            flag(query.reverse),
            flag(follow),
        ]
    )


def encode_cursor(cursor: Cursor) -> bytes:
    return cursor.journal + varint(cursor.seq) + cursor._commit


def _names(names: str | Sequence[str]) -> bytes:
    return listed(text, [names] if isinstance(names, str) else names)


def _mask(levels: Iterable[int]) -> bytes:
    return bytes([sum(1 << level for level in levels)])


def _boot(boot: int | bytes) -> bytes:
    return b"\0" + boot if isinstance(boot, bytes) else b"\1" + signed(boot)


def _micros(time: datetime) -> bytes:
    return varint(max(0, (time.astimezone(UTC) - EPOCH) // timedelta(microseconds=1)))


def _start(query: Query) -> bytes | None:
    if query.at is not None:
        return b"\0" + encode_cursor(query.at)
    if query.after is not None:
        return b"\1" + encode_cursor(query.after)
    if query.consumer is not None:
        return b"\2" + text(query.consumer)
    return None
