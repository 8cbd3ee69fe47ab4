"""Client for inkwal, a journal that replies only once an event is durable.

Start at `Client`. An append returns a `Receipt`, or raises `RefusedError` or `UnknownOutcomeError`.
The names in `__all__` keep working in later releases. Those that start with `_` may change.
"""

from ._client import Client
from ._erase import ErasurePlan
from ._errors import (
    Error,
    LostEventsWarning,
    QueryWarning,
    Reason,
    RefusedError,
    UnknownOutcomeError,
)
from ._event import Event, Json, Value
from ._handler import Handler
from ._query import Group, Query
from ._records import Cursor, Entry, Receipt

__all__ = [
    "Client",
    "Cursor",
    "Entry",
    "ErasurePlan",
    "Error",
    "Event",
    "Group",
    "Handler",
    "Json",
    "LostEventsWarning",
    "Query",
    "QueryWarning",
    "Reason",
    "Receipt",
    "RefusedError",
    "UnknownOutcomeError",
    "Value",
]
