"""Why something was not done."""

import enum


class Reason(enum.IntEnum):
    """The kind of an `Error`, for a program to act on."""

    OTHER = 0
    PROTOCOL = 1
    INVALID = 2
    LIMIT = 3
    NO_SPACE = 4
    DENIED = 5
    UNAVAILABLE = 6
    KEY_CONFLICT = 7
    OUT_OF_ORDER = 8
    FORGOTTEN = 9
    DAMAGED = 10
    WRONG_JOURNAL = 11
    GONE = 12
    NOT_FOUND = 13
    TIMEOUT = 14
    UNSUPPORTED = 15
    QUOTA = 16
    SENDER_DENIED = 17

    @classmethod
    def _missing_(cls, value: object) -> "Reason":
        # A newer daemon may know more reasons.
        return cls.OTHER


class Error(Exception):
    """A failure, with a `reason` for programs and a `message` for people."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return self.message


class RefusedError(Error):
    """Nothing of the append is stored."""


class UnknownOutcomeError(Error):
    """The append may or may not be stored. Only a retry with the same key is safe."""


class QueryWarning(UserWarning):
    """A warning about a query or its answer, such as that some events lack the `time_field`."""


class LostEventsWarning(UserWarning):
    """A read passed over the events `first` to `last`, which a repair recorded as lost."""

    def __init__(self, first: int, last: int) -> None:
        super().__init__(first, last)
        self.first = first
        self.last = last

    def __str__(self) -> str:
        return f"events {self.first} to {self.last} were lost in a repair"
