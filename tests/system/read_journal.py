#!/usr/bin/python3
"""Reads a journal's wal/ as docs/reference/format.md describes it, with none of inkwal's code.

Prints each event as a line of JSON, then the chain hash and the tree that it has recomputed.
It needs b3sum, zstd, and a journal that no repair has broken.
"""

import base64
import hashlib
import itertools
import json
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


def demand(holds: bool, what: str) -> None:
    if not holds:
        sys.exit(f"wrong {what}")


def crc(data: bytes) -> bytes:
    value = 0xFFFFFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0x82F63B78 * (value & 1)
    return struct.pack("<I", value ^ 0xFFFFFFFF)


def keyed(name: str, data: bytes) -> bytes:
    key = f"inkwal 1 {name}".encode().ljust(32, b"\0")
    with tempfile.NamedTemporaryFile(buffering=0) as file:
        file.write(data)
        return subprocess.check_output(["b3sum", "--keyed", "--raw", file.name], input=key)


def checked(data: bytes, magic: bytes) -> bytes:
    is_known = data[:12] in (magic + b"\1\0\0\0", magic + b"\2\0\0\0")
    demand(is_known and crc(data[:-4]) == data[-4:], magic.decode())
    return data


def varint(data: bytes) -> tuple[int, bytes]:
    if data[0] < 0x80:
        return data[0], data[1:]
    high, rest = varint(data[1:])
    return high << 7 | data[0] & 0x7F, rest


def fields(data: bytes) -> Iterator[tuple[str, str]]:
    while data:
        length, data = varint(data)
        name, (typed, data) = data[:length], varint(data[length:])
        value, data = data[: typed // 4], data[typed // 4 :]
        yield name.decode(), value.hex() if typed % 4 == 1 else value.decode()


def payload_of(file: bytes) -> bytes:
    """The data of a compressed segment's blocks. It makes no use of their parity."""
    payload = b""
    for number in range(len(file) // 4096):
        block = file[number * 4096 :][:4096]
        demand(crc(struct.pack("<Q", number) + block[:4092]) == block[4092:], "block")
        if number % 103 < block[4090]:
            payload += block[:4086]
    return payload


def unpacked(part: bytes) -> bytes:
    return subprocess.check_output(["zstd", "--decompress", "--stdout"], input=part)


def expand(frame: bytes, out: bytearray, erased: list[bytes]) -> None:
    """Adds a frame's stretch of the plain layout, with zeros for the CRCs and the tags."""
    offset, length, alignment, nonce_bytes, item_bytes, seq = struct.unpack_from("<5IQ", frame, 12)
    demand(frame[:4] == b"INKF" and offset == len(out), "frame")
    nonces, rest = frame[72:][:nonce_bytes], frame[72 + nonce_bytes : -32]
    items, text = unpacked(rest[:item_bytes]), unpacked(rest[item_bytes:])
    time_us, boot = 0, bytes(16)
    while items:
        number, items = varint(items)
        size, kind = divmod(number, 16)
        if kind in (0, 1):
            count, items = varint(items)
            step, items = varint(items)
            time_us = (time_us + step) % 2**64
            stored, items = (items[:32], items[32:]) if kind == 0 else (bytes(32), items)
            padded = -(-(152 + size) // alignment) * alignment
            out += b"INKC" + struct.pack("<3I2Q", size, 0, count, seq, time_us) + boot
            out += bytes(32) + stored + bytes(32) + struct.pack("<2I", padded, 0)
            seq += count
        elif kind == 2:
            boot, items = items[:16], items[16:]
        elif kind in (3, 5):
            out += struct.pack("<IB", 1 + size, 1 if kind == 3 else 3) + items[:size] + bytes(4)
            items = items[size:]
        elif kind == 4:
            out += struct.pack("<IB", 17 + size, 2) + nonces[:16] + text[:size] + bytes(4)
            nonces, text = nonces[16:], text[size:]
        elif kind == 8:
            erased.append(items[:32])
            items = items[32:]
        elif kind == 6:
            out += text[:size]
            text = text[size:]
        else:
            demand(kind == 7, "item")
            out += bytes(size)
    demand(len(out) == offset + length, "frame's length")


def plain_layout(file: bytes, erased: list[bytes]) -> bytes:
    """Also adds to `erased` the hashes that stand for erased records."""
    payload = payload_of(file)
    frames = struct.unpack_from("<I", payload, len(payload) - 16)[0]
    places = [at for _, at in struct.iter_unpack("<2I", payload[-16 - 8 * (frames + 1) : -16])]
    out = bytearray(payload[:4096])
    for start, end in itertools.pairwise(places):
        expand(payload[start:end], out, erased)
    return bytes(out)


def commit_hash(
    header: bytes, body: bytes, chain: bytes, has_crcs: bool, erased: list[bytes]
) -> bytes:
    """Prints the commit's events on the way."""
    seq, time_us = struct.unpack_from("<QQ", header, 16)
    sender, leaves, notes, erased_notes = b"", b"", b"", b""
    while body:
        end = 4 + struct.unpack_from("<I", body)[0]
        if has_crcs:
            demand(crc(struct.pack("<Q", seq) + body[:end]) == body[end : end + 4], "record")
        kind, payload, body = body[4], body[5:end], body[end + 4 :]
        if kind == 1:
            sender = payload
        elif kind == 2:
            leaves += keyed("leaf", payload[:16] + keyed("sender", sender) + payload[16:])
            length, event = varint(payload[16:])
            stream, named = (
                event[:length].decode(),
                list(fields(event[length:] + sender)),
            )
            print(json.dumps({"seq": seq, "time": time_us, "stream": stream, "fields": named}))
            seq += 1
        elif kind == 4:
            leaves += erased.pop(0)
            seq += 1
        elif kind == 5:
            erased_notes = erased.pop(0)
        else:
            notes += struct.pack("<I", len(payload)) + payload
    return keyed(
        "commit",
        chain + header[16:48] + (erased_notes or keyed("notes", notes)) + keyed("leaves", leaves),
    )


def node(left: bytes, right: bytes) -> bytes:
    return hashlib.sha256(b"\1" + left + right).digest()


def main(wal: Path) -> None:
    manifest = checked((wal / "manifest").read_bytes(), b"INKWALMF")
    entries = list(struct.iter_unpack("<QQQQIQQ", manifest[32:-36]))
    chain, size = keyed("start", manifest[12:28]), 0
    peaks: list[bytes] = []
    erased: list[bytes] = []
    for index, (segment_id, first, _, end, *_) in enumerate(entries):
        data = (wal / f"{first:020}-{segment_id:010}.wal").read_bytes()
        is_plain = data[8] == 1
        data = data if is_plain else plain_layout(data, erased)
        header = checked(data[:4096], b"INKWALSG")
        if index == 0 and first > 1:  # Retention has dropped the start.
            chain, size = header[48:80], struct.unpack_from("<Q", header, 116)[0]
            peaks = [header[124 + 32 * n :][:32] for n in range(size.bit_count())]
        demand(header[48:80] == chain, "link")
        offset, end = 4096, len(data) if index == len(entries) - 1 else end
        while offset < end and data[offset : offset + 4] == b"INKC":
            commit = data[offset : offset + 152]
            body = data[offset + 152 :][: struct.unpack_from("<I", commit, 4)[0]]
            place = header[80:96] + struct.pack("<Q", offset)
            if is_plain:
                demand(crc(place + commit[:148]) + crc(body) == commit[148:] + commit[8:12], "CRC")
            chain = commit_hash(commit, body, chain, is_plain, erased)
            # A small commit in a compressed segment stores no hash. The head's check covers it.
            demand(commit[80:112] in (chain, chain if is_plain else bytes(32)), "hash")
            peaks.append(hashlib.sha256(b"\0" + chain).digest())
            size += 1
            while len(peaks) > size.bit_count():
                peaks[-2:] = [node(*peaks[-2:])]
            offset += struct.unpack_from("<I", commit, 144)[0]
    while len(peaks) > 1:
        peaks[-2:] = [node(*peaks[-2:])]
    head = (wal / "head").read_bytes()
    slots = [checked(head[at : at + 244], b"INKWALHD") for at in (0, 4096)]
    newer = max(slots, key=lambda slot: struct.unpack_from("<Q", slot, 32))
    demand(
        newer[64:96] == chain and newer[104:144] == struct.pack("<Q", size) + peaks[0],
        "head",
    )
    root = base64.b64encode(peaks[0]).decode()
    print(json.dumps({"chain": chain.hex(), "size": size, "root": root}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
