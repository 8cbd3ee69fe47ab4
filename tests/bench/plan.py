"""How much to measure, and what one run of appends is."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Plan:
    """What the flags chose."""

    work: Path
    rounds: int
    seconds: float
    events: int


@dataclass(frozen=True)
class Load:
    """Who appends, and what."""

    producers: int
    in_flight: int = 1
    size_bytes: int = 256

    def __str__(self) -> str:
        if self.in_flight > 1:
            return f"{self.producers} x {self.in_flight} in flight"
        return "1 producer" if self.producers == 1 else f"{self.producers} producers"


@dataclass(frozen=True)
class Result:
    """What a load achieved. Not every peer's tool gives latencies."""

    events: int
    per_second: float
    p99_us: float = float("nan")
    p999_us: float = float("nan")


LONE = Load(1)
CROWD = Load(64)
FLOOD = Load(4, 256)


def confirm(what: str, found: int, claimed: int) -> None:
    """Ends the benchmark unless a count that was read back is the one claimed."""
    if found != claimed:
        raise SystemExit(f"{what}: expected {claimed:,}, found {found:,}")
