"""What the journal hands back: receipts, entries and cursors."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from ._event import Event, Fields, Value, first_value, kind_and_bytes

EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True, slots=True)
class Receipt:
    """Says that a batch is durable: `count` events from `seq` on, in the commit with this hash."""

    seq: int
    count: int
    commit_hash: bytes

    @property
    def seqs(self) -> range:
        """Each event's sequence number, in the batch's order."""
        return range(self.seq, self.seq + self.count)


@dataclass(frozen=True, slots=True)
class Cursor:
    """Names one event in one history of one journal. Save it with `str`, and `parse` it."""

    journal: bytes
    seq: int
    _commit: bytes

    @classmethod
    def parse(cls, text: str) -> "Cursor":
        """Reads what `str` and `inkwal --show-cursor` write."""
        parts = re.fullmatch(r"([0-9a-fA-F]{32})-([0-9]{1,20})-([0-9a-fA-F]{16})", text)
        if parts is None:
            raise ValueError(f"{text!r} is not a cursor")
        return cls(bytes.fromhex(parts[1]), int(parts[2]), bytes.fromhex(parts[3]))

    def __str__(self) -> str:
        return f"{self.journal.hex()}-{self.seq}-{self._commit.hex()}"


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    """A durable event, with its place, its time and the kernel's word on its sender."""

    event: Event
    cursor: Cursor
    time_us: int
    boot_id: bytes | None
    commit_hash: bytes
    sender: Fields

    @property
    def seq(self) -> int:
        """Its sequence number."""
        return self.cursor.seq

    @property
    def time(self) -> datetime:
        """The daemon's clock at its commit, in UTC. Clocks can step back."""
        return EPOCH + timedelta(microseconds=self.time_us)

    @property
    def message(self) -> str | None:
        """Its MESSAGE, else `message`, else `msg`, with U+FFFD for bytes that are not UTF-8."""
        for name in ("MESSAGE", "message", "msg"):
            if (value := self.event.get(name)) is not None:
                return kind_and_bytes(value)[1].decode(errors="replace")
        return None

    def get(self, name: str) -> Value | None:
        """The first value with this name, among the event's fields and then the sender's."""
        return first_value(self.event.fields + self.sender, name)
