"""What forecasts are scored against, and the naive forecasts that need no model.

Every result has a value for each bar of `returns`, which is NaN where its window does not fit.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chndtrix

from volmodels.model import Floats


def forward_sum(values: Floats, horizon: int) -> Floats:
    """At t, the sum of the values of bars t + 1 to t + horizon."""
    sums = np.full(len(values), np.nan)
    if len(values) > horizon:
        sums[:-horizon] = sliding_window_view(values[1:], horizon).sum(axis=1)
    return sums


def historical_variance(returns: Floats, window: int) -> Floats:
    """At t, the mean squared return of the last `window` bars, or of all while there are fewer.

    Where they are all zero it is the mean of every bar so far, so that QLIKE stays finite.
    """
    squares, seen = returns**2, np.arange(1, len(returns) + 1)
    recent = np.convolve(squares, np.ones(window))[: len(returns)] / np.minimum(seen, window)
    return np.where(recent > 0, recent, np.cumsum(squares) / seen)


def trailing_volatility(returns: Floats, window: int) -> Floats:
    """At t, the standard deviation (divisor `window` - 1) of the last `window` returns."""
    deviations = np.full(len(returns), np.nan)
    if len(returns) >= window:
        deviations[window - 1 :] = sliding_window_view(returns, window).std(axis=1, ddof=1)
    return deviations


def median_next_volatility(returns: Floats, next_variance: Floats, window: int) -> Floats:
    """At t, the median of bar t + 1's trailing volatility, if that bar's return is normal.

    All but one of its returns are known at t. With their mean m and sum of squares S about it,
    the new sum of squares is S + (r - m)²(window - 1)/window, which rises with |r - m|.
    """
    medians = np.full(len(returns), np.nan)
    if len(returns) >= window - 1:
        known = sliding_window_view(returns, window - 1)
        deviation = np.sqrt(next_variance[window - 2 :])
        distance = deviation * _median_distance(np.abs(known.mean(axis=1)) / deviation)
        medians[window - 2 :] = np.sqrt(known.var(axis=1) + distance**2 / window)
    return medians


def _median_distance(offsets: Floats) -> Floats:
    """The median of |z - offset| for a standard normal z; from a table, as the inverse is slow."""
    grid = np.linspace(0, 4, 801)
    beyond_offset = np.sqrt(chndtrix(0.5, 1, grid**2)) - grid
    return np.asarray(offsets + np.interp(offsets, grid, beyond_offset))
