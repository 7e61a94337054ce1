"""The kernel estimators made causal: the value at a bar uses that bar and those before it."""

import math
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from volmodels.errors import DataError
from volmodels.model import Floats

_WIDTHS = np.geomspace(1, 300, 40)
_FLOOR_SHARE = 0.01  # of the mean square


def one_sided_variance(
    values: Floats, width: float, exponent: float = 1, method: Literal["m1", "m2"] | None = None
) -> Floats:
    """A forecast of the next bar's variance. With exponent 1 it is a normalised EWMA.

    Without a `method` the mean is taken as zero, as suits returns. M2 measures each value from
    the mean of those before it.
    """
    if method is None:
        return _mean(values**2, width, exponent)
    means = _mean(values, width, exponent)
    if method == "m1":
        return np.asarray(np.maximum(_mean(values**2, width, exponent) - means**2, 0))
    return _mean((values - np.concatenate([[0], means[:-1]])) ** 2, width, exponent)


def best_forecasting_width(returns: Floats, exponent: float = 1) -> float:
    """The width with the lowest one-step QLIKE. Leave-one-out would use future data."""
    floor, skipped = _FLOOR_SHARE * np.mean(returns**2), min(22, len(returns) // 2)
    if not floor > 0:
        raise DataError("The values are all zero, and have no variance to forecast.")

    def loss(width: float) -> float:
        variance = np.maximum(one_sided_variance(returns[:-1], width, exponent), floor)
        return float(np.mean((np.log(variance) + returns[1:] ** 2 / variance)[skipped:]))

    return float(min(_WIDTHS, key=loss))


def _mean(values: Floats, width: float, exponent: float) -> Floats:
    if exponent == 1:
        weights, feedback = np.ones(1), [1, -math.exp(-1 / width)]
    else:
        ages = np.arange(math.ceil(width * 20 ** (1 / exponent)))
        weights, feedback = np.exp(-((ages / width) ** exponent)), [1]
    total, weight = lfilter(weights, feedback, [values, np.ones(len(values))])
    return np.asarray(total / weight)
