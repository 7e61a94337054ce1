"""The live model's particles: each has its own parameters and a normal distribution of the state.

The weights carry the evidence about the parameters. Periodically the particles are resampled, and
their parameters jittered by Liu and West's kernel. Each resampling also shrinks them a little
toward the prior, so that they do not collapse to a point in a long stream.
"""

import math
from typing import NamedTuple

import numpy as np

from volmodels.cholesky import whiten
from volmodels.compiled import brief
from volmodels.elementary import Singles, single
from volmodels.model import Floats, Integers, State
from volmodels.stochastic import gaussian
from volmodels.stochastic.fractional import HURST_GRID, fit_factors
from volmodels.stochastic.gaussian import (
    CELL,
    DYNAMIC,
    FIRST_FACTOR,
    LEVEL,
    LOG_VARIANCE,
    MEAN,
    PARTICLES,
    RANGE_OFFSET,
    REALIZED_OFFSET,
)

_PARAMETER_MEMORY_BARS = 5000
_LONGEST_WAIT_BARS = 250
_SHRINKAGE = 0.9
_FIRST_COVARIANCE = np.array([[0.4, 0.3], [0.3, 0.8]])  # of x and m


class _Prior(NamedTuple):
    """A parameter lies between two bounds, and the logit of its relative position is normal."""

    lower: float
    upper: float
    median: float
    deviation: float  # of the logit


PRIORS = {
    "hurst": _Prior(0.02, 0.9, 0.3, 0.6),
    "vol_of_vol": _Prior(0.02, 1.2, 0.27, 0.45),
    "reversion": _Prior(0.0, 0.3, 0.005, 0.8),
    "leverage": _Prior(-0.95, 0.95, 0.0, 0.6),
    "degrees_of_freedom": _Prior(3.0, 30.0, 11.0, 0.6),
    "level_noise": _Prior(0.0, 0.02, 1.5e-4, 0.8),
    "measure_noise": _Prior(0.02, 5.0, 0.5, 0.8),
}
_LOWER, _UPPER, _MEDIAN, _DEVIATION = np.array(list(PRIORS.values())).T[:, :, None]
_CENTRE = np.log((_MEDIAN - _LOWER) / (_UPPER - _MEDIAN))
_IDENTITY = np.eye(len(PRIORS))
_EQUAL_WEIGHTS = np.full(PARTICLES, 1 / PARTICLES)
_EVEN_POINTS = np.arange(PARTICLES) / PARTICLES


def parameters_at(scores: Singles) -> Floats:
    """By [parameter, particle]. A score is a parameter, scaled so that its prior is N(0, 1)."""
    values: Floats = _LOWER + (_UPPER - _LOWER) / (1 + np.exp(-(_CENTRE + _DEVIATION * scores)))
    return values


def coefficients_at(scores: Singles) -> Singles:
    """By [row, particle], with the rows of `coefficients` in `gaussian`."""
    factors = fit_factors(gaussian.FACTORS + 1, gaussian.FACTOR_MEMORY_BARS)
    rows = np.empty((gaussian.COEFFICIENT_ROWS, PARTICLES), single)
    _fill_coefficients(parameters_at(scores), factors.table, factors.decays, rows)
    return rows


@brief()
def _fill_coefficients(parameters: Floats, table: Floats, decays: Floats, rows: Singles) -> None:
    for i in range(parameters.shape[1]):
        hurst, vol_of_vol, reversion, leverage, freedom, level_noise, noise = parameters[:, i]
        place = (hurst - HURST_GRID[0]) / (HURST_GRID[1] - HURST_GRID[0])
        # After a failed resampling, H is NaN. It must reach the forecast, and not be an index.
        below, shock_size = int(place) if 0 <= place < len(table) - 1 else 0, 0.0
        for k in range(len(decays)):
            rise = table[below + 1, k] - table[below, k]
            loading = vol_of_vol * (table[below, k] + (place - below) * rise)
            shock_size += loading
            if k:  # the first factor has no memory
                rows[FIRST_FACTOR + k - 1, i] = loading * decays[k]
        rows[LOG_VARIANCE, i], rows[LEVEL, i] = 1 - reversion, reversion
        rows[gaussian.SHOCK_SIZE, i], rows[gaussian.LEVERAGE, i] = shock_size, leverage
        rows[gaussian.FREEDOM, i], rows[gaussian.HURST, i] = freedom, hurst
        rows[gaussian.LEVEL_NOISE, i], rows[gaussian.MEASURE_NOISE, i] = level_noise, noise
        log_ratio = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
        rows[gaussian.LOG_CONSTANT, i] = log_ratio - math.log(freedom - 2) / 2


class ParticleCloud:
    """Works on returns that are divided by a typical size, so that x starts near zero."""

    # Each is a mean and a standard deviation: of x in the next bar, and of H.
    log_variance: tuple[float, float]
    hurst: tuple[float, float]

    def __init__(self, seed: int, saved: State | None = None) -> None:
        self._seed = seed
        self._weights = np.empty(PARTICLES, single)

        saved = saved or _drawn_from_prior(seed)
        self.effective_size: float = saved["effective_size"]  # after a bar, before resampling
        self._resamplings: int = saved["renewals"]  # with the seed, this is the random state
        self._age: int = saved["bars_since_renewal"]  # bars since the last resampling
        self._scores: Singles = saved["scores"]  # of the parameters: see `parameters_at`
        self._moments: Singles = saved["moments"]
        self._log_weights: Singles = saved["log_weights"]
        self._coefficients = coefficients_at(self._scores)
        self._summarise()

    def start(self) -> None:
        """Forget the state, but not the parameters: x is near zero, and the rest is unknown."""
        self._moments = np.zeros((MEAN[DYNAMIC], PARTICLES), single)
        self._moments[CELL[:FIRST_FACTOR, :FIRST_FACTOR]] = _FIRST_COVARIANCE[:, :, None]
        self._summarise()

    def update(self, change: float, realized_variance: float, range_variance: float) -> None:
        """Update with a bar, of which any part may be zero or missing, and predict the next."""
        log_measure, offset = math.nan, RANGE_OFFSET
        if 0 < realized_variance < math.inf:
            log_measure, offset = math.log(realized_variance), REALIZED_OFFSET
            self._add_offset(offset)
        elif 0 < range_variance < math.inf:
            log_measure = math.log(range_variance)
            self._add_offset(offset)
        self.effective_size, self.log_variance, self.hurst = gaussian.filter_bar(
            self._moments,
            self._coefficients,
            self._log_weights,
            self._weights,
            change,
            log_measure,
            offset,
        )
        self._age += 1
        if self.effective_size < 0.7 * PARTICLES or self._age >= _LONGEST_WAIT_BARS:
            self._resample()

    def fill_variances(self, horizons: Integers, unit: float, totals: Floats) -> None:
        gaussian.expected_variances(
            self._moments, self._coefficients, self._weights, unit, horizons, totals
        )

    def save(self) -> State:
        return {
            "effective_size": self.effective_size,
            "renewals": self._resamplings,
            "bars_since_renewal": self._age,
            "scores": self._scores,
            "moments": self._moments,
            "log_weights": self._log_weights,
        }

    def _add_offset(self, offset: int) -> None:
        """Until its measure is first seen, an offset is an independent N(0, 1) with no rows."""
        rows = len(self._moments)
        if rows <= MEAN[offset]:
            moments = np.zeros((MEAN[offset + 1], PARTICLES), single)
            moments[CELL.diagonal()[DYNAMIC : offset + 1]] = 1.0
            moments[:rows] = self._moments
            self._moments = moments

    def _summarise(self) -> None:
        _, self.log_variance, self.hurst = gaussian.summarise(
            self._moments, self._coefficients, self._log_weights, self._weights
        )

    def _resample(self) -> None:
        self._resamplings += 1
        random = np.random.default_rng([self._seed, self._resamplings])
        scores, weights = self._scores.astype(float), self._weights.astype(float)
        mean = scores.dot(weights)[:, None]
        centred = scores - mean
        kept = math.exp(-self._age / _PARAMETER_MEMORY_BARS)
        covariance = (centred * weights).dot(centred.T) * (kept**2 / (1 - weights.dot(weights)))
        root = covariance + (1 - kept**2) * _IDENTITY

        # The last sum is left out, since rounding can put it below the last point.
        parents = weights[:-1].cumsum().searchsorted(_EVEN_POINTS + random.random() / PARTICLES)
        moved = centred.take(parents, axis=1)
        whiten(moved, root)
        moved = _SHRINKAGE * moved + random.normal(0, math.sqrt(1 - _SHRINKAGE**2), moved.shape)
        # With so few particles, sampling error would make the moments drift: set them exactly.
        self._scores = (kept * mean + root.dot(_whitened(moved))).astype(single)
        self._moments = self._moments.take(parents, axis=1)
        self._log_weights = np.zeros(PARTICLES, single)
        self._age = 0
        self._coefficients = coefficients_at(self._scores)
        self._summarise()


def _drawn_from_prior(seed: int) -> State:
    normals = np.random.default_rng([seed, 0]).standard_normal((len(PRIORS), PARTICLES))
    return {
        "effective_size": float(PARTICLES),
        "renewals": 0,
        "bars_since_renewal": 0,
        "scores": _whitened(normals).astype(single),
        "moments": np.zeros((MEAN[DYNAMIC], PARTICLES), single),
        "log_weights": np.zeros(PARTICLES, single),
    }


def _whitened(sample: Floats) -> Floats:
    """The sample with a mean of exactly zero, and the identity as its covariance."""
    centred: Floats = sample - sample.dot(_EQUAL_WEIGHTS)[:, None]
    whiten(centred, centred.dot(centred.T) / PARTICLES)
    return centred
