"""Log records become events."""

import logging
import os
from decimal import Decimal
from pathlib import Path

import pytest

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
