"""Interest rates in the live scenarios: a yield curve, or one rate on its own.

A curve has the level, slope and curvature of Diebold and Li (2006); one rate has only a level.
Each month, these factors move for three reasons:

- Slope and curvature revert to their means in the sample, at the speed at which the curve rolls
  towards its forward curve. So rates follow the forwards, less the sample's term premium.
- The short rate has momentum, a damped trend: its move is g + e, and then g' = 0.85g + αe. The
  trend moves each factor by its regression on the short rate. Each path has its own α, drawn by
  likelihood.
- Shocks, whose variance is in proportion to today's level of rates, as in CIR.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volmodels.compiled import compiled, inner
from volmodels.debt.cir import shift_for
from volmodels.debt.curves import YieldCurve
from volmodels.debt.market import RiskFactor
from volmodels.debt.process import MIN_MONTHS, Shocks, Steps
from volmodels.debt.scenarios import Simulation, align_with_sample, observed_values
from volmodels.model import Floats, Integers

_DECAY = 0.07  # λ, a month: slope and curvature have a half-life of ten months
# The expected change in a month of level, slope and curvature, for a unit above their means. The
# level's mean is today's, with a half-life of five years: this only limits its spread.
_REVERSION = np.array([[0.5 ** (1 / 60), 0, 0], [0, 1, _DECAY], [0, 0, 1]])
_REVERSION = _REVERSION * [[1], [math.exp(-_DECAY)], [math.exp(-_DECAY)]] - np.eye(3)
_SHORT_RATE_YEARS = 0.25
_TREND_DAMPING = 0.85
_TREND_GAINS = np.linspace(0.0, 0.5, 6)  # the values of α
_VARIANCE_RATIOS = (0.75, 9.0)  # bounded: a policy rate is flat between its changes
# Of the covariance, towards parallel moves: a short rate can be flat for years, and then move.
_SHRINKAGE = 0.2
_ROOM_BELOW = 0.0025  # the default lower bound is this far below zero, or the lowest rate seen
_RIDGE = np.array([1e-12, 1e-3, 1e-3])  # for the months with fewer than three tenors


class _RatePaths(NamedTuple):
    change: Floats  # of each factor since today: (factors, paths)
    trend: Floats  # g
    gain: Floats  # α


class _RateStep(NamedTuple):
    """The first three are for the step's length."""

    drift: Floats  # by factor
    reversion: Floats
    betas: Floats  # each factor's move for a unit of trend
    damping: float
    root: Floats  # of the covariance of the shocks
    short: Floats  # the short rate's loadings: (1, factors)
    loadings: Floats  # (simulated tenors, factors)
    today: Floats  # by simulated tenor
    lower_bound: float


def curve_of_one_rate(factor: RiskFactor) -> YieldCurve:
    return YieldCurve(
        currency=factor.name,
        maturities=np.array([_SHORT_RATE_YEARS]),
        yield_type="par",
        days=factor.days[-1:],
        closes=factor.closes[-1:, None],
        month_ends=factor.month_ends[:, None],
        volatilities=np.array([factor.volatility], np.float64),
        lower_bound=factor.lower_bound,
    )


def lower_bound(curve: YieldCurve, simulation: Simulation) -> float:
    """No simulated rate of the curve goes below this."""
    today = float(np.nanmin(curve.recent_closes[-1]))
    if curve.lower_bound is not None:
        return min(curve.lower_bound, today)
    lowest = np.nanmin(simulation.sample(curve.month_ends), initial=min(today, 0))
    return float(lowest) - _ROOM_BELOW


class RateProcess:
    """Simulates `factors`, which are tenors of `curve`. Each starts from its own close."""

    _trends: Floats  # today's, for each α

    def __init__(
        self, curve: YieldCurve, factors: Sequence[RiskFactor], simulation: Simulation, steps: Steps
    ) -> None:
        self.factors, self._lengths, self._curve = factors, steps.lengths, curve
        self.lower_bound = lower_bound(curve, simulation)
        self._size = size = min(3, len(curve.maturities))
        self._today = np.array([factor.value for factor in factors])
        self._outputs = self._loadings([(each.tenor_of or ("", 0.0))[1] for each in factors])
        self._tenors = self._loadings(curve.maturities)
        self._short = self._loadings([_SHORT_RATE_YEARS])[0]

        sample = simulation.sample(curve.month_ends)
        name = f"the {curve.currency} curve" if factors[0].tenor_of else factors[0].name
        # The last row is today, and the last change is that of the month so far.
        yields = np.vstack((observed_values(name, sample, MIN_MONTHS), curve.recent_closes[-1]))
        states, changes = self._regress(yields), self._regress(np.diff(yields, axis=0))
        gaps = states - states[:-1].mean(axis=0)
        gaps[:, 0] = 0.0
        drifts = gaps @ _REVERSION[:size, :size].T
        self._drift = drifts[-1]

        heights = np.nanmean(yields, axis=1) + shift_for(yields[~np.isnan(yields)])
        surprises = (changes[:-1] - drifts[:-2]) * np.sqrt(heights[-1] / heights[:-2, None])
        residuals = self._fit_trend(surprises)
        if steps.lengths[0]:
            elapsed = 1 - steps.lengths[0]
            so_far = self._short @ (changes[-1] - elapsed * drifts[-2]) - elapsed * self._trends
            self._trends = _TREND_DAMPING**elapsed * self._trends + _TREND_GAINS * so_far
        self.innovations = align_with_sample(self._fit_shocks(residuals, steps), sample)

    def start(self, errors: Floats) -> None:
        paths = errors.shape[1]
        counts = np.diff(np.round(np.cumsum(self._likelihoods) * paths), prepend=0).astype(int)
        chosen = np.repeat(np.arange(len(counts)), counts)[_shuffled(paths)]
        self._paths = _RatePaths(np.zeros_like(errors), self._trends[chosen], _TREND_GAINS[chosen])

    def step(self, row: int, shocks: Shocks, average: Floats, end: Floats) -> None:
        length = self._lengths[row]
        step = _RateStep(
            drift=length * self._drift,
            reversion=length * _REVERSION[: self._size, : self._size],
            betas=length * self._betas,
            damping=_TREND_DAMPING**length,
            root=self._scales[row] * self._root,
            short=self._short[None],
            loadings=self._outputs,
            today=self._today,
            lower_bound=self.lower_bound,
        )
        _step_rates(self._paths, step, shocks, average, end)

    def _loadings(self, years: Sequence[float] | Floats) -> Floats:
        """(maturities, factors). Outside the quoted tenors, the curve is flat."""
        tenors = self._curve.maturities
        decay = _DECAY * 12 * np.clip(years, tenors[0], tenors[-1])
        slope = -np.expm1(-decay) / decay
        return np.column_stack((np.ones(len(decay)), slope, slope - np.exp(-decay))[: self._size])

    def _regress(self, yields: Floats) -> Floats:
        """The factors of each row, by least squares on the tenors that it has."""
        if self._size == 1:
            return np.nan_to_num(yields)
        products = np.einsum("mt,ti,tj->mij", ~np.isnan(yields), self._tenors, self._tenors)
        sums = np.nan_to_num(yields) @ self._tenors
        return np.linalg.solve(products + np.diag(_RIDGE[: self._size]), sums[..., None])[..., 0]

    def _fit_trend(self, surprises: Floats) -> Floats:
        """Filters the short rate's trend for each α. Returns `surprises` less that trend."""
        short, months, gains = surprises @ self._short, len(surprises), _TREND_GAINS[:, None]
        weights = gains * (_TREND_DAMPING - gains) ** np.arange(months)
        trends = np.array([np.convolve(short, each)[:months] for each in weights])
        expected = np.hstack((np.zeros((len(trends), 1)), trends[:, :-1]))
        log_likelihoods = -months / 2 * np.log(np.mean((short - expected) ** 2, axis=1) + 1e-30)
        likelihoods = np.exp(log_likelihoods - log_likelihoods.max())
        self._likelihoods, self._trends = likelihoods / likelihoods.sum(), trends[:, -1]
        self._betas = surprises.T @ short / (short @ short + 1e-30)
        residuals: Floats = surprises - np.outer(self._likelihoods @ expected, self._betas)
        return residuals

    def _fit_shocks(self, residuals: Floats, steps: Steps) -> Floats:
        """Estimates their covariance. Returns the residuals made uncorrelated, a row a factor."""
        covariance = residuals.T @ residuals / len(residuals)
        parallel = np.zeros_like(covariance)
        parallel[0, 0] = np.mean((residuals @ self._tenors.T) ** 2)
        variances, axes = np.linalg.eigh(covariance + _SHRINKAGE * (parallel - covariance))
        if not np.isfinite(variances).all():
            raise OverflowError
        deviations = np.sqrt(np.maximum(variances, 0))
        self._root = (axes * deviations) @ axes.T
        has_forecast = ~np.isnan(self._curve.volatilities)
        usual = 12 * np.sum((self._tenors[has_forecast] @ self._root) ** 2)
        forecast = np.sum(self._curve.volatilities[has_forecast] ** 2)
        ratio = float(np.clip(forecast / usual, *_VARIANCE_RATIOS)) if usual else 1.0
        self._scales = np.sqrt(steps.variances(ratio, 1.0))
        inverse = (axes / np.where(deviations > 1e-9, deviations, np.inf)) @ axes.T
        uncorrelated: Floats = inverse @ residuals.T
        return uncorrelated


@compiled()
def _step_rates(
    paths: _RatePaths, step: _RateStep, shocks: Shocks, average: Floats, end: Floats
) -> None:
    """The bound applies to the rates and not to the factors, which can stay below it."""
    change, trend, gain = paths
    moves, pull = _product(step.root, shocks.ends), _product(step.reversion, change)
    surprise = _product(step.short, moves)[0]
    for k in range(len(change)):
        drift, beta = step.drift[k], step.betas[k]
        for n in range(len(trend)):
            change[k, n] += drift + pull[k, n] + beta * trend[n] + moves[k, n]
    for n in range(len(trend)):
        trend[n] = step.damping * trend[n] + gain[n] * surprise[n]
    moved = _product(step.loadings, change)
    bridges = _product(_product(step.loadings, step.root), shocks.bridges)
    for k in range(len(end)):
        today = step.today[k]
        for n in range(len(trend)):
            rate = max(today + moved[k, n], step.lower_bound)
            average[k, n] = max((end[k, n] + rate) / 2 + bridges[k, n], step.lower_bound)
            end[k, n] = rate


@inner(allocates=True)
def _product(matrix: Floats, rows: Floats) -> Floats:
    """For so few rows, this is several times faster than BLAS."""
    product = np.empty((len(matrix), rows.shape[1]))
    for i in range(len(matrix)):
        for j in range(len(rows)):
            weight = matrix[i, j]
            for n in range(rows.shape[1]):
                product[i, n] = weight * rows[j, n] + (product[i, n] if j else 0.0)
    return product


@lru_cache(maxsize=4)
def _shuffled(paths: int) -> Integers:
    """A fixed order, so that a path keeps its α, and the first paths are a fair sample."""
    return np.random.default_rng(0).permutation(paths)
