"""Derives what the models see from closed bars: returns without gaps and seasonality."""

import math
from collections.abc import Iterable, Iterator

import msgspec

from volmodels.measures import parkinson_variance
from volmodels.model import Bar
from volstream.engine.clock.grid import Grid, Span
from volstream.engine.ingest.bars import ClosedBar
from volstream.engine.return_type import ReturnType

FLAT_BARS = 20  # unchanged closes in a row after which the models stop
_HUGE_RANGE = 1.25


class BarReturn(msgspec.Struct, gc=False):
    total: float  # since the previous close
    change: float  # the part that is published as the bar's return
    periods: int  # the bars that `change` spans
    gap: float | None  # the part that fell in a night or a weekend, if it is known
    is_informative: bool  # `change` says something about the variance of a bar


class PreviousClose(msgspec.Struct, gc=False):
    """What the next bar's return is measured from."""

    span: Span | None = None
    close: float = math.nan
    flat_bars: int = 0  # unchanged closes in a row, up to this one
    has_moved: bool = False  # the models have seen a bar

    def measure(self, bar: ClosedBar, grid: Grid, returns: ReturnType) -> BarReturn | None:
        """None for a series' first bar."""
        if self.span is None:
            return None
        distance, close = grid.distance(self.span, bar.span), self.close / bar.split
        total = returns.change(close, bar.close)
        # A stuck feed or a peg says nothing about the variance after it.
        is_stuck = total == 0 and (self.flat_bars + 1 >= FLAT_BARS or not self.has_moved)
        if distance.has_break and bar.open is not None:
            inside, gap = returns.change(bar.open, bar.close), returns.change(close, bar.open)
            return BarReturn(total, inside, 1, gap, not is_stuck)
        return BarReturn(total, total, distance.periods, None, not (is_stuck or distance.has_break))

    def advance(self, bar: ClosedBar, move: BarReturn | None) -> None:
        self.span, self.close = bar.span, bar.close
        if move:
            self.flat_bars = self.flat_bars + 1 if move.total == 0 else 0
            self.has_moved |= move.is_informative


def model_bar(
    bar: ClosedBar, move: BarReturn | None, grid: Grid, returns: ReturnType
) -> Bar | None:
    """The bar as the models see it; None if they skip it."""
    span, factor = bar.span, bar.seasonal_factor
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
    change = move.change / math.sqrt(move.periods * factor)
    return Bar(time, change, bar.close, realized, ranged, bar.features)


def model_bars(bars: Iterable[ClosedBar], grid: Grid, returns: ReturnType) -> Iterator[Bar]:
    previous = PreviousClose()
    for bar in bars:
        move = previous.measure(bar, grid, returns)
        previous.advance(bar, move)
        if seen := model_bar(bar, move, grid, returns):
            yield seen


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
