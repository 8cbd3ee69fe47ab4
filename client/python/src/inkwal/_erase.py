"""Erasing events in two steps, so that exactly what was looked at is erased."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from . import _wire
from ._errors import Error, Reason
from ._event import kind_and_bytes
from ._query import Query, encode_query
from ._records import Cursor, Entry

_SAMPLE_EVENTS = 10
_RUNS_PER_REQUEST = 20_000
# Up to this many documents are looked up through the index. For more, their stream is scanned.
_FEW_DOCUMENTS = 64

Read: TypeAlias = Callable[[Query], Iterable[Entry]]
# Sends a request, and returns the content of the reply that has this name.
Ask: TypeAlias = Callable[[_wire.Request, str], Any]


@dataclass(frozen=True, kw_only=True)
class ErasurePlan:
    """The events that `Client.plan_erasure` selected. Later events are never among them.

    `seqs` has their sequence numbers, lowest first, and `sample` the first few that the query
    selected. `earlier_versions` counts those that are there only as earlier versions of a document.
    `prevents_downgrade` says that inkwal 0.1.0 could not open the journal afterwards.
    """

    seqs: tuple[int, ...]
    sample: tuple[Entry, ...]
    earlier_versions: int
    prevents_downgrade: bool
    _send: Callable[[bool], list[Any]] = field(repr=False)

    def erase(self) -> list[int]:
        """Erases the events permanently, and returns once they are in no file of the journal.

        It returns the sequence numbers of the erasure's records in `_journal`. After a failure,
        some of the events may be erased. It is safe to call this again.
        """
        return [part["record"] for part in self._send(False) if part.get("record")]


def plan(read: Read, ask: Ask, query: Query, reason: str) -> ErasurePlan:
    _check(query, reason)
    seqs: set[int] = set()
    sample: list[Entry] = []
    last: Cursor | None = None
    # For each stream, the last selected event about each of its documents.
    documents: dict[str, dict[bytes, int]] = {}
    for entry in read(query):
        if entry.event.stream == "_journal":
            continue
        if (key := _document_key(entry)) is not None:
            documents.setdefault(entry.event.stream, {})[key] = entry.seq
        seqs.add(entry.seq)
        last = entry.cursor
        if len(sample) < _SAMPLE_EVENTS:
            sample.append(entry)
    selected = len(seqs)
    for stream, keys in documents.items():
        seqs.update(_earlier_versions(read, ask, stream, keys))
    ordered = tuple(sorted(seqs))

    def send(dry_run: bool) -> list[Any]:
        """The oldest part goes first, so an interruption never brings back an older version."""
        request = {"last": str(last), "reason": reason, "dry_run": dry_run}
        return [ask({"Erase": {"seqs": part, **request}}, "Erased") for part in _parts(ordered)]

    return ErasurePlan(
        seqs=ordered,
        sample=tuple(sample),
        earlier_versions=len(seqs) - selected,
        prevents_downgrade=any(part.get("raises_format") for part in send(True)),
        _send=send,
    )


def _check(query: Query, reason: str) -> None:
    # These options only modify other conditions.
    bare = replace(query, case_sensitive=None, time_field=None, grep=query.grep or None)
    conditions: dict[str, Any] = encode_query(bare, follow=False)
    if query.reverse:
        raise Error(Reason.INVALID, "an erasure cannot go in reverse")
    if not conditions:
        raise Error(Reason.INVALID, "give a filter that says which events to erase")
    if "_journal" in conditions.get("streams", ()):
        raise Error(Reason.INVALID, "the daemon's own records in _journal cannot be erased")
    if not reason.strip():
        raise Error(Reason.INVALID, "an erasure needs a reason for its record")


def _document_key(entry: Entry) -> bytes | None:
    key = entry.get("DOC_KEY")
    return None if key is None or entry.get("DOC_OP") is None else kind_and_bytes(key)[1]


def _earlier_versions(read: Read, ask: Ask, stream: str, keys: dict[bytes, int]) -> Iterator[int]:
    if ask({"History": {"stream": stream}}, "History").get("own_only"):
        message = (
            "erasing a document also erases its earlier versions, and finding those needs the "
            f"right to read all of the stream {stream!r}"
        )
        raise Error(Reason.DENIED, message)
    match = [("DOC_KEY", key) for key in keys] if len(keys) <= _FEW_DOCUMENTS else []
    for entry in read(Query(streams=stream, match=match, max_seq=max(keys.values()))):
        if (key := _document_key(entry)) is not None and entry.seq < keys.get(key, 0):
            yield entry.seq


def _parts(seqs: Iterable[int]) -> Iterator[str]:
    """Writes rising numbers as in `3-5,9`, in parts that each fit in one request."""
    runs: list[list[int]] = []
    for seq in seqs:
        if runs and runs[-1][1] == seq - 1:
            runs[-1][1] = seq
        else:
            runs.append([seq, seq])
    for start in range(0, len(runs), _RUNS_PER_REQUEST):
        yield ",".join(f"{first}-{last}" for first, last in runs[start : start + _RUNS_PER_REQUEST])
