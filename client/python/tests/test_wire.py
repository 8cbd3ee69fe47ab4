"""The protocol page and the client both agree with the wire test vectors."""

import json
import re
from datetime import UTC, datetime
from typing import Any

import pytest
import schema

from inkwal import Cursor, Error, Event, Json, Query, Reason, Receipt, _wire
from inkwal._codec import prefixed
from inkwal._event import decode_event, encode_event

VECTORS = {vector["name"]: vector for vector in schema.vectors()}
VALID = [vector for vector in VECTORS.values() if "value" in vector]
JOURNAL, PRODUCER, BOOT, COMMIT = b"\x11" * 16, b"\xaa" * 16, b"\xbb" * 16, bytes(range(32))
CURSOR = Cursor(JOURNAL, 300, COMMIT[:8])
BATCH = prefixed(encode_event(Event("hi")))
EVERY_CONDITION = Query(
    streams=["payments", "audit"],
    match={"ORDER": 41},
    exclude={"STATE": b"\xff"},
    units="shop*.service",
    identifiers="shop",
    priorities=[0, 3, 7],
    boot=-2,
    grep="paid|packed",
    case_sensitive=False,
    since=datetime(2026, 1, 1, tzinfo=UTC),
    until=datetime(2026, 1, 1, microsecond=1, tzinfo=UTC),
    min_seq=1,
    max_seq=2**64 - 1,
    after=CURSOR,
    last=128,
    limit=127,
    reverse=True,
)
SENT = {
    "a producer's hello in protocol 2": _wire.producer_hello(PRODUCER, 1),
    "a reader's hello in protocol 2": _wire.QUERY_HELLO,
    "a first send": _wire.append(1, None, None, BATCH),
    "a resend with a key": _wire.append(300, 0, "refund-é", BATCH * 2),
    "an empty resend": _wire.append(2, 41, None, b""),
}
ASKED = {
    "a read of all": _wire.read(Query(), follow=False),
    "a read with every condition": _wire.read(EVERY_CONDITION, follow=False),
    "a read of one boot at a cursor": _wire.read(Query(boot=BOOT, at=CURSOR), follow=False),
    "a consumer follows": _wire.read(Query(consumer="mailer"), follow=True),
    "an acknowledgement": _wire.acknowledge("mailer", CURSOR, 200),
    "forget one's own": _wire.forget("mailer"),
}
RECEIVED = {
    "a welcome": _wire.Welcome(1, JOURNAL, 41, 8 << 20, 32 << 20, 1024, 255),
    "durable": _wire.Outcome(1, Receipt(42, 2, COMMIT)),
    "a context": _wire.Context(JOURNAL, 1767225600000000, BOOT, COMMIT, (("_UID", "1000"),)),
    "an event": _wire.Stored(42, Event("hi")),
    "a gap": _wire.Gap(41, 977),
    "caught up": _wire.CaughtUp(CURSOR),
    "caught up with an empty journal": _wire.CaughtUp(None),
    "the end": _wire.End(),
}


def wire(name: str) -> bytes:
    return bytes.fromhex(VECTORS[name]["hex"])


def test_the_schemas_on_the_page_give_each_vector() -> None:
    for vector in VALID:
        if vector["type"] != "Event":
            assert schema.encode(vector["type"], vector["value"]) == wire(vector["name"]), vector


@pytest.mark.parametrize("kind", ["Produce", "Request", "Reply"])
def test_each_message_on_the_page_has_a_vector(kind: str) -> None:
    values = [vector["value"] for vector in VALID if vector["type"] == kind]
    named = {value if isinstance(value, str) else next(iter(value)) for value in values}
    assert named == set(schema.variants(schema.TYPES[kind]))


def test_the_example_on_the_page_is_what_the_client_sends_and_reads() -> None:
    (example,) = schema.blocks(schema.PAGE, "frames")
    bodies = []
    for text in re.split(r"^[<>]", example, flags=re.MULTILINE)[1:]:
        frame = bytes.fromhex("".join(re.findall(r"^(?: {1,2}[0-9a-f]{2})+", text, re.MULTILINE)))
        assert int.from_bytes(frame[:4], "little") == len(frame) - 4
        bodies.append(frame[4:])
    assert bodies[:3] == [
        wire(name)
        for name in ("a producer's hello in protocol 2", "a welcome in protocol 2", "a first send")
    ]
    assert _wire.decode_reply(bodies[3]) == (1, Receipt(42, 1, b"\xcc" * 32))


def test_the_reasons_are_those_on_the_page() -> None:
    rows = re.findall(r"^\| (\d+) \| `(\w+)` \|", schema.PAGE, re.MULTILINE)
    known = [(str(reason.value), reason.name.title().replace("_", "")) for reason in Reason]
    assert rows == known


@pytest.mark.parametrize("name", SENT)
def test_the_client_sends_the_vector(name: str) -> None:
    assert SENT[name] == wire(name)


@pytest.mark.parametrize("name", ASKED)
def test_the_client_asks_as_the_vector_does_in_both_versions(name: str) -> None:
    assert _wire.encode_request(ASKED[name], 1) == wire(name)
    assert json.loads(_wire.encode_request(ASKED[name], 2)) == VECTORS[name]["json"]


@pytest.mark.parametrize("name", RECEIVED)
def test_the_client_reads_the_vector_and_no_part_of_it(name: str) -> None:
    reply = _wire.decode_reply(wire(name))
    assert (type(reply), reply) == (type(RECEIVED[name]), RECEIVED[name])
    for size in range(len(wire(name))):
        with pytest.raises(Error):
            _wire.decode_reply(wire(name)[:size])


def test_a_problem_keeps_its_kind_reason_and_message() -> None:
    replies: list[Any] = [
        _wire.decode_reply(wire(name)) for name in ("failed", "refused", "unknown")
    ]
    assert [repr(getattr(reply, "result", reply)) for reply in replies] == [
        "Error(<Reason.WRONG_JOURNAL: 11>, 'another history')",
        "RefusedError(<Reason.NO_SPACE: 4>, 'the disk is full')",
        "UnknownOutcomeError(<Reason.FORGOTTEN: 9>, 'too long ago')",
    ]
    assert Reason(999) is Reason.OTHER


def test_events_go_both_ways() -> None:
    kinds: dict[str, Any] = {"text": str, "bytes": bytes.fromhex, "json": Json}
    events = [vector for vector in VALID if vector["type"] == "Event"]
    assert events
    for vector in events:
        fields = [(name, kinds[kind](value)) for name, kind, value in vector["value"]["fields"]]
        event = Event(fields=fields, stream=vector["value"]["stream"])
        assert encode_event(event) == wire(vector["name"])
        assert decode_event(wire(vector["name"])) == event


@pytest.mark.parametrize("name", [name for name, vector in VECTORS.items() if vector not in VALID])
def test_a_malformed_vector_is_rejected(name: str) -> None:
    decode = {"Event": decode_event, "Reply": _wire.decode_reply}[VECTORS[name]["type"]]
    with pytest.raises(Error) as raised:
        decode(wire(name))
    assert raised.value.reason is Reason.PROTOCOL
