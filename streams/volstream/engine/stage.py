"""A stage: the computation that runs on one partition of a topic."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from volstream.messages.envelope import Envelope
from volstream.messages.output import Message

Input = TypeVar("Input")

# Takes a key that names the kind of problem, and a sentence for the operator.
Log = Callable[[str, str], None]


class Stage(Protocol[Input]):
    """`now` is the wall clock in microseconds since 1970: a stage has no clock of its own."""

    counts: Counter[str]  # of prices, by outcome; empty for a stage that reads none

    def restore(self, stored: Mapping[str, bytes]) -> list[Message]:
        """Loads what `changes` gave into a new stage. Returns notices of damaged records.

        Raises `UserError` for state in a newer format.
        """

    def process(self, envelopes: Sequence[Envelope[Input]], now: int) -> list[Message]:
        """Processes the next input. Bad input gives a `Rejected` message, never an exception."""

    def advance(self, now: int) -> list[Message]:
        """Handles expired deadlines. Call it about once a second, when no input is waiting."""

    def finish(self, now: int) -> list[Message]:
        """The input has ended: stops waiting for more."""

    def changes(self) -> dict[str, bytes | None]:
        """The stored records that changed since the last call; None deletes one."""


@dataclass(slots=True)
class Context:
    """What the parts of a stage share: its log, the current call's clock, and its output so far."""

    log: Log
    now: int = 0
    output: list[Message] = field(default_factory=list)

    def begin(self, now: int) -> list[Message]:
        """Starts a call, and returns the list that collects its output."""
        self.now, self.output = now, []
        return self.output
