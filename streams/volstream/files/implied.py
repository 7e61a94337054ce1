"""Joins one series of implied volatility, such as the VIX, to the prices of every symbol."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import median

from volstream.errors import UserError
from volstream.files.options import Notify, ReadOptions
from volstream.files.series import read_series
from volstream.messages.price import Price, Unreadable
from volstream.times import DAY, MINUTE, is_date, parse_time

_OLDEST = 4 * DAY  # a value is carried over a long weekend, and no further
_LEAST_PERCENT = 1.5


class ImpliedSeries:
    """A value or a close that has only a date is taken as known at the end of that day in UTC."""

    def __init__(self, path: Path, lag_days: int, notify: Notify) -> None:
        series = read_series(path, ReadOptions(values="levels"), notify)
        if series.times is None:
            raise UserError(f"{path} has no dates, so it cannot be joined to the prices.")
        if (usual := median(series.values)) <= 0:
            raise UserError(
                f"{path} is not an implied volatility: most of its values are not positive."
            )
        scale = 100 if usual > _LEAST_PERCENT else 1
        self._values = [value / scale for value in series.values]
        self._known_from = [_known_at(time) + lag_days * DAY for time in series.times]
        self._name, self._notify = path.name, notify
        notice = f"  joined as the implied volatility, in {'percent' if scale > 1 else 'decimals'}"
        if not lag_days and is_date(series.times[0]):
            notice += "; if it closes after the prices of the same date, give --implied-lag 1"
        notify(notice)

    def join(self, prices: Iterable[Price | Unreadable]) -> Iterator[Price | Unreadable]:
        """Replaces the prices' own. Only one tick a minute gets it: the rest keep the fast path."""
        minutes: dict[str, int] = {}
        has_joined = False
        for price in prices:
            if isinstance(price, Price) and not price.is_event:
                price.implied_volatility = self._value_for(price, minutes)
                has_joined |= price.implied_volatility is not None
            yield price
        if not has_joined:
            self._notify(f"{self._name} has no value at the time of any price.")

    def _value_for(self, price: Price, minutes: dict[str, int]) -> float | None:
        try:
            moment = _known_at(price.time)
        except (ValueError, OverflowError):
            return None  # the engine says what is wrong with it
        if price.close is None:
            is_tick = price.price is not None or price.bid is not None
            if not is_tick or minutes.get(price.symbol) == moment // MINUTE:
                return None
            minutes[price.symbol] = moment // MINUTE
        at = bisect_right(self._known_from, moment) - 1
        return self._values[at] if at >= 0 and moment - self._known_from[at] <= _OLDEST else None


def _known_at(time: str | float) -> int:
    return parse_time(time) + (DAY - 1 if is_date(time) else 0)
