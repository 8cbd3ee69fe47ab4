"""The client with a daemon that is older, newer or frozen. A scripted daemon plays each."""

import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path

import pytest

from inkwal import Client, Error, Reason, _wire

END, PROGRESS = b"\x09", b'{"Progress":{}}'
Send = Callable[[bytes], None]


def scripted(folder: Path, version: int, answer: Callable[[bytes, Send], None]) -> Client:
    """The daemon welcomes one connection, answers its request, and then stays silent."""
    listener = socket.create_server(str(folder / "socket"), family=socket.AF_UNIX)

    def serve() -> None:
        with listener, listener.accept()[0] as peer:

            def send(body: bytes) -> None:
                peer.sendall(len(body).to_bytes(4, "little") + body)

            peer.recv(1024)
            send(bytes([1, version, *bytes(16), 0, 99, 99, 99, 99]))
            answer(peer.recv(1024)[4:], send)
            peer.recv(1)

    threading.Thread(target=serve, daemon=True).start()
    return Client(folder / "socket", timeout=1)


def test_it_falls_back_to_protocol_1_and_waits_through_its_silent_scan(folder: Path) -> None:
    def answer(request: bytes, send: Send) -> None:
        assert request == b"\1" + bytes(17)
        time.sleep(1.5)
        send(END)

    assert list(scripted(folder, 1, answer).read()) == []


@pytest.mark.parametrize(
    "unknown",
    [
        {"novel": {}},
        {"Read": {"novel": 1}},
        {"Read": {"groups": [[{"name": "A", "value": "1", "novel": 1}]]}},
    ],
)
def test_what_protocol_1_lacks_is_refused_by_name(unknown: _wire.Request) -> None:
    with pytest.raises(Error, match='"novel"') as raised:
        _wire.encode_request(unknown, 1)
    assert raised.value.reason is Reason.UNSUPPORTED


def test_progress_and_unknown_replies_keep_a_scan_alive(folder: Path) -> None:
    def answer(_: bytes, send: Send) -> None:
        for reply in [PROGRESS, b'{"Novel":[1]}'] * 15:
            send(reply)
            time.sleep(0.05)
        send(END)

    assert list(scripted(folder, 2, answer).read()) == []


def test_a_read_gives_up_on_a_daemon_that_falls_silent(folder: Path) -> None:
    with pytest.raises(Error) as raised:
        list(scripted(folder, 2, lambda _, send: send(PROGRESS)).read())
    assert raised.value.reason is Reason.TIMEOUT
