"""What the commit protocol needs of the computation that it runs on one partition."""

from collections.abc import Mapping, Sequence
from typing import Protocol

from volstream.messages.output import Message


class Record(Protocol):
    @property
    def offset(self) -> int: ...

    @property
    def value(self) -> bytes | None: ...


class Stage(Protocol):
    """`now` is the wall clock in microseconds since 1970: a stage has no clock of its own."""

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """Take up what `changes` gave, on a new stage. Returns notices of damaged records.

        Raises `UserError` for state in a newer format.
        """

    def process(self, records: Sequence[Record], now: int) -> list[Message]:
        """Take in the next records. Bad input gives a `Rejected` message, never an exception."""

    def advance(self, now: int) -> list[Message]:
        """Let deadlines pass. Call it about once a second, and only with no input waiting."""

    def changes(self) -> dict[str, bytes | None]:
        """The stored records that changed since the last call; None deletes one."""
