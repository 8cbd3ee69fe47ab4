"""An event as its producer writes it: a stream and ordered fields."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ._codec import Decoder, malformed, text, utf8, varint

_TEXT, _BYTES, _JSON = range(3)


@dataclass(frozen=True, slots=True)
class Json:
    """One JSON value on one line, kept as it was written."""

    text: str

    def parse(self) -> Any:
        """The value as `json.loads` gives it."""
        return json.loads(self.text)


Value: TypeAlias = str | bytes | Json
Fields: TypeAlias = tuple[tuple[str, Value], ...]
FieldsLike: TypeAlias = Mapping[str, object] | Iterable[tuple[str, object]]


@dataclass(frozen=True, slots=True, init=False)
class Event:
    """A stream and ordered fields.

    `message` becomes the field MESSAGE. `fields` is a mapping, or pairs if a name repeats. A `str`
    is stored as text, `bytes` as they are, and anything else as JSON.
    """

    stream: str
    fields: Fields

    def __init__(
        self, message: str | None = None, fields: FieldsLike = (), *, stream: str = "default"
    ) -> None:
        first = () if message is None else (("MESSAGE", to_value(message)),)
        object.__setattr__(self, "stream", stream)
        object.__setattr__(self, "fields", first + to_fields(fields))

    def get(self, name: str) -> Value | None:
        """The first value with this name."""
        return first_value(self.fields, name)


def first_value(fields: Fields, wanted: str) -> Value | None:
    return next((value for name, value in fields if name == wanted), None)


def to_fields(fields: FieldsLike) -> Fields:
    pairs = fields.items() if isinstance(fields, Mapping) else fields
    return tuple((name, to_value(value)) for name, value in pairs)


def to_value(value: object, default: Callable[[object], object] | None = None) -> Value:
    if isinstance(value, str | Json):
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    written = json.dumps(
        value, allow_nan=False, ensure_ascii=False, separators=(",", ":"), default=default
    )
    # A lone surrogate has no UTF-8, but this handler writes it as JSON's own escape.
    return Json(written.encode(errors="backslashreplace").decode())


def kind_and_bytes(value: Value) -> tuple[int, bytes]:
    if isinstance(value, Json):
        return _JSON, value.text.encode()
    if isinstance(value, bytes):
        return _BYTES, value
    try:
        return _TEXT, value.encode()
    except UnicodeEncodeError:
        pass
    try:
        # This is how Python holds a file name or an argument that is not UTF-8.
        return _BYTES, value.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return _BYTES, value.encode(errors="surrogatepass")


def encode_event(event: Event) -> bytes:
    parts = [text(event.stream)]
    for name, value in event.fields:
        kind, data = kind_and_bytes(value)
        parts += text(name), varint(len(data) * 4 + kind), data
    return b"".join(parts)


def decode_event(data: bytes) -> Event:
    decoder = Decoder(data)
    stream = decoder.text()
    return Event(fields=decode_fields(decoder), stream=stream)


def decode_fields(decoder: Decoder) -> Fields:
    fields: list[tuple[str, Value]] = []
    while decoder.has_more():
        name = decoder.text()
        size, kind = divmod(decoder.varint(), 4)
        data = decoder.take(size)
        if kind == _TEXT:
            fields.append((name, utf8(data)))
        elif kind == _BYTES:
            fields.append((name, data))
        elif kind == _JSON:
            fields.append((name, Json(utf8(data))))
        else:
            raise malformed("an unknown kind of value")
    return tuple(fields)
