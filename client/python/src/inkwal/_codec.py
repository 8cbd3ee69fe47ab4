"""The protocol's basic types, to bytes and back."""

import operator
from collections.abc import Callable, Collection
from typing import TypeVar

from ._errors import Error, Reason

T = TypeVar("T")


def unsigned(number: int | None) -> int | None:
    """Checks a number of a request, which JSON would carry whatever its size."""
    if number is not None and not 0 <= number < 1 << 64:
        raise ValueError(f"{number} is not between 0 and 2**64 - 1")
    return None if number is None else int(operator.index(number))


def text_or_bytes(data: bytes) -> str | list[int]:
    """Bytes as JSON carries them."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return list(data)


def options(**given: object) -> dict[str, object]:
    """Leaves out what is None or an empty list, so that an older daemon accepts the rest."""
    return {name: value for name, value in given.items() if value not in (None, [])}


def varint(number: int) -> bytes:
    out = bytearray()
    while number >= 0x80:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)
    return bytes(out)


def signed(number: int) -> bytes:
    return varint(2 * number if number >= 0 else -2 * number - 1)


def flag(value: bool) -> bytes:
    return b"\1" if value else b"\0"


def prefixed(data: bytes) -> bytes:
    return varint(len(data)) + data


def text(value: str) -> bytes:
    return prefixed(value.encode())


def optional(encode: Callable[[T], bytes], value: T | None) -> bytes:
    return b"\0" if value is None else b"\1" + encode(value)


def listed(encode: Callable[[T], bytes], values: Collection[T]) -> bytes:
    return varint(len(values)) + b"".join(map(encode, values))


def malformed(fault: str) -> Error:
    return Error(Reason.PROTOCOL, f"the daemon sent {fault}")


def utf8(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise malformed("text that is not UTF-8") from None


class Decoder:
    """Takes values from the front of a message."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def has_more(self) -> bool:
        return self._at < len(self._data)

    def take(self, size: int) -> bytes:
        start, self._at = self._at, self._at + size
        if self._at > len(self._data):
            raise malformed("a message that is cut off")
        return self._data[start : self._at]

    def varint(self) -> int:
        number = 0
        for shift in range(0, 64, 7):
            byte = self.take(1)[0]
            number |= (byte & 0x7F) << shift
            if byte == 0 and shift or number >> 64:
                break
            if byte < 0x80:
                return number
        raise malformed("an overlong number")

    def flag(self) -> bool:
        byte = self.take(1)[0]
        if byte > 1:
            raise malformed("a flag that is neither 0 nor 1")
        return byte == 1

    def prefixed(self) -> bytes:
        return self.take(self.varint())

    def text(self) -> str:
        return utf8(self.prefixed())
