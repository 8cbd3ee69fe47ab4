"""An append has one of three outcomes, and a resend never makes a duplicate."""

import multiprocessing
import os
import pickle
import random
import shutil
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
from daemon import Daemon, wait_until
from relay import Cut, Relay

from inkwal import Client, Error, Event, Json, Query, Reason, RefusedError, UnknownOutcomeError

# The sizes of these frames while every number in them is below 128.
HELLO_BYTES, WELCOME_BYTES, RECEIPT_BYTES = 30, 35, 40


@contextmanager
def fails(kind: type[Error], reason: Reason, words: str | None = None) -> Iterator[None]:
    with pytest.raises(kind, match=words) as raised:
        yield
    assert raised.value.reason is reason
    assert repr(pickle.loads(pickle.dumps(raised.value))) == repr(raised.value)


def test_each_kind_of_value_comes_back_as_it_went_in(client: Client, daemon: Daemon) -> None:
    fields = [
        ("N", 2**70),
        ("N", b"\0\xff"),
        ("", {"é\n": [None, "\ud83d"]}),
        ("_id", Json("1.50")),
    ]
    event = Event("naïve\n", fields, stream="a b")
    receipt = client.append(event)
    (entry,) = client.read()
    assert (entry.event, entry.seq, entry.commit_hash) == (event, receipt.seq, receipt.commit_hash)
    assert entry.get("_PID") == str(os.getpid())
    printed = daemon.inkwal("-o", "json")
    assert f'"N":[{2**70},[0,255]]' in printed
    assert f'"__CURSOR":"{entry.cursor}"' in printed


def test_a_file_name_that_is_not_utf8_keeps_its_bytes(client: Client) -> None:
    client.append(Event(fields={"PATH": os.fsdecode(b"caf\xe9")}))
    assert [entry.get("PATH") for entry in client.read()] == [b"caf\xe9"]


def test_a_refused_batch_stores_nothing_and_the_next_goes_in(
    client: Client, daemon: Daemon
) -> None:
    with fails(RefusedError, Reason.INVALID, "_UID"):
        client.append_batch(["fine", Event("forged", {"_UID": "0"})])
    with fails(RefusedError, Reason.INVALID):
        client.append_batch([])
    with fails(RefusedError, Reason.LIMIT, "max_batch_size"):
        client.append_batch([Event(fields={"B": bytes(7 << 20)})] * 5)
    with fails(RefusedError, Reason.LIMIT, "max_name_length"):
        client.append("keyed", key="k" * 100_000)
    assert client.append_batch(["a", "b"]).seqs == range(1, 3)
    assert daemon.messages() == ["a", "b"]


def test_a_key_gives_the_first_receipt_after_both_restart(client: Client, daemon: Daemon) -> None:
    first = client.append("refund", key="r1")
    daemon.restart()
    assert Client().append("refund", key="r1") == first
    with fails(RefusedError, Reason.KEY_CONFLICT):
        client.append("another", key="r1")
    assert daemon.messages() == ["refund"]


def test_no_daemon_is_a_refusal_that_names_the_socket(folder: Path) -> None:
    with fails(RefusedError, Reason.UNAVAILABLE, str(folder)):
        Client().append("lost", timeout=1)


def test_a_frozen_daemon_gives_unknown_and_later_receipts_are_right(
    client: Client, daemon: Daemon
) -> None:
    client.append("before")
    daemon.process.send_signal(signal.SIGSTOP)
    os.waitpid(daemon.process.pid, os.WUNTRACED)
    with fails(UnknownOutcomeError, Reason.TIMEOUT):
        client.append("in doubt", timeout=1)
    with fails(RefusedError, Reason.TIMEOUT):
        client.append("never sent", timeout=0.5)
    daemon.process.send_signal(signal.SIGCONT)
    seq = client.append("after").seq
    assert daemon.messages(Query(min_seq=seq)) == ["after"]
    assert daemon.messages() in (["before", "after"], ["before", "in doubt", "after"])


def test_a_connection_cut_at_any_byte_stores_the_event_once(daemon: Daemon, relay: Relay) -> None:
    cuts = [Cut(request_bytes=size) for size in range(HELLO_BYTES + 32)]
    cuts += [Cut(reply_bytes=size) for size in range(WELCOME_BYTES + RECEIPT_BYTES)]
    for number, cut in enumerate(cuts):
        relay.cuts.append(cut)
        with Client(relay.socket) as client:
            assert client.append(f"{number:03}").seq == number + 1
    assert daemon.messages() == [f"{number:03}" for number in range(len(cuts))]


@pytest.mark.parametrize("stored", [True, False])
def test_a_limit_that_falls_under_a_request_in_doubt_gives_the_truth(
    daemon: Daemon, relay: Relay, stored: bool
) -> None:
    cut = Cut(reply_bytes=WELCOME_BYTES) if stored else Cut(request_bytes=HELLO_BYTES)
    cut.then = lambda: daemon.restart("max_event_size=4KiB", "max_batch_size=4KiB")
    relay.cuts.append(cut)
    message = "x" * 20_000
    if stored:
        assert Client(relay.socket).append(message).seq == 1
    else:
        with fails(RefusedError, Reason.LIMIT):
            Client(relay.socket).append(message)
    assert daemon.messages() == [message] * stored


def test_a_limit_that_a_reload_moves_holds_on_an_open_connection(
    client: Client, daemon: Daemon
) -> None:
    def is_stored() -> bool:
        try:
            return client.append("x" * 20_000).count == 1
        except RefusedError as error:
            assert error.reason is Reason.LIMIT
            return False

    assert is_stored()
    for config in ("max_event_size = '4KiB'\nmax_batch_size = '4KiB'", ""):
        daemon.config.write_text(config)
        daemon.process.send_signal(signal.SIGHUP)
        wait_until(is_stored if config == "" else lambda: not is_stored())


def test_a_request_in_doubt_is_not_sent_to_another_journal(daemon: Daemon, relay: Relay) -> None:
    def replace_journal() -> None:
        daemon.kill()
        shutil.rmtree(daemon.dir)
        daemon.start()

    relay.cuts.append(Cut(reply_bytes=WELCOME_BYTES, then=replace_journal))
    with Client(relay.socket) as client:
        with fails(UnknownOutcomeError, Reason.WRONG_JOURNAL):
            client.append("in doubt")
        client.append("new")
    assert daemon.messages() == ["new"]


def test_threads_lose_and_repeat_nothing_across_kills(client: Client, daemon: Daemon) -> None:
    seed = int(os.environ.get("INKWAL_SEED", "1"))
    print(f"replay with INKWAL_SEED={seed}")
    chance = random.Random(seed)
    receipts: dict[int, str] = {}
    stop = threading.Event()

    def produce(thread: int) -> list[int]:
        seqs: list[int] = []
        while not stop.is_set():
            message = f"{thread} {len(seqs)}"
            seqs.append(client.append(message).seq)
            receipts[seqs[-1]] = message
        return seqs

    with ThreadPoolExecutor(8) as pool:
        threads = [pool.submit(produce, thread) for thread in range(8)]
        try:
            for _ in range(15):
                goal = len(receipts) + chance.randrange(1, 200)
                wait_until(lambda goal=goal: len(receipts) >= goal)  # type: ignore[misc]
                daemon.restart()
        finally:
            stop.set()
    orders = [thread.result() for thread in threads]
    assert all(seqs == sorted(seqs) for seqs in orders)
    assert sum(map(len, orders)) == len(receipts)
    assert {entry.seq: entry.message for entry in client.read()} == receipts


def test_forked_children_append_as_themselves(client: Client) -> None:
    def produce() -> None:
        for _ in range(20):
            client.append(str(os.getpid()))

    produce()
    children = [multiprocessing.get_context("fork").Process(target=produce) for _ in range(3)]
    for child in children:
        child.start()
    produce()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0, 0]
    entries = list(client.read())
    assert len(entries) == 100
    assert all(entry.message == entry.get("_PID") for entry in entries)
