"""A read gives what was asked for, once, whatever happens to its connection."""

import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

import pytest
from daemon import Daemon, program
from relay import Cut, Relay

from inkwal import (
    Client,
    Cursor,
    Error,
    Event,
    Group,
    Json,
    LostEventsWarning,
    Query,
    QueryWarning,
    Reason,
    _wire,
)


def test_nested_events_are_matched_and_counted(client: Client) -> None:
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    client.append(Event("a", {"user": {"name": "ada"}, "code": 500, "at": noon.isoformat()}))
    client.append(Event("b", {"user": {"name": "ada"}, "code": 99}))
    client.append(Event("c", {"code": 500}))
    for query, expected in [
        (Query(match={"user.name": "ada"}), "ab"),
        (Query(at_least={"code": 100}, at_most={"code": 500}), "ac"),
        (Query(at_most={"at": noon}), "a"),
        (Query(regex={"code": "^9"}), "b"),
    ]:
        assert "".join(entry.message or "" for entry in client.read(query)) == expected
    assert client.stats() == [Group({}, 3)]
    by_user = [Group({"user.name": "ada"}, 2), Group({"user.name": None}, 1)]
    assert client.stats(by="user.name") == by_user
    assert client.stats(by=["code"], limit=1) == [Group({"code": Json("500")}, 2)]

    hour, day = timedelta(hours=1), timedelta(days=1)
    with pytest.warns(QueryWarning, match="2 events"):
        days = client.stats(Query(time_field="at"), every=day, utc_offset=hour)
    assert days == [Group({}, 1, noon - 13 * hour)]
    with pytest.warns(QueryWarning, match="2 events"):
        assert len(list(client.read(Query(time_field="at", since=noon)))) == 1


def test_a_list_in_a_match_gets_a_warning() -> None:
    with pytest.warns(QueryWarning, match="not as alternatives"):
        Query(exclude={"verb": ["get", "list"]})
    Query(match=[("verb", "get"), ("verb", "list"), ("tags", Json('["a"]'))])


def test_a_dotted_name_gets_a_warning_in_protocol_1() -> None:
    with pytest.warns(QueryWarning, match="does not look inside objects"):
        _wire.encode_request(_wire.read(Query(match={"a.b": "1"}), follow=False), 1)


def test_each_condition_selects_its_events(client: Client, daemon: Daemon) -> None:
    client.append(Event("Paid", {"N": 1, "PRIORITY": "3"}, stream="payments"))
    client.append(Event("packed", {"N": 2, "SYSLOG_IDENTIFIER": "shop"}))
    client.append(Event(fields={"msg": "sent", "PRIORITY": "6"}))
    _, middle, _ = client.read()
    for query, expected in [
        (Query(streams="payments"), "Paid"),
        (Query(match=iter([("N", 1), ("N", "2")])), "Paid packed"),
        (Query(exclude={"N": 1}), "packed sent"),
        (Query(identifiers="shop"), "packed"),
        (Query(units="no-such-*"), ""),
        (Query(priorities=range(4)), "Paid"),
        (Query(grep="^pa"), "Paid packed"),
        (Query(grep="^pa", case_sensitive=True), "packed"),
        (Query(since=middle.time, until=middle.time), "packed"),
        (Query(min_seq=2, max_seq=2, boot=0), "packed"),
        (Query(at=middle.cursor, boot=middle.boot_id), "packed sent"),
        (Query(after=Cursor.parse(str(middle.cursor))), "sent"),
        (Query(last=2), "packed sent"),
        (Query(reverse=True, limit=2), "sent packed"),
    ]:
        assert daemon.messages(query) == expected.split(), query


@pytest.mark.parametrize(
    "query",
    [Query(), Query(last=7), Query(limit=7), Query(reverse=True), Query(reverse=True, last=7)],
    ids=["all", "last", "limit", "reverse", "reverse-last"],
)
def test_a_read_that_is_cut_again_and_again_gives_the_same(
    client: Client, relay: Relay, query: Query
) -> None:
    client.append_batch(f"{number} {'x' * 500}" for number in range(12))
    relay.cuts.extend(Cut(reply_bytes=size) for size in (10, 100, 900, 1500, 900))
    assert list(Client(relay.socket).read(query)) == list(client.read(query))
    assert not relay.cuts


def test_a_follower_misses_and_repeats_nothing_across_restarts(
    client: Client, daemon: Daemon
) -> None:
    client.append_batch(["old", "0"])
    follower = client.follow(Query(last=1, limit=6))
    assert next(follower).message == "0"
    with ThreadPoolExecutor(1) as pool:
        rest = pool.submit(list, follower)
        for number in "12345":
            daemon.restart()
            client.append(number)
        assert [entry.message for entry in rest.result(120)] == list("12345")


def test_a_follower_is_not_led_into_another_history(
    client: Client, daemon: Daemon, folder: Path
) -> None:
    daemon.kill()
    shutil.copytree(daemon.dir, folder / "backup")
    daemon.start()
    client.append("first history")
    follower = client.follow()
    next(follower)
    daemon.kill()
    daemon.dir = folder / "backup"
    daemon.start()
    client.append_batch(["second", "history"])
    with pytest.raises(Error) as raised:
        next(follower)
    assert raised.value.reason is Reason.WRONG_JOURNAL


def test_a_read_that_cannot_finish_raises(client: Client, daemon: Daemon) -> None:
    client.append_batch(["x" * 100_000] * 100)
    entries = Client(timeout=2).read()
    assert len(list(islice(entries, 2))) == 2
    daemon.kill()
    with pytest.raises(Error) as raised:
        list(entries)
    assert raised.value.reason is Reason.UNAVAILABLE


def test_a_read_tells_of_events_that_a_repair_lost(client: Client, daemon: Daemon) -> None:
    for message in ("kept", "dropped"):
        client.append(message)
    daemon.kill()
    subprocess.check_call(
        [program("inkwald"), "repair", "--dir", daemon.dir, "--drop-after=1", "--yes"]
    )
    daemon.start()
    client.append("later")
    with pytest.warns(LostEventsWarning, match="events 2 to") as caught:
        assert daemon.messages() == ["kept", "later"]
    assert len(caught) == 1
