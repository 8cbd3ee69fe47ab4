"""The messages on the socket, as docs/reference/protocol.md gives them."""

import json
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

from . import _v1
from ._codec import Decoder, flag, malformed, optional, options, prefixed, text, unsigned, varint
from ._errors import Error, QueryWarning, Reason, RefusedError, UnknownOutcomeError
from ._event import Event, Fields, decode_event, decode_fields
from ._query import Query, encode_query
from ._records import Cursor, Receipt

Request: TypeAlias = Mapping[str, object]

VERSIONS = (1, 2)
_MAX_REQUEST_BYTES = 1 << 20
_GREETING = b"inkwal" + varint(VERSIONS[0]) + varint(VERSIONS[-1])
QUERY_HELLO = _GREETING + varint(1)


def producer_hello(producer: bytes, attempt: int) -> bytes:
    return _GREETING + varint(0) + producer + varint(attempt)


def append(counter: int, resend_after: int | None, key: str | None, batch: bytes) -> bytes:
    """With one request at a time, all earlier ones are settled and none needs a chain."""
    head = varint(0) + varint(counter) + varint(counter) + optional(varint, resend_after)
    return head + flag(False) + optional(text, key) + prefixed(batch)


def read(query: Query, *, follow: bool) -> Request:
    return {"Read": encode_query(query, follow=follow)}


def acknowledge(consumer: str, cursor: Cursor, keep_from: int | None) -> Request:
    content = options(consumer=consumer, cursor=str(cursor), keep_from=unsigned(keep_from))
    return {"Acknowledge": content}


def forget(consumer: str) -> Request:
    return {"Forget": {"consumer": consumer}}


def encode_request(request: Request, version: int) -> bytes:
    """Raises `Error` if this version of the protocol cannot express the request."""
    if version == 1:
        _warn_of_dotted_names(request.get("Read", {}))
        return _v1.encode_request(request)
    body = json.dumps(request, ensure_ascii=False, separators=(",", ":")).encode()
    if len(body) > _MAX_REQUEST_BYTES:
        # Binary values grow in JSON. The older form still fits whatever fitted in protocol 1.
        with suppress(Error):
            return _v1.encode_request(request)
    return body


def _warn_of_dotted_names(query: Any) -> None:
    for name in (match["name"] for group in query.get("groups", ()) for match in group):
        if "." in name:
            message = (
                "the running daemon is older than this client and does not look inside objects, "
                f"so {name!r} finds only a field of that very name. Upgrade inkwald, or restart "
                "it if it has been upgraded already"
            )
            warnings.warn(QueryWarning(message), stacklevel=5)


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


class Item(NamedTuple):
    content: bytes


class Answer(NamedTuple):
    """A reply in JSON. One that the request does not call for, such as `Progress`, is skipped."""

    name: str
    content: Any


Reply: TypeAlias = (
    Error | Welcome | Outcome | Context | Stored | Gap | CaughtUp | End | Item | Answer
)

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
    10: lambda d: Item(d.prefixed()),
}


def decode_reply(body: bytes) -> Reply:
    if body.startswith(b"{"):
        try:
            ((name, content),) = json.loads(body).items()
        except ValueError:
            raise malformed("a reply that is not a JSON object with one member") from None
        return Answer(name, content)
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
