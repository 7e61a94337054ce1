"""AR-M2 (Beleña, 2024): one autoregression for the trend, and one for its squared residuals."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from volmodels.errors import DataError
from volmodels.model import Floats

FEWEST_POINTS = 30
_HIGHEST_ORDER = 50
_HIGHEST_PERSISTENCE = 0.999
_FLOOR_SHARE = 0.01  # of the mean squared residual


@dataclass(frozen=True)
class AutoregressiveVariance:
    """f[t] = Σ a[i] y[t-i] and v[t] = c₀ + Σ c[i] (y - f)²[t-i]; coefficients start at lag 1."""

    trend_coefficients: Floats
    intercept: float
    variance_coefficients: Floats
    floor: float

    def trend(self, values: Floats) -> Floats:
        """For each bar, from those before it; NaN until there are enough."""
        return _predicted(values, self.trend_coefficients)

    def variance(self, values: Floats) -> Floats:
        """For each bar, from those before it; NaN until there are enough."""
        squares = (values - self.trend(values)) ** 2
        variance = self.intercept + _predicted(squares, self.variance_coefficients)
        return np.asarray(np.maximum(variance, self.floor))

    def forecast(self, values: Floats, bars: int) -> Floats:
        """The variance of each of the next residuals; forecasts replace unknown squares."""
        order = len(self.variance_coefficients)
        squares = list(((values - self.trend(values)) ** 2)[len(values) - order :])
        for step in range(bars):
            expected = self.intercept + self.variance_coefficients[::-1] @ squares[step:]
            squares.append(max(expected, self.floor))
        return np.array(squares[order:])


def fit_autoregressive(
    values: Floats,
    *,
    as_published: bool = False,
    trend_order: int | None = None,
    variance_order: int | None = None,
) -> AutoregressiveVariance:
    """Least squares; the spectral information criterion chooses the orders that are not given.

    As published, the variance has no intercept and no constraint, so it cannot revert to a level
    and may fall to the floor. Otherwise its coefficients are non-negative and sum to under 1,
    and no order is above BIC's.
    """
    needed = max(FEWEST_POINTS, 3 * ((trend_order or 0) + (variance_order or 0)))
    if len(values) < needed:
        raise DataError(f"AR-M2 needs {needed} values, not {len(values)}.")
    if not np.isfinite(values).all() or not np.ptp(values):
        raise DataError("AR-M2 needs finite values that are not all the same.")

    if trend_order is None:
        trend_order = _chosen_order(values, as_published)
    trend = _least_squares(_lags(values, trend_order), values[trend_order:])
    squares = (values - _predicted(values, trend))[trend_order:] ** 2
    level = float(squares.mean())
    if level <= 1e-24 * np.mean(values**2):
        raise DataError("The values follow an autoregression exactly, and leave no variance.")

    scaled = squares / level
    if variance_order is None:
        variance_order = _chosen_order(scaled if as_published else scaled - 1, as_published)
    lags, target = _lags(scaled, variance_order), scaled[variance_order:]
    if as_published:
        intercept, weights = 0.0, _least_squares(lags, target)
    else:
        solution = nnls(np.column_stack([np.ones(len(lags)), lags]), target)[0]
        intercept, weights = solution[0], solution[1:]
        if weights.sum() > _HIGHEST_PERSISTENCE:
            weights *= _HIGHEST_PERSISTENCE / weights.sum()
    return AutoregressiveVariance(trend, float(intercept * level), weights, _FLOOR_SHARE * level)


def spectral_order(errors: Floats) -> int:
    """The spectral information criterion (Martino et al., 2023), given each order's error from 0.

    Every penalty per parameter that could matter picks an order; this is their 95th percentile.
    """
    orders = np.arange(len(errors))
    steepest = np.max((errors[0] - errors[1:]) / orders[1:])
    if steepest <= 0:
        return 0
    penalties = steepest * (np.arange(10_000) + 0.5) / 10_000
    picks = np.argmin(errors + penalties[:, None] * orders, axis=1)
    return int(np.quantile(picks, 0.95, method="inverted_cdf"))


def _chosen_order(values: Floats, as_published: bool) -> int:
    highest = min(_HIGHEST_ORDER, len(values) // 5)
    # One QR factorisation gives the residual sum of squares of every order, on the same rows.
    table = np.column_stack([_lags(values, highest), values[highest:]])
    parts = np.asarray(np.linalg.qr(table, mode="r"))[:, -1] ** 2
    unexplained = np.cumsum(parts[::-1])[::-1]
    errors = len(table) * np.log(np.maximum(unexplained, np.finfo(float).tiny))
    if as_published:
        return spectral_order(errors)
    # The spectral criterion looks for an elbow. Noise has none, so it would pick dozens of lags.
    by_bic = int(np.argmin(errors + np.log(len(table)) * np.arange(len(errors))))
    return min(spectral_order(errors), by_bic)


def _least_squares(regressors: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(regressors, target)[0], dtype=float)


def _lags(values: Floats, order: int) -> Floats:
    """A row for each bar from `order` on: the values before it, newest first."""
    return sliding_window_view(values, order + 1)[:, :-1][:, ::-1]


def _predicted(values: Floats, coefficients: Floats) -> Floats:
    order = len(coefficients)
    return np.concatenate([np.full(order, np.nan), _lags(values, order) @ coefficients])
