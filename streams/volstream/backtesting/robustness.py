"""How far a ratio of mean losses depends on a few outcomes.

QLIKE has no upper bound, so one shock can outweigh years of bars. The median or a trimmed mean of
the losses is no cure: with fat tails, those statistics prefer forecasts that are much too low.
"""

import math

import numpy as np

from volmodels.model import Floats, Integers

PERIOD = 250  # outcomes: a year of daily bars
OUTLIER_DEVIATIONS = 5
_FEWEST_PERIODS = 3
_LARGE_CHANGE, _SMALL_CHANGE = math.log(1.2), math.log(1.02)


def median_ratio(losses: Floats, benchmark: Floats) -> float | None:
    """The median, over consecutive periods, of the ratio of their mean losses.

    Each mean keeps its shocks, so the forecast that this prefers is close to the true variance.
    """
    periods = len(losses) // PERIOD
    if periods < _FEWEST_PERIODS:
        return None
    starts = np.arange(periods) * len(losses) // periods
    own, other = np.add.reduceat(losses, starts), np.add.reduceat(benchmark, starts)
    return float(np.median(own / other)) if min(own.min(), other.min()) > 0 else None


def is_decisive(ratio: float, without: float) -> bool:
    """Whether the ratios differ by a factor of 1.2, or of 1.02 and on which forecast is better."""
    changes_winner = (ratio < 1) != (without < 1)
    return abs(math.log(ratio / without)) > (_SMALL_CHANGE if changes_winner else _LARGE_CHANGE)


def decisive_outlier(
    losses: Floats, benchmark: Floats, rows: Integers, outliers: Integers, horizon: int
) -> tuple[int, float] | None:
    """The outlier that changes the ratio most, if it is decisive, and the ratio without it.

    `rows` are the bars at which the scored forecasts were made. The return of bar t is a part of
    the outcomes of bars t - horizon to t - 1, and all of those are left out.
    """
    first, stop = np.searchsorted(rows, outliers - horizon), np.searchsorted(rows, outliers)
    own, other = (_sums_outside(each, first, stop) for each in (losses, benchmark))
    usable = (own > 0) & (other > 0)
    if not usable.any():
        return None
    ratio = float(losses.sum() / benchmark.sum())
    candidates = zip(outliers[usable].tolist(), (own[usable] / other[usable]).tolist(), strict=True)
    decisive = [(bar, without) for bar, without in candidates if is_decisive(ratio, without)]
    return max(decisive, key=lambda it: abs(math.log(it[1] / ratio)), default=None)


def _sums_outside(values: Floats, first: Integers, stop: Integers) -> Floats:
    """Summed from both ends, since subtracting a huge loss from the total would lose the rest."""
    before = np.append(0.0, np.cumsum(values))
    after = np.append(np.cumsum(values[::-1])[::-1], 0.0)
    return np.asarray(before[first] + after[stop])
