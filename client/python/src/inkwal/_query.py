"""Which events to read or count, from where, and in which order."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ._codec import Decoder, malformed, options, text_or_bytes, unsigned
from ._errors import QueryWarning
from ._event import Fields, FieldsLike, Json, Value, decode_fields, kind_and_bytes, to_fields
from ._records import EPOCH, Cursor

_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True, kw_only=True)
class Query:
    """Selects events. Every condition must hold; the empty query selects all but `_journal`.

    `streams`, `units` and `identifiers` each take one name or several. In `match`, values of one
    name are alternatives, and different names must all hold. Bounds are inclusive. To repeat a
    name, give pairs: `match=[("verb", "get"), ("verb", "list")]`.

    A dotted name such as `user.name` reaches into JSON objects. `at_least` and `at_most` compare
    numbers as numbers, a `datetime` with RFC 3339 times, and other text by its bytes. `regex` gives
    a regular expression for a name. With `time_field`, `since` and `until` go by the time in that
    field, and a `QueryWarning` counts the events that have none.
    """

    streams: str | Sequence[str] = ()
    match: FieldsLike = ()
    exclude: FieldsLike = ()
    at_least: FieldsLike = ()
    at_most: FieldsLike = ()
    regex: FieldsLike = ()
    units: str | Sequence[str] = ()
    identifiers: str | Sequence[str] = ()
    priorities: Iterable[int] | None = None
    boot: int | bytes | None = None
    grep: str | None = None
    case_sensitive: bool | None = None
    since: datetime | None = None
    until: datetime | None = None
    time_field: str | None = None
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
        for name in ("match", "exclude", "regex"):
            object.__setattr__(self, name, _matches(getattr(self, name)))
        for name in ("at_least", "at_most"):
            object.__setattr__(self, name, _bounds(getattr(self, name)))
        if self.priorities is not None:
            levels = frozenset(self.priorities)
            if not levels.issubset(range(8)):
                raise ValueError("priorities go from 0 (emerg) to 7 (debug)")
            object.__setattr__(self, "priorities", levels)


@dataclass(frozen=True, slots=True)
class Group:
    """The events that have the same values, in the same interval.

    `by` has the value of each field that was counted by, or `None` where it is missing or null.
    `start` is when the interval starts, in UTC.
    """

    by: Mapping[str, Value | None]
    count: int
    start: datetime | None = None


def encode_query(query: Query, *, follow: bool) -> dict[str, object]:
    """The query as JSON, without the conditions that it does not use."""
    kinds: list[tuple[FieldsLike, dict[str, object]]] = [
        (query.match, {}),
        (query.exclude, {"negated": True}),
        (query.at_least, {"operator": "AtLeast"}),
        (query.at_most, {"operator": "AtMost"}),
        (query.regex, {"operator": "Regex"}),
    ]
    matches = [
        options(name=name, value=text_or_bytes(kind_and_bytes(value)[1]), **kind)
        for fields, kind in kinds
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
        time_field=query.time_field,
        min_seq=unsigned(query.min_seq),
        max_seq=unsigned(query.max_seq),
        start=_start(query),
        last=unsigned(query.last),
        limit=unsigned(query.limit),
        reverse=bool(query.reverse) or None,
        follow=follow or None,
    )


def encode_grouping(
    by: Sequence[str], every: timedelta | None, utc_offset: timedelta, limit: int | None
) -> dict[str, object]:
    offset = {"from_us": 0, "seconds": utc_offset // timedelta(seconds=1)}
    return options(
        by=list(by),
        every_us=None if every is None else unsigned(every // _MICROSECOND),
        utc_offsets=[offset] if utc_offset else [],
        limit=unsigned(limit),
    )


def decode_group(item: bytes, by: Sequence[str], *, has_interval: bool) -> Group:
    decoder = Decoder(item)
    count = int.from_bytes(decoder.take(8), "little")
    start_us = int.from_bytes(decoder.take(8), "little", signed=True)
    values = [None if value == Json("null") else value for _, value in decode_fields(decoder)]
    if len(values) != len(by):
        raise malformed("a group with other fields than were asked for")
    return Group(
        dict(zip(by, values, strict=True)), count, _time(start_us) if has_interval else None
    )


def _time(time_us: int) -> datetime:
    """An event can claim a time before the year 1, which Python cannot hold."""
    earliest = datetime.min.replace(tzinfo=UTC)
    return EPOCH + max(time_us * _MICROSECOND, earliest - EPOCH)


def _matches(matches: FieldsLike) -> Fields:
    pairs = list(matches.items() if isinstance(matches, Mapping) else matches)
    for name, value in pairs:
        if isinstance(value, list | tuple):
            message = (
                f"the list for {name!r} is taken as the text of one JSON array, not as "
                f"alternatives. For those, give pairs: [({name!r}, first), ({name!r}, second)]. "
                "To mean the whole array, give its text as an inkwal.Json."
            )
            warnings.warn(message, QueryWarning, stacklevel=4)
    return to_fields(pairs)


def _bounds(bounds: FieldsLike) -> Fields:
    pairs = bounds.items() if isinstance(bounds, Mapping) else bounds
    return to_fields(
        (name, bound.astimezone(UTC).isoformat() if isinstance(bound, datetime) else bound)
        for name, bound in pairs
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
    return max(0, (time.astimezone(UTC) - EPOCH) // _MICROSECOND)


def _start(query: Query) -> dict[str, object] | None:
    if query.at is not None:
        return {"At": str(query.at)}
    if query.after is not None:
        return {"After": str(query.after)}
    if query.consumer is not None:
        return {"Consumer": query.consumer}
    return None
