"""An encoder that knows nothing but the schemas on the protocol page."""

import json
import re
import struct
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[3]
PAGE = (ROOT / "docs/reference/protocol.md").read_text()


def blocks(page: str, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def vectors() -> list[dict[str, Any]]:
    with open(ROOT / "tests/fixtures/wire-vectors.jsonl") as lines:
        return [json.loads(line) for line in lines]


_source = re.sub(r"#.*", "", "".join(blocks(PAGE, "schema")))
TYPES = {
    name: " ".join(body.split())
    for name, body in re.findall(r"^(\w+) =(.*?)(?=^\w|\Z)", _source, re.DOTALL | re.MULTILINE)
}


def variants(kind: str) -> dict[str, tuple[int, str]]:
    found = re.findall(r"\| (\d+) (\w+)([^|]*)", kind)
    return {name: (int(number), content.strip(" ()")) for number, name, content in found}


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number // 128)


def encode(kind: str, value: Any) -> bytes:
    kind = TYPES.get(kind, kind)
    if kind.startswith("|"):
        ((name, content),) = ({value: None} if isinstance(value, str) else value).items()
        number, content_kind = variants(kind)[name]
        return varint(number) + (encode(content_kind, content) if content_kind else b"")
    if kind.startswith("{"):
        fields = dict(re.findall(r"(\w+): ([^, ]+)", kind))
        assert fields.keys() == value.keys()
        return b"".join(encode(fields[name], value[name]) for name in fields)
    if kind.endswith("?"):
        return b"\0" if value is None else b"\1" + encode(kind[:-1], value)
    if kind.endswith("*"):
        return varint(len(value)) + b"".join(encode(kind[:-1], item) for item in value)
    return _basic(kind, value)


def _basic(kind: str, value: Any) -> bytes:
    match kind:
        case "u8" | "bool":
            return bytes([value])
        case "u16" | "u32" | "u64":
            assert value < 2 ** int(kind[1:])
            return varint(value)
        case "i64":
            return varint(2 * value if value >= 0 else -2 * value - 1)
        case "f64":
            return struct.pack("<d", value)
        case "text" | "bytes":
            data = value.encode() if kind == "text" else bytes.fromhex(value)
            return varint(len(data)) + data
        case _:
            assert kind == f"[{len(value) // 2}]"
            return bytes.fromhex(value)
