"""The closes of one symbol that a join keeps, and their stored form: a record a year."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

import msgspec

from volmodels.debt.months import first_day, latest_weekday, month_number, month_of, year_of
from volstream.messages.factor import FactorClose
from volstream.times import DAY, parse_time

_CLOSES_FOR_SPACING = 4
_SHORTEST_MONTH = 28
_DAILY_BARS_A_MONTH = 22


class StoredYear(msgspec.Struct):
    """The columns of `Closes`, for one calendar year. Days count from 1970."""

    days: list[int]
    counts_from: list[int]
    values: list[float]
    volatilities: list[float]
    suspect_days: list[int] = []


class Closes:
    """Oldest first.

    A weekly or monthly series is not waited for every day: its own spacing says when the next
    close is `due`. A close that arrives earlier is used only from that day, so a result is the
    same whether it had arrived or not.
    """

    def __init__(self, is_rate: bool) -> None:
        self._is_rate = is_rate
        self.days = array("q")
        self.counts_from = array("q")
        self.values = array("d")
        self.volatilities = array("d")  # yearly, about a month ahead; NaN without a forecast
        self._suspect_days: set[int] = set()
        self._changed_years: set[int] = set()

    def add(self, close: FactorClose) -> bool:
        """A correction replaces its day's close, or fills in a day that had none.

        False for an impossible price, and for any other old day: a message can be delivered twice.
        """
        day = parse_time(close.time) // DAY
        row = bisect_left(self.days, day)
        is_past = row < len(self.days)
        if (is_past and not close.correction) or not (self._is_rate or close.close > 0):
            return False
        if not is_past or self.days[row] != day:
            if is_past and not row:
                return False  # older than what is kept
            earliest = self.counts_from[row - 1] if is_past else self.due if row else day
            self.counts_from.insert(row, max(day, earliest))
            self.days.insert(row, day)
            self.values.insert(row, math.nan)
            self.volatilities.insert(row, math.nan)
        self.values[row] = close.close
        if close.annualized:
            self.volatilities[row] = self._volatility(close)
        (self._suspect_days.add if close.suspect else self._suspect_days.discard)(day)
        self._changed_years.add(_year(day))
        return True

    @property
    def due(self) -> int:
        """The first day that a future close can affect."""
        return max(self.counts_from[-1], self.days[-1] + self._spacing(len(self.days)))

    def count_on(self, day: int) -> int:
        """How many of the closes are known on `day`."""
        return bisect_right(self.counts_from, day)

    def is_suspect(self, day: int) -> bool:
        """Whether the latest close that is known on `day` is in doubt."""
        count = self.count_on(day)
        return count > 0 and self.days[count - 1] in self._suspect_days

    def is_stale(self, day: int, after_days: int | None) -> bool:
        count = self.count_on(day)
        spacing = self._spacing(count)
        allowed = spacing + spacing // 4 - 1 if after_days is None else after_days
        return latest_weekday(day) - self.days[count - 1] > allowed

    def forget(self, before_month: int, valued_through: int) -> None:
        """Drops whole years, but never the closes that give the latest value and the spacing."""
        needed = self.days[max(self.count_on(valued_through) - _CLOSES_FOR_SPACING, 0)]
        year = min(year_of(before_month), _year(needed))
        if count := bisect_left(self.days, _new_year(year)):
            self._changed_years.update(range(_year(self.days[0]), year))
            for column in (self.days, self.counts_from, self.values, self.volatilities):
                del column[:count]
            self._suspect_days = {day for day in self._suspect_days if day >= self.days[0]}

    def changes(self) -> dict[int, StoredYear | None]:
        """The years that changed since the last call; None for one that was dropped."""
        years, self._changed_years = sorted(self._changed_years), set()
        return {year: self._stored(year) for year in years}

    def _stored(self, year: int) -> StoredYear | None:
        rows = slice(*(bisect_left(self.days, _new_year(each)) for each in (year, year + 1)))
        if rows.start == rows.stop:
            return None
        return StoredYear(
            self.days[rows].tolist(),
            self.counts_from[rows].tolist(),
            self.values[rows].tolist(),
            self.volatilities[rows].tolist(),
            sorted(day for day in self._suspect_days if _year(day) == year),
        )

    def restore(self, years: Sequence[StoredYear]) -> None:
        for year in sorted(years, key=lambda year: year.days):
            self.days.extend(year.days)
            self.counts_from.extend(year.counts_from)
            self.values.extend(year.values)
            self.volatilities.extend(year.volatilities)
            self._suspect_days.update(year.suspect_days)

    def _spacing(self, count: int) -> int:
        """The fewest days between the last few of the first `count` closes."""
        if count < _CLOSES_FOR_SPACING:
            return 1
        recent = self.days[count - _CLOSES_FOR_SPACING : count]
        return min(_SHORTEST_MONTH, *(later - earlier for earlier, later in pairwise(recent)))

    def _volatility(self, close: FactorClose) -> float:
        daily = close.bar == "1d"
        sparse = daily and self._spacing(len(self.days)) > 4  # a monthly file read as daily bars
        if not close.annualized or close.difference != self._is_rate or sparse:
            return math.nan
        month = _DAILY_BARS_A_MONTH if daily else 1
        return close.annualized[min(close.annualized, key=lambda bars: abs(bars - month))]


def _year(day: int) -> int:
    return year_of(month_of(day))


def _new_year(year: int) -> int:
    return first_day(month_number(year, 1))
