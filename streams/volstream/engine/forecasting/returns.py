"""What a bar says about one bar's variance, once nights and missing bars are taken out."""

import math
from collections.abc import Iterable, Iterator

import msgspec

from volmodels.model import Bar
from volstream.engine.clock.grid import Distance
from volstream.engine.intake.bars import Gathered, change_between

_PARKINSON = 4 * math.log(2)
_VAST_RANGE = 1.25


class Move(msgspec.Struct, gc=False):
    total: float  # from the last close
    change: float  # the part that is published as the bar's return
    periods: int  # the bars that `change` spans
    gap: float | None  # the part that a break holds, where it can be told apart
    is_telling: bool  # `change` says something about the variance of a bar
    realized_variance: float | None


def measure(bar: Gathered, last_close: float, distance: Distance, signed: bool) -> Move:
    total = change_between(last_close, bar.close, signed)
    realized = bar.realized_variance(signed)
    if distance.has_break and bar.has_open:
        inside = change_between(bar.open, bar.close, signed)
        return Move(total, inside, 1, change_between(last_close, bar.open, signed), True, realized)
    return Move(total, total, distance.periods, None, not distance.has_break, realized)


def model_bar(bar: Gathered, move: Move, time: int, factor: float, signed: bool) -> Bar:
    """`factor` is the variance at this time of day over that of an average bar."""
    realized = math.nan if move.realized_variance is None else move.realized_variance / factor
    ranged = math.nan
    if bar.has_range and bar.high > bar.low:
        ranged = change_between(bar.low, bar.high, signed) ** 2 / _PARKINSON / factor
        # A vast range that the bar's other prices do not bear out comes from a bad print.
        is_vast = not signed and bar.high > _VAST_RANGE * bar.low
        if is_vast and ranged > 10 * realized and ranged > 10 * move.change**2 / factor:
            ranged = math.nan
    change = move.change / math.sqrt(move.periods * factor)
    return Bar(time, change, bar.close, realized, ranged, bar.features)


def rough_variance(bar: Bar) -> float:
    """The squared return, steadied by the range where there is one."""
    square = bar.change**2
    return square if math.isnan(bar.range_variance) else (square + bar.range_variance) / 2


def in_other_units(bars: Iterable[Bar], signed: bool) -> Iterator[Bar]:
    """Bars of log returns as differences if `signed`, else the reverse, where there is one."""
    for bar in bars:
        if signed:
            change, scale = -bar.close * math.expm1(-bar.change), bar.close**2
        elif bar.close > max(bar.change, 0):
            change, scale = -math.log1p(-bar.change / bar.close), bar.close**-2
        else:
            continue
        variances = (bar.realized_variance * scale, bar.range_variance * scale)
        yield Bar(bar.time, change, bar.close, *variances, bar.features)
