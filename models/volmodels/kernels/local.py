"""Beleña's (2024) estimators of local variance, and the covariances that go with them.

They smooth over the future as well as the past: use them to describe a series, never to forecast
it or to score a forecast.

The smoothers are two-sided Nadaraya-Watson means, with weights exp(-(distance / width)^exponent).
Values have one row a point and one column a series. All columns share the weights.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.signal import fftconvolve
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from volmodels.errors import DataError
from volmodels.model import Floats

_CANDIDATES = 30
_WIDEST_IN_BARS = 3000
_NEGLIGIBLE_LOG_WEIGHT = 37  # below the precision of a double
_DISTANCES_AT_ONCE = 1_000_000

Method = Literal["m1", "m1-split", "m2"]
FEWEST_POINTS = 10


@dataclass(frozen=True)
class TimeSmoother:
    """Over evenly spaced bars, by FFT: O(N log N). Widths are in bars."""

    exponent: float

    def widths(self) -> Floats:
        return np.geomspace(1, _WIDEST_IN_BARS, _CANDIDATES)

    def mean(self, values: Floats, width: float, leave_out: bool = False) -> Floats:
        reach = int(min(width * _NEGLIGIBLE_LOG_WEIGHT ** (1 / self.exponent), len(values) - 1))
        weights = np.exp(-((np.abs(np.arange(-reach, reach + 1)) / width) ** self.exponent))
        if leave_out:
            weights[reach] = 0
        with_ones = np.column_stack([values, np.ones(len(values))])
        sums = fftconvolve(with_ones, weights[:, None], mode="same", axes=0)
        return np.asarray(sums[:, :-1] / sums[:, -1:])


@dataclass(frozen=True)
class InputSmoother:
    """Over points anywhere in D dimensions: O(N²D). Widths are in the units of the inputs."""

    exponent: float
    inputs: Floats  # one row a point

    def widths(self) -> Floats:
        """From half the usual gap between neighbours to the extent of all the points."""
        distinct = np.unique(self.inputs, axis=0)
        if len(distinct) < 2:
            raise DataError("The inputs never change, so there is nothing to smooth over.")
        gaps = KDTree(distinct).query(distinct, k=2)[0][:, 1]
        extent = np.linalg.norm(np.ptp(distinct, axis=0))
        return np.asarray(np.geomspace(np.median(gaps) / 2, extent, _CANDIDATES))

    def mean(self, values: Floats, width: float, leave_out: bool = False) -> Floats:
        means = np.empty_like(values)
        step = max(_DISTANCES_AT_ONCE // len(values), 1)
        for start in range(0, len(values), step):
            rows = slice(start, start + step)
            with np.errstate(over="ignore"):  # to a weight of zero
                logs = -((cdist(self.inputs[rows], self.inputs) / width) ** self.exponent)
            if leave_out:
                np.fill_diagonal(logs[:, rows], -np.inf)
            # Relative to the nearest point, or an isolated point's weights would all underflow.
            logs -= logs.max(axis=1, keepdims=True)
            weights = np.exp(logs, where=logs > -_NEGLIGIBLE_LOG_WEIGHT, out=np.zeros_like(logs))
            means[rows] = weights @ values / weights.sum(axis=1, keepdims=True)
        return means


Smoother = TimeSmoother | InputSmoother


def best_width(smoother: Smoother, values: Floats) -> float:
    """The candidate with the least squared leave-one-out error, each column in its own units."""
    spreads = values.std(axis=0)
    scaled = (values - values.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    widths = smoother.widths()
    errors = [np.mean((scaled - smoother.mean(scaled, w, leave_out=True)) ** 2) for w in widths]
    return float(widths[np.argmin(errors)])


@dataclass(frozen=True)
class LocalVariance:
    """Arrays have the shape of the values that were given."""

    trend: Floats
    residuals: Floats
    variance: Floats  # as estimated: only "m1-split" can make it negative
    trend_width: float
    variance_width: float
    smoother: Smoother  # of the variance

    @property
    def volatility(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(self.variance, 0)))

    def covariance(self) -> Floats:
        """The local covariance matrix of the columns at each point: smoothed e·eᵀ.

        The published formula smooths each residual on its own and then multiplies, which gives
        nearly zero. This one is positive semi-definite, and M2's variance is its diagonal.
        """
        residuals = _columns(self.residuals)
        count, columns = residuals.shape
        products = (residuals[:, :, None] * residuals[:, None, :]).reshape(count, -1)
        return self.smoother.mean(products, self.variance_width).reshape(count, columns, columns)

    def correlation(self) -> Floats:
        """The local correlation matrix at each point; NaN where a column is constant."""
        covariance = self.covariance()
        variances = np.diagonal(covariance, axis1=1, axis2=2)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = covariance / np.sqrt(variances[:, :, None] * variances[:, None, :])
        return np.asarray(np.clip(ratios, -1, 1))

    def autocovariance(self, lag: int) -> Floats:
        """Smoothed e[t]·e[t - lag], for t from `lag` on."""
        if not 0 <= lag < len(self.residuals) - 1:
            raise DataError(f"The lag must be from 0 to {len(self.residuals) - 2}, not {lag}.")
        products = self.residuals[lag:] * self.residuals[: len(self.residuals) - lag]
        smoother = self.smoother
        if isinstance(smoother, InputSmoother):
            smoother = replace(smoother, inputs=smoother.inputs[lag:])
        return smoother.mean(_columns(products), self.variance_width).reshape(products.shape)


def local_variance(
    values: Floats,
    inputs: Floats | None = None,
    *,
    method: Method = "m2",
    exponent: float = 2,
    variance_exponent: float | None = None,
    trend_width: float | None = None,
    variance_width: float | None = None,
) -> LocalVariance:
    """Var[y | x] at each point, where x is a row of `inputs`, or else the bar's number.

    With S for a kernel mean, the trend is f = S(y), and the variance is

    - "m1": S(y²) - f², with the trend's kernel;
    - "m1-split": the same, with a kernel of its own for y²;
    - "m2": S((y - f)²), with a kernel of its own.

    `values` and `inputs` are vectors, or have a row a point. Leave-one-out cross-validation
    chooses the widths that are not given.
    """
    columns = _columns(values)
    smoother = _smoother(columns, inputs, exponent)
    if any(x is not None and not 0 < x < np.inf for x in (trend_width, variance_width)):
        raise DataError("A kernel's width must be a number above zero.")
    if method == "m1" and (variance_width or variance_exponent):
        raise DataError("M1 has one kernel for trend and variance: m1-split and m2 have two.")
    second = _smoother(columns, inputs, variance_exponent or exponent)

    trend_width = trend_width or best_width(smoother, columns)
    centred = columns - columns.mean(axis=0)  # or a large level would cost M1 its precision
    centred_trend = smoother.mean(centred, trend_width)
    trend, residuals = centred_trend + columns.mean(axis=0), centred - centred_trend
    if method == "m1":
        variance_width = trend_width
        variance = np.maximum(smoother.mean(centred**2, trend_width) - centred_trend**2, 0)
    elif method == "m1-split":
        variance_width = variance_width or best_width(second, columns**2)
        variance = second.mean(columns**2, variance_width) - trend**2
    else:
        variance_width = variance_width or best_width(second, residuals**2)
        variance = np.maximum(second.mean(residuals**2, variance_width), 0)
    trend, residuals, variance = (x.reshape(np.shape(values)) for x in (trend, residuals, variance))
    return LocalVariance(trend, residuals, variance, trend_width, variance_width, second)


def _columns(values: Floats) -> Floats:
    table = np.asarray(values, dtype=float)
    return table[:, None] if table.ndim == 1 else table


def _smoother(values: Floats, inputs: Floats | None, exponent: float) -> Smoother:
    if len(values) < FEWEST_POINTS:
        raise DataError(f"A kernel estimate needs {FEWEST_POINTS} values, not {len(values)}.")
    if not 1 <= exponent <= 10:
        raise DataError(f"A kernel's exponent must be from 1 to 10, not {exponent:g}.")
    if not (np.isfinite(values).all() and (inputs is None or np.isfinite(inputs).all())):
        raise DataError("A kernel estimate needs finite values and inputs.")
    if inputs is None:
        return TimeSmoother(exponent)
    if len(inputs) != len(values):
        raise DataError(f"There are {len(values)} values but {len(inputs)} inputs.")
    return InputSmoother(exponent, _columns(inputs))
