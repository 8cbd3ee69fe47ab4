"""The bridge from the `logging` module."""

import copy
import logging
import os
import sys
from contextlib import suppress
from datetime import UTC, datetime

from ._client import Client
from ._errors import Reason, RefusedError
from ._event import Event, Value, kind_and_bytes, to_value

# Whatever else a record holds came from `extra`.
_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_PRIORITIES = ((logging.CRITICAL, 2), (logging.ERROR, 3), (logging.WARNING, 4), (logging.INFO, 6))
_DEBUG_PRIORITY = 7
# No `extra` can replace these fields.
_PROTECTED = ("MESSAGE", "LOG_TIME", "EXTRA_CUT")
# What is kept of the extras once the daemon has refused them whole.
_CUT_COUNT, _CUT_NAME_BYTES, _CUT_VALUE_BYTES = 100, 100, 1000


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
            self._append(record)
        except Exception:
            if self._strict:
                raise
            self.handleError(record)

    def close(self) -> None:
        self._client.close()
        super().close()

    def _append(self, record: logging.LogRecord) -> None:
        """Stores the record with its extras, or else with as much of them as the daemon takes."""
        own = self._own_fields(record)
        extras = {
            _field_name(name): _field_value(value)
            for name, value in vars(record).items()
            if name not in _STANDARD
        }
        refusal = self._try(own | extras)
        if refusal and extras:
            own["EXTRA_CUT"] = refusal.message
            refusal = self._try(own | _cut(extras)) and self._try(own)
        if refusal:
            raise refusal

    def _try(self, fields: dict[str, Value]) -> RefusedError | None:
        """Returns a refusal that the fields may have caused, and raises any other failure."""
        try:
            self._client.append(Event(fields=fields, stream=self._stream))
        except RefusedError as refusal:
            if refusal.reason not in (Reason.INVALID, Reason.LIMIT):
                raise
            return refusal
        return None

    def _own_fields(self, record: logging.LogRecord) -> dict[str, Value]:
        if "getMessage" in vars(record):  # An extra of this name hides the record's method.
            record = copy.copy(record)
            del vars(record)["getMessage"]
        reached = (priority for level, priority in _PRIORITIES if record.levelno >= level)
        fields = {
            "MESSAGE": self.format(record),
            "PRIORITY": str(next(reached, _DEBUG_PRIORITY)),
            "SYSLOG_IDENTIFIER": self._identifier,
            "LOGGER": record.name,
            "CODE_FILE": record.pathname,
            "CODE_LINE": str(record.lineno),
            "CODE_FUNC": record.funcName,
            "THREAD_NAME": record.threadName,
        }
        # A record that was made by hand may have no valid time.
        with suppress(TypeError, ValueError, OverflowError, OSError):
            created = datetime.fromtimestamp(record.created, UTC)
            fields["LOG_TIME"] = f"{created:%Y-%m-%dT%H:%M:%S.%fZ}"
        return {name: _field_value(value) for name, value in fields.items()}


def _field_name(key: object) -> str:
    """Keeps a name that is not the program's to set behind a prefix, as `inkwal append` does."""
    name = _text(key).encode(errors="backslashreplace").decode()
    if name in _PROTECTED:
        return "ORIG_" + name
    reserved = name.startswith("_") and not any(letter.islower() for letter in name)
    return "ORIG" + name if reserved else name


def _field_value(value: object) -> Value:
    """A record is not lost for holding a `Decimal`, a date, NaN or an object that is broken."""
    with suppress(Exception):
        converted = to_value(value, default=_text)
        kind_and_bytes(converted)  # It raises for a `Json` that has no UTF-8 form.
        return converted
    return _text(value)


def _text(value: object) -> str:
    with suppress(Exception):
        return str(value)
    return f"<unprintable {type(value).__name__}>"


def _cut(extras: dict[str, Value]) -> dict[str, Value]:
    """The first extras, as text, with the start of each name and value."""
    cut: dict[str, Value] = {}
    for name, value in list(extras.items())[:_CUT_COUNT]:
        short_name = name.encode()[:_CUT_NAME_BYTES].decode(errors="ignore")
        data = kind_and_bytes(value)[1][:_CUT_VALUE_BYTES]
        cut[_field_name(short_name)] = data.decode(errors="surrogateescape")
    return cut
