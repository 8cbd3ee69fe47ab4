"""The bridge from the `logging` module."""

import logging
import os
import sys

from ._client import Client
from ._event import Event, Value, to_value

# Whatever else a record holds came from `extra`.
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_PRIORITIES = ((logging.CRITICAL, 2), (logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6))
_DEBUG_PRIORITY = 7


class Handler(logging.Handler):
    """Appends each record, and returns once it is durable.

    A failure goes to `handleError`, as with any handler. With `strict` it is raised instead, so
    that the program does not go on to do what it could not record.
    """

    def __init__(
        self,
        client: Client | None = None,
        *,
        stream: str = "default",
        identifier: str | None = None,
        strict: bool = False,
        level: int | str = logging.NOTSET,
    ) -> None:
        super().__init__(level)
        self._client = client or Client()
        self._stream = stream
        self._identifier = identifier or os.path.basename(sys.argv[0]) or "python"
        self._strict = strict

    def handle(self, record: logging.LogRecord) -> bool:
        # The base class holds a lock here, which would give each thread's record its own sync.
        passed = self.filter(record)
        if passed:
            # From Python 3.12 on, a filter may return another record.
            self.emit(passed if isinstance(passed, logging.LogRecord) else record)
        return bool(passed)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            self._client.append(self._event(record))
        except Exception:
            if self._strict:
                raise
            self.handleError(record)

    def close(self) -> None:
        self._client.close()
        super().close()

    def _event(self, record: logging.LogRecord) -> Event:
        reached = (priority for level, priority in _PRIORITIES if record.levelno >= level)
        fields: dict[str, object] = {
            "MESSAGE": self.format(record),
            "PRIORITY": str(next(reached, _DEBUG_PRIORITY)),
            "SYSLOG_IDENTIFIER": self._identifier,
            "LOGGER": record.name,
            "CODE_FILE": record.pathname,
            "CODE_LINE": str(record.lineno),
            "CODE_FUNC": record.funcName,
            "THREAD_NAME": record.threadName,
        }
        for name, value in vars(record).items():
            if name not in _STANDARD:
                fields[_field_name(str(name))] = _field_value(value)
        return Event(fields=fields, stream=self._stream)


def _field_name(name: str) -> str:
    """Keeps a name that belongs to the daemon behind a prefix, as `inkwal append` does."""
    reserved = name.startswith("_") and not any(letter.islower() for letter in name)
    return "ORIG" + name if reserved else name


def _field_value(value: object) -> Value:
    """A record is not lost for holding a `Decimal`, a date or NaN."""
    try:
        return to_value(value, default=str)
    except (TypeError, ValueError):
        return str(value)
