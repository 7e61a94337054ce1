"""The variance of the gaps over nights and weekends that lie ahead of an intraday bar.

It is a learned multiple of the recent variance of a bar. The breaks ahead come from the calendar
or, where no hours are set, from the usual length of a session.
"""

import math
from collections.abc import Iterator, Sequence
from statistics import median_high

import msgspec

from volstream.engine.clock.grid import Grid, Span
from volstream.times import DAY, HOUR

_NIGHT, _WEEKEND = 0, 1
_FADE = 0.99
_PRIOR_GAPS = 3
_LARGEST = 25.0  # times the expected variance: one announcement must not mark every night
_SESSIONS_KEPT = 7
_LONGEST_SESSION = 6 * DAY


class Gaps(msgspec.Struct, array_like=True, gc=False):
    level: float = 0.0  # the forecast variance of a bar, smoothed over about a day
    # By night and weekend: fading sums of squared gaps over the level, and their counts.
    sums: list[float] = msgspec.field(default_factory=lambda: [0.0, 0.0])
    counts: list[float] = msgspec.field(default_factory=lambda: [0.0, 0.0])
    opened: int | None = None  # when this session began
    lengths: list[int] = []  # of the latest sessions

    def follow(self, volatility: float, bars_a_day: float) -> None:
        span = min(max(bars_a_day, 10), 400) if self.level else 1
        self.level += (volatility**2 - self.level) / span

    def add(self, before: Span, after: Span, square: float, grid: Grid, bars_a_day: float) -> None:
        """`square` is that of the gap between two bars."""
        if self.opened is not None:
            self.lengths = [*self.lengths, before.end - self.opened][-_SESSIONS_KEPT:]
        self.opened = after.start
        if self.level:
            kind = _NIGHT if grid.hours.trades_on(before.day + 1) else _WEEKEND
            ratio = min(square / self.level, _LARGEST * self._ratios(grid, bars_a_day)[kind])
            self.sums[kind] = _FADE * self.sums[kind] + ratio
            self.counts[kind] = _FADE * self.counts[kind] + 1

    def volatilities(
        self, span: Span, horizons: Sequence[int], grid: Grid, bars_a_day: float
    ) -> dict[int, float] | None:
        """Of the sum of the gaps within each horizon after a bar. None if there is no gap."""
        find = _calendar_breaks if grid.hours.strict else self._usual_breaks
        breaks = list(find(span, horizons[-1], grid))
        if not breaks or not self.level:
            return None
        ratios = self._ratios(grid, bars_a_day)
        return {
            h: math.sqrt(self.level * sum(ratios[kind] for bars, kind in breaks if bars < h))
            for h in horizons
        }

    def _ratios(self, grid: Grid, bars_a_day: float) -> tuple[float, float]:
        # Before any is seen, a stock's night is taken to have 40% of its session's variance.
        prior = bars_a_day * (0.4 if bars_a_day * grid.size.length < 20 * HOUR else 0.15)
        night = self._mean(_NIGHT, prior)
        return night, self._mean(_WEEKEND, 1.2 * night)

    def _mean(self, kind: int, prior: float) -> float:
        mean = (self.sums[kind] + _PRIOR_GAPS * prior) / (self.counts[kind] + _PRIOR_GAPS)
        return max(mean, prior / 1000)

    def _usual_breaks(self, span: Span, longest: int, grid: Grid) -> Iterator[tuple[int, int]]:
        if self.opened is None or not self.lengths:
            return
        usual, elapsed, length = median_high(self.lengths), span.end - self.opened, grid.size.length
        if usual > _LONGEST_SESSION or elapsed > 1.5 * usual:
            return
        left = max(usual - elapsed, 0)
        bars, day = math.ceil(left / length), grid.hours.local_day(span.end + left - 1)
        while bars < longest:
            following = grid.hours.next_trading_day(day)
            yield bars, _WEEKEND if following > day + 1 or usual > DAY else _NIGHT
            bars, day = bars + math.ceil(usual / length), following


def _calendar_breaks(span: Span, longest: int, grid: Grid) -> Iterator[tuple[int, int]]:
    """For each break within `longest` bars after a bar: the bars before it, and its kind."""
    hours, day, length = grid.hours, span.day, grid.size.length
    closes = hours.session(day)[1]
    bars = math.ceil((closes - span.end) / length)
    while bars < longest:
        following = hours.next_trading_day(day)
        opens, next_closes = hours.session(following)
        if opens > closes:
            yield bars, _WEEKEND if following > day + 1 else _NIGHT
        bars, day, closes = bars + math.ceil((next_closes - opens) / length), following, next_closes
