"""Converts returns to a price index, so that the engine can take them."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

from volstream.files.movement import MISSING_CODES
from volstream.files.options import Values
from volstream.messages.price import Price, Unreadable

INDEX_START = 100.0
_MAX_LOG_RETURN = 10


class ReturnIndex:
    """Compounds each symbol's returns. Its index is 100 one row before its first return."""

    def __init__(self, values: Values, start: str) -> None:
        """`start` is the time of the row before the first."""
        self._values = values
        self._previous: str | float = start
        self._levels: dict[str, float] = {}
        self.skipped = 0  # missing or impossible returns

    def convert(self, messages: Iterable[Price | Unreadable]) -> Iterator[Price | Unreadable]:
        for time, group in groupby(messages, lambda it: it.time if isinstance(it, Price) else None):
            if time is None:
                yield from group
            else:
                yield from self._at_one_time(it for it in group if isinstance(it, Price))
                self._previous = time

    def _at_one_time(self, messages: Iterable[Price]) -> list[Price]:
        starts, ends = [], []
        before: dict[str, float] = {}
        for message in messages:
            symbol, value = message.symbol, main_value(message)
            if value is None:  # a split notice, which a return already includes
                continue
            if (factor := growth_factor(value, self._values)) is None:
                self.skipped += 1
                continue
            if symbol not in self._levels:
                self._levels[symbol] = INDEX_START
                starts.append(at_level(Price(symbol, self._previous, bar=message.bar), message))
            # A bar that is repeated or corrected must not compound twice. Trades do.
            is_repeat = symbol in before and message.close is not None
            if not is_repeat:
                before[symbol] = self._levels[symbol]
            level = before[symbol] * factor
            if message.correction or not is_repeat:
                self._levels[symbol] = level
            end = Price(symbol, message.time, bar=message.bar, features=message.features)
            end.realized_variance, end.correction = message.realized_variance, message.correction
            ends.append(at_level(end, message, level))
        return starts + ends


def at_level(price: Price, like: Price, level: float = INDEX_START) -> Price:
    """Sets the level as a close if `like` has one, and otherwise as a trade."""
    setattr(price, "price" if like.close is None else "close", level)
    return price


def main_value(price: Price) -> float | None:
    if price.close is not None:
        return price.close
    return price.bid if price.price is None else price.price


def growth_factor(value: float, values: Values) -> float | None:
    """The new price over the old one. None for a missing or impossible return."""
    change = value / 100 if "percent" in values else value
    if "simple" in values:
        change = math.log1p(change) if change > -1 else math.nan
    is_valid = abs(change) < _MAX_LOG_RETURN and value not in MISSING_CODES
    return math.exp(change) if is_valid else None


def in_percent(values: Values) -> Values:
    return "simple-percent-returns" if "simple" in values else "percent-returns"
