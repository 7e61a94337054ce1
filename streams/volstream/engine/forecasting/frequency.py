"""Learns the number of bars in a year, for a symbol whose trading hours are not set."""

import msgspec

from volstream.engine.clock.grid import Grid
from volstream.times import weekday

_DAYS_KEPT = 56
_ALL_DAYS = (1 << _DAYS_KEPT) - 1
_SAME_WEEKDAY = sum(1 << day for day in range(0, _DAYS_KEPT, 7))
_DAYS_A_YEAR = {5: 252, 6: 302, 7: 365}
_SPAN = 40  # days


class Frequency(msgspec.Struct, array_like=True, gc=False):
    day: int = -(1 << 31)  # the latest with trading
    traded: int = 0  # bit n is set if it traded n days before that
    days_a_week: int = 5
    days: int = 0  # that have ended
    bars_today: int = 0
    mean_bars: float = 0.0  # in a day; zero until that is known
    is_reported: bool = False

    def add(self, day: int, bars: int, follows_break: bool) -> None:
        """A bar with trading has closed. `bars` counts it, and those missing before it."""
        if day > self.day:
            if self.traded:
                self._end_day(follows_break)
            passed = day - self.day
            self.traded = (self.traded << passed | 1) & _ALL_DAYS if passed < _DAYS_KEPT else 1
            self.day, self.bars_today = day, 0
            if self.days_a_week > 5 or weekday(day) > 4:
                counts = [(self.traded >> n & _SAME_WEEKDAY).bit_count() for n in range(7)]
                self.days_a_week = max(sum(2 * count >= max(counts) for count in counts), 5)
        self.bars_today += bars

    def bars_a_day(self, grid: Grid) -> float:
        if not grid.size.intraday or not self.mean_bars:
            return grid.bars_a_day
        return max(self.mean_bars, self.bars_today) if self.days < 2 else self.mean_bars

    def bars_a_year(self, grid: Grid) -> float:
        return _DAYS_A_YEAR[self.days_a_week] * self.bars_a_day(grid)

    def _end_day(self, by_break: bool) -> None:
        # The feed may have started in the middle of its first day, which the second then replaces.
        if self.days or by_break:
            span = (self.days or 1) if self.days < _SPAN else _SPAN
            self.mean_bars += (self.bars_today - self.mean_bars) / span
        self.days += 1
