"""Derives what the models see from closed bars: returns without gaps, seasonality and events."""

import math
from collections.abc import Iterable, Iterator

import msgspec

from volmodels.measures import parkinson_variance
from volmodels.model import Bar
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.forecasting.unchanged import FLAT_BARS, Activity
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.return_type import ReturnType
from volstream.times import DAY

_HUGE_RANGE = 1.25
_SPLIT_RANGE, _WRONG_UNIT_RANGE = 1.4, 5.0  # of a bar that holds prices in two units


class BarReturn(msgspec.Struct, gc=False):
    base: float  # the previous close, adjusted for splits and dividends
    adjustment: float  # `base` over the previous close
    total: float  # since the previous close
    change: float  # the part that is published as the bar's return
    periods: int  # the bars that `change` spans
    traded_periods: int  # the same, counted from the last bar with trading
    gap: float | None  # the part that fell in a night or a weekend, if it is known
    has_break: bool
    is_idle: bool  # the close is unchanged because there was no trading
    is_informative: bool  # `change` says something about the variance of a bar


class PreviousClose(msgspec.Struct, gc=False):
    """What the next bar's return is measured from."""

    span: Span | None = None
    close: float = math.nan
    flat_bars: int = 0  # unchanged closes in a row, up to this one
    has_moved: bool = False  # the models have seen a bar
    high: float | None = None
    stale_bars: int = 0  # the latest without trading: the next return spans them too
    activity: Activity = msgspec.field(default_factory=Activity)

    def adjusted(self, split: float, dividend: float) -> float:
        close = self.close / split
        return close - dividend if dividend < close else close

    def measure(self, bar: ClosedBar, grid: Grid, returns: ReturnType) -> BarReturn | None:
        """None for a series' first bar."""
        if self.span is None:
            return None
        periods, has_break = grid.distance(self.span, bar.span)
        base = self.adjusted(bar.split, bar.dividend)
        adjustment = 1.0 if base == self.close else base / self.close
        total = returns.change(base, bar.close)
        is_idle = total == 0 and not self._has_traded(bar, grid)
        if has_break and bar.open is not None:
            change, gap = returns.change(bar.open, bar.close), returns.change(base, bar.open)
            return BarReturn(base, adjustment, total, change, 1, 1, gap, True, is_idle, not is_idle)
        traded, informs = periods + self.stale_bars, not (is_idle or has_break)
        return BarReturn(
            base, adjustment, total, total, periods, traded, None, has_break, is_idle, informs
        )

    def advance(self, bar: ClosedBar, move: BarReturn | None, grid: Grid) -> None:
        self.span, self.close, self.high = bar.span, bar.close, bar.high
        if move is None:
            return
        self.has_moved |= move.is_informative
        if move.total:
            self.activity.add(abs(move.total), self.flat_bars, move.traded_periods)
            self.flat_bars = self.stale_bars = 0
        elif not move.is_idle:
            self.flat_bars, self.stale_bars = self.flat_bars + 1, 0
        elif not _is_day_off(bar, grid):
            self.flat_bars += 1
            self.stale_bars = min(move.traded_periods, self.activity.longest_wait())

    def _has_traded(self, bar: ClosedBar, grid: Grid) -> bool:
        """For a bar whose close is unchanged."""
        if not self.has_moved or self.flat_bars + 1 >= FLAT_BARS:
            return False
        if bar.high != bar.low and bar.high != self.high:  # a filled row may copy the last range
            return True
        if self.stale_bars or _is_day_off(bar, grid):
            return False
        return self.flat_bars < self.activity.plausible_run()


def _is_day_off(bar: ClosedBar, grid: Grid) -> bool:
    return grid.size.length <= DAY and not grid.hours.trades_on(bar.day)


def repaired(bar: ClosedBar, returns: ReturnType) -> ClosedBar:
    """The bar with what was inferred about it applied."""
    is_marked = bar.unit != 1 or bar.inferred_split != 1
    has_two_units = False
    if bar.high is not None and bar.low is not None and bar.low > 0:
        if is_marked or bar.split != 1:
            has_two_units = bar.high > _SPLIT_RANGE * bar.low
        elif returns.is_log and bar.high > _WRONG_UNIT_RANGE * bar.low:
            # A true collapse ends far from where it began.
            has_two_units = 0.5 < bar.close / (bar.open or bar.close) < 2
    if not (is_marked or has_two_units):
        return bar
    unit, new = bar.unit, msgspec.structs.replace(bar, split=bar.split * bar.inferred_split)
    new.close /= unit
    new.open, new.high, new.low = (x and x / unit for x in (bar.open, bar.high, bar.low))
    if not returns.is_log:
        new.realized_variance = bar.realized_variance and bar.realized_variance / unit**2
        new.migrated = bar.migrated and (bar.migrated[0] / unit, bar.migrated[1] / unit**2)
    if has_two_units:
        new.open = new.high = new.low = new.realized_variance = None
    return new


def model_bar(
    bar: ClosedBar, move: BarReturn | None, grid: Grid, returns: ReturnType
) -> Bar | None:
    """The bar as the models see it; None if they skip it."""
    span, factor = bar.span, bar.seasonal_factor * bar.event_factor
    time = span.end if bar.day == span.day else grid.hours.session(bar.day)[1]
    realized = math.nan if bar.realized_variance is None else bar.realized_variance / factor
    if bar.migrated:
        return Bar(time, bar.migrated[0], bar.close, realized, bar.migrated[1], bar.features)
    if not (move and move.is_informative):
        return None
    ranged = math.nan
    if bar.high is not None and bar.low is not None and bar.high > bar.low:
        ranged = parkinson_variance(returns.change(bar.low, bar.high)) / factor
        # A huge range that the bar's other prices do not confirm comes from a bad print.
        is_huge = returns.is_log and bar.high > _HUGE_RANGE * bar.low
        if is_huge and ranged > 10 * realized and ranged > 10 * move.change**2 / factor:
            ranged = math.nan
    change = move.change / math.sqrt(move.traded_periods * factor)
    return Bar(time, change, bar.close, realized, ranged, bar.features)


def measured(
    bars: Iterable[ClosedBar], grid: Grid, returns: ReturnType
) -> Iterator[tuple[ClosedBar, BarReturn | None]]:
    """Each bar, repaired, with its return."""
    previous = PreviousClose()
    for received in bars:
        bar = repaired(received, returns)
        move = previous.measure(bar, grid, returns)
        previous.advance(bar, move, grid)
        yield bar, move


def in_other_units(bars: Iterable[ClosedBar], returns: ReturnType) -> Iterator[ClosedBar]:
    """Converts bars of the other return type, and drops those that have no log return."""
    for bar in bars:
        close = bar.close
        if not returns.allows(close if bar.low is None else bar.low):
            continue
        if bar.open is not None and not returns.allows(bar.open):
            bar.open = None
        scale = close**-2 if returns.is_log else close**2
        if bar.realized_variance is not None:
            bar.realized_variance *= scale
        if bar.migrated:
            change, ranged = bar.migrated
            if not returns.allows(close - change):
                continue
            change = (
                -math.log1p(-change / close) if returns.is_log else -close * math.expm1(-change)
            )
            bar.migrated = change, ranged * scale
        yield bar
