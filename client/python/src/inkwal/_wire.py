"""The messages on the socket, as docs/reference/protocol.md gives them."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ._codec import Decoder, flag, malformed, optional, prefixed, text, varint
from ._errors import Error, Reason, RefusedError, UnknownOutcomeError
from ._event import Event, Fields, decode_event, decode_fields
from ._query import Query, encode_cursor, encode_query
from ._records import Cursor, Receipt

_GREETING = b"inkwal" + varint(1) + varint(1)
QUERY_HELLO = _GREETING + varint(1)


def producer_hello(producer: bytes, attempt: int) -> bytes:
    return _GREETING + varint(0) + producer + varint(attempt)


def append(counter: int, resend_after: int | None, key: str | None, batch: bytes) -> bytes:
    """With one request at a time, all earlier ones are settled and none needs a chain."""
    head = varint(0) + varint(counter) + varint(counter) + optional(varint, resend_after)
    return head + flag(False) + optional(text, key) + prefixed(batch)


def read(query: Query, *, follow: bool) -> bytes:
    return varint(1) + encode_query(query, follow=follow)


def acknowledge(consumer: str, cursor: Cursor, keep_from: int | None) -> bytes:
    return varint(6) + text(consumer) + encode_cursor(cursor) + optional(varint, keep_from)


def forget(consumer: str) -> bytes:
    return varint(7) + text(consumer) + optional(varint, None)


class Welcome(NamedTuple):
    version: int
    journal: bytes
    last_seq: int
    event_bytes: int
    batch_bytes: int
    fields: int
    name_bytes: int


class Outcome(NamedTuple):
    counter: int
    result: Receipt | RefusedError | UnknownOutcomeError


class Context(NamedTuple):
    journal: bytes
    time_us: int
    boot: bytes
    commit: bytes
    sender: Fields


class Stored(NamedTuple):
    seq: int
    event: Event


class Gap(NamedTuple):
    first: int
    last: int


class CaughtUp(NamedTuple):
    cursor: Cursor | None


class End(NamedTuple):
    pass


Reply: TypeAlias = Error | Welcome | Outcome | Context | Stored | Gap | CaughtUp | End

# Arguments are evaluated from left to right, which is the order of the fields on the wire.
_REPLIES: dict[int, Callable[[Decoder], Reply]] = {
    0: lambda d: Error(Reason(d.varint()), d.text()),
    1: lambda d: Welcome(d.varint(), d.take(16), *(d.varint() for _ in range(5))),
    2: lambda d: Outcome(d.varint(), Receipt(d.varint(), d.varint(), d.take(32))),
    3: lambda d: Outcome(d.varint(), RefusedError(Reason(d.varint()), d.text())),
    4: lambda d: Outcome(d.varint(), UnknownOutcomeError(Reason(d.varint()), d.text())),
    5: lambda d: Context(
        d.take(16), d.varint(), d.take(16), d.take(32), decode_fields(Decoder(d.prefixed()))
    ),
    6: lambda d: Stored(d.varint(), decode_event(d.prefixed())),
    7: lambda d: Gap(d.varint(), d.varint()),
    8: lambda d: CaughtUp(Cursor(d.take(16), d.varint(), d.take(8)) if d.flag() else None),
    9: lambda _: End(),
}


def decode_reply(body: bytes) -> Reply:
    decoder = Decoder(body)
    decode = _REPLIES.get(decoder.varint())
    if decode is None:
        raise unexpected()
    reply = decode(decoder)
    if decoder.has_more():
        raise malformed("bytes after a message")
    return reply


def unexpected() -> Error:
    return malformed("a reply that does not fit the request")
