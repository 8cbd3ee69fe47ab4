"""Writes a request in the positional form of protocol 1, for a daemon that knows no other."""

from collections.abc import Callable
from typing import Any

from ._codec import flag, listed, optional, prefixed, signed, text, varint
from ._errors import Error, Reason
from ._records import Cursor

_Encode = Callable[[Any], bytes]


def _unsupported(name: str) -> Error:
    return Error(
        Reason.UNSUPPORTED,
        f'the running daemon is older than this client and does not support "{name}". '
        "Upgrade inkwald, or restart it if it has been upgraded already",
    )


def _struct(**fields: _Encode) -> _Encode:
    def encode(value: dict[str, Any]) -> bytes:
        for name in value:
            if name not in fields:
                raise _unsupported(name)
        return b"".join(field(value.get(name)) for name, field in fields.items())

    return encode


def _choice(**variants: tuple[int, _Encode]) -> _Encode:
    def encode(value: dict[str, Any]) -> bytes:
        ((name, content),) = value.items()
        if name not in variants:
            raise _unsupported(name)
        number, variant = variants[name]
        return varint(number) + variant(content)

    return encode


def _maybe(encode: _Encode) -> _Encode:
    return lambda value: optional(encode, value)


def _list(encode: _Encode) -> _Encode:
    return lambda values: listed(encode, values or ())


def _bytes(value: str | list[int]) -> bytes:
    return text(value) if isinstance(value, str) else prefixed(bytes(value))


def _cursor(value: str) -> bytes:
    cursor = Cursor.parse(value)
    return cursor.journal + varint(cursor.seq) + cursor._commit


_query = _struct(
    streams=_list(text),
    groups=_list(_list(_struct(name=text, value=_bytes, negated=flag))),
    units=_list(text),
    identifiers=_list(text),
    priorities=_maybe(lambda mask: bytes([mask])),
    boot=_maybe(_choice(Id=(0, bytes.fromhex), Offset=(1, signed))),
    grep=_maybe(text),
    case_sensitive=_maybe(flag),
    since_us=_maybe(varint),
    until_us=_maybe(varint),
    min_seq=_maybe(varint),
    max_seq=_maybe(varint),
    start=_maybe(_choice(At=(0, _cursor), After=(1, _cursor), Consumer=(2, text))),
    last=_maybe(varint),
    limit=_maybe(varint),
    reverse=flag,
    follow=flag,
)

# It raises `Error` for a request, a filter or an option that protocol 1 lacks.
encode_request = _choice(
    Read=(1, _query),
    Acknowledge=(6, _struct(consumer=text, cursor=_cursor, keep_from=_maybe(varint))),
    Forget=(7, _struct(consumer=text, uid=_maybe(varint))),
)
