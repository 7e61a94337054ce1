"""The provisional forecasts that a book has received since its last close.

Symbols send them in rounds, at multiples of `provisional_every`. A book is valued once a round is
complete, so that the two sides of a hedge have prices of about the same moment.
"""

from collections.abc import Collection, Mapping

import msgspec

from volstream.engine.join.daily import RECENT_DAYS
from volstream.messages.factor import FactorPreview
from volstream.times import DAY, parse_time


class Received(msgspec.Struct, array_like=True, gc=False):
    day: int
    time: int
    preview: FactorPreview


class Previews(msgspec.Struct):
    latest: dict[str, Received] = {}  # by symbol
    newest: int = 0  # the time of the latest from a symbol that is held
    expected: list[str] | None = None  # the symbols that ticked on the last day that had ticks
    is_unpublished: bool = False

    def is_new(self, preview: FactorPreview, valued_through: int) -> bool:
        """Raises `ValueError` for an invalid time."""
        known, time = self.latest.get(preview.symbol), parse_time(preview.as_of)
        is_open = parse_time(preview.time) // DAY > valued_through
        return is_open and (known is None or time > known.time)

    def starts_round(self, preview: FactorPreview, length: int) -> bool:
        return parse_time(preview.as_of) // length > self.newest // length

    def add(self, preview: FactorPreview, is_held: bool) -> None:
        time = parse_time(preview.as_of)
        self.latest[preview.symbol] = Received(parse_time(preview.time) // DAY, time, preview)
        if is_held:
            self.newest, self.is_unpublished = max(self.newest, time), True

    def is_complete(self, held: Collection[str], length: int) -> bool:
        """Whether every held symbol that is known to tick has reported in the newest round."""
        start = self.newest // length * length
        if any(each.time < start and symbol in held for symbol, each in self.latest.items()):
            return False
        expected = held if self.expected is None else self.expected
        return all(symbol in self.latest or symbol not in held for symbol in expected)

    def after(self, day: int, symbols: Collection[str]) -> dict[str, FactorPreview]:
        """None from long after the day: the book is then in a backfill."""
        return {
            symbol: each.preview
            for symbol, each in self.latest.items()
            if symbol in symbols and day < each.day <= day + RECENT_DAYS
        }

    def as_of(self, used: Mapping[str, FactorPreview]) -> str:
        return max((self.latest[symbol] for symbol in used), key=lambda it: it.time).preview.as_of

    def forget(self, valued_through: int) -> bool:
        """False if there was nothing to forget."""
        if not self.latest:
            return False
        self.expected = sorted(self.latest)
        self.latest = {s: each for s, each in self.latest.items() if each.day > valued_through}
        return True
