"""Converts returns to a price index, so that the engine can take them.

Each file's returns become growth factors. Those of all files are then compounded together, because
several files may hold parts of one series.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby

from volstream.files.movement import MISSING_CODES
from volstream.files.options import Notify, StoredClose, Values
from volstream.files.wording import pluralize
from volstream.messages.price import Price, Unreadable

INDEX_START = 100.0
_MAX_LOG_RETURN = 10


class _Start(Price, kw_only=True):
    """Has the time of the row before a symbol's first return."""

    first: Price


def growth_factors(
    messages: Iterable[Price | Unreadable], values: Values, start: str, warn: Notify
) -> Iterator[Price | Unreadable]:
    """The input of `compound`. `start` is the time of the row before the first."""
    previous: str | float = start
    started: set[str] = set()
    skipped = 0
    for time, group in groupby(messages, _time_of):
        if time is None:
            yield from group
            continue
        factors = []
        for message in group:
            # A return already includes the splits that have notices of their own.
            if not isinstance(message, Price) or (value := main_value(message)) is None:
                continue
            if (factor := _growth_factor(value, values)) is None:
                skipped += 1
                continue
            if message.symbol not in started:
                started.add(message.symbol)
                yield _Start(message.symbol, previous, first=message)
            factors.append(_with_value(message, factor))
        yield from factors
        previous = time
    if skipped:
        warn(f"skipped {pluralize(skipped, 'missing or impossible return')}.")


def compound(
    factors: Iterable[Price | Unreadable], stored_close: StoredClose
) -> Iterator[Price | Unreadable]:
    """Each symbol's index continues from its stored close, or else starts at 100."""
    levels: dict[str, float] = {}
    latest: dict[str, tuple[str | float, float]] = {}  # the time, and the level before it
    for message in factors:
        if isinstance(message, Unreadable) or message.is_event:
            yield message
        elif not isinstance(message, _Start):
            symbol = message.symbol
            time, before = latest.get(symbol, (None, 0))
            # A bar that is repeated or corrected must not compound twice. Trades do.
            is_repeat = time == message.time and message.close is not None
            if not is_repeat:
                latest[symbol] = _, before = message.time, levels[symbol]
            level = before * (main_value(message) or 0)
            if message.correction or not is_repeat:
                levels[symbol] = level
            yield _with_value(message, level)
        elif message.symbol not in levels:
            first = message.first
            level, time = stored_close(first) or (INDEX_START, message.time)
            levels[first.symbol] = level
            # Repeating the stored close shows that a changed first return is no change of scale.
            if time is not None:
                yield _with_value(
                    Price(first.symbol, time, close=first.close, bar=first.bar), level
                )


def _time_of(message: Price | Unreadable) -> str | float | None:
    return message.time if isinstance(message, Price) and not message.is_event else None


def _with_value(like: Price, value: float) -> Price:
    """A close if `like` has one, and otherwise a trade. The fields in other units are left out."""
    price = Price(like.symbol, like.time, bar=like.bar, features=like.features)
    price.realized_variance, price.correction = like.realized_variance, like.correction
    price.implied_volatility = like.implied_volatility
    setattr(price, "price" if like.close is None else "close", value)
    return price


def main_value(price: Price) -> float | None:
    if price.close is not None:
        return price.close
    return price.bid if price.price is None else price.price


def _growth_factor(value: float, values: Values) -> float | None:
    """The new price over the old one. None for a missing or impossible return."""
    change = value / 100 if "percent" in values else value
    if "simple" in values:
        change = math.log1p(change) if change > -1 else math.nan
    is_valid = abs(change) < _MAX_LOG_RETURN and value not in MISSING_CODES
    return math.exp(change) if is_valid else None


def in_percent(values: Values) -> Values:
    return "simple-percent-returns" if "simple" in values else "percent-returns"
