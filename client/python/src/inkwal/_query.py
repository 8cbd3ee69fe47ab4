"""Which events to read, from where, and in which order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ._codec import options, text_or_bytes, unsigned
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


def encode_query(query: Query, *, follow: bool) -> dict[str, object]:
    """The query as JSON, without the conditions that it does not use."""
    matches = [
        options(name=name, value=text_or_bytes(kind_and_bytes(value)[1]), negated=negated)
        for fields, negated in ((query.match, None), (query.exclude, True))
        for name, value in to_fields(fields)
    ]
    return options(
        streams=_names(query.streams),
        groups=[matches] if matches else [],
        units=_names(query.units),
        identifiers=_names(query.identifiers),
        priorities=_mask(query.priorities),
        boot=_boot(query.boot),
        grep=query.grep,
        case_sensitive=None if query.case_sensitive is None else bool(query.case_sensitive),
        since_us=_micros(query.since),
        until_us=_micros(query.until),
        min_seq=unsigned(query.min_seq),
        max_seq=unsigned(query.max_seq),
        start=_start(query),
        last=unsigned(query.last),
        limit=unsigned(query.limit),
        reverse=bool(query.reverse) or None,
        follow=follow or None,
    )


def _names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _mask(levels: Iterable[int] | None) -> int | None:
    return None if levels is None else sum(1 << int(level) for level in levels)


def _boot(boot: int | bytes | None) -> dict[str, object] | None:
    if boot is None:
        return None
    return {"Id": boot.hex()} if isinstance(boot, bytes) else {"Offset": int(boot)}


def _micros(time: datetime | None) -> int | None:
    if time is None:
        return None
    return max(0, (time.astimezone(UTC) - EPOCH) // timedelta(microseconds=1))


def _start(query: Query) -> dict[str, object] | None:
    if query.at is not None:
        return {"At": str(query.at)}
    if query.after is not None:
        return {"After": str(query.after)}
    if query.consumer is not None:
        return {"Consumer": query.consumer}
    return None
