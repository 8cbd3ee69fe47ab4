"""Log records become events."""

import logging
import os
from decimal import Decimal
from pathlib import Path
from typing import Any

import pytest
from daemon import Daemon

from inkwal import Client, Handler, Json, Query, RefusedError


def logger_with(handler: Handler) -> logging.Logger:
    logger = logging.Logger("shop.orders")  # noqa: LOG001 (a shared logger would keep its handlers)
    logger.addHandler(handler)
    return logger


def test_a_record_keeps_its_level_origin_traceback_and_extras(client: Client) -> None:
    logger = logger_with(Handler(client, stream="log", identifier="shop", strict=True))
    extra = {"price": [Decimal("1.50")], "ratio": float("nan"), "_PID": 1, "user": "ada"}
    logger.error("order %d failed", 41, exc_info=KeyError("gone"), extra=extra)
    (entry,) = client.read(Query(streams="log", identifiers="shop", priorities=[3]))
    assert entry.message == "order 41 failed\nKeyError: 'gone'"
    names = "LOGGER", "CODE_FILE", "price", "ratio", "ORIG_PID", "_PID", "user"
    expected = [
        "shop.orders",
        __file__,
        Json('["1.50"]'),
        "nan",
        Json("1"),
        str(os.getpid()),
        "ada",
    ]
    assert [entry.get(name) for name in names] == expected


def test_levels_become_priorities_and_filters_apply(client: Client) -> None:
    handler = Handler(client, level=logging.DEBUG)
    handler.addFilter(lambda record: record.levelno != 45)
    for level in (5, 10, 20, 25, 30, 40, 45, 50):
        logger_with(handler).log(level, "")
    assert [entry.get("PRIORITY") for entry in client.read()] == list("766432")


def test_a_failure_is_reported_and_raised_only_if_strict(
    folder: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    client = Client(timeout=0.1)
    logger_with(Handler(client)).warning("lost")
    assert str(folder) in capsys.readouterr().err
    with pytest.raises(RefusedError):
        logger_with(Handler(client, strict=True)).warning("lost")


def test_a_record_keeps_its_own_time_and_message_whatever_the_extras(client: Client) -> None:
    extras = {"MESSAGE": "forged", "LOG_TIME": "never", "getMessage": 1}
    Handler(client, strict=True).handle(
        logging.makeLogRecord({"msg": "login", "levelno": 20, "created": 86400.25, **extras})
    )
    (entry,) = client.read()
    assert (entry.message, entry.get("LOG_TIME")) == ("login", "1970-01-02T00:00:00.250000Z")
    assert (entry.get("ORIG_MESSAGE"), entry.get("ORIG_LOG_TIME")) == ("forged", "never")


class Broken:
    def __str__(self) -> str:
        raise RuntimeError


def nested(depth: int) -> list[object]:
    value: list[object] = []
    for _ in range(depth):
        value = [value]
    return value


AWKWARD: dict[str, tuple[dict[Any, object], bool]] = {
    "broken": ({"a": Broken(), "b": [Broken()], Broken(): 1}, False),
    "surrogates": ({"\ud800": "\ud800", "json": Json("\ud800")}, False),
    "too deep for Python": ({"a": nested(5000), "b": 10**5000}, False),
    "too deep for the daemon": ({"a": nested(200)}, True),
    "not JSON": ({"a": Json("{")}, True),
    "long name": ({"_" + "X" * 300 + "x": 1}, True),
    "large value": ({"a": "é" * (5 << 20)}, True),
    "many": ({f"k{number}": number for number in range(2000)}, True),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_no_extra_loses_the_record_or_its_other_extras(client: Client, name: str) -> None:
    extra, is_cut = AWKWARD[name]
    logger_with(Handler(client, strict=True)).warning("kept", extra={"user": "ada", **extra})
    (entry,) = client.read()
    assert (entry.message, entry.get("user")) == ("kept", "ada")
    assert (entry.get("EXTRA_CUT") is not None) == is_cut


def test_under_tight_limits_the_record_is_stored_without_extras(
    client: Client, daemon: Daemon
) -> None:
    daemon.restart("max_fields=12")
    logger_with(Handler(client, strict=True)).warning("kept", extra=AWKWARD["many"][0])
    (entry,) = client.read()
    assert entry.message == "kept"
    assert "max_fields" in str(entry.get("EXTRA_CUT"))
