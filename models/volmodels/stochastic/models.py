"""The stochastic volatility models that can be estimated: their parameters, priors and start.

Priors are truncated normals or gammas, and algorithms move in unbounded coordinates called scores.
A parameter's *score* is the standard normal quantile of its rank under the prior. Scores have an
exactly normal prior, so Liu and West's normal kernel preserves it if the data are uninformative.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaincinv, ndtr, ndtri

from volmodels.compiled import compiled
from volmodels.elementary import Singles, single
from volmodels.errors import DataError
from volmodels.model import Floats
from volmodels.stochastic import dynamics
from volmodels.stochastic.dynamics import FIRST_FACTOR, PARAMETERS, Dynamics, X
from volmodels.stochastic.fractional import HURST_GRID, Factors, fit_factors

_WIDEST_SCORE, _POINTS = 8.0, 1025
_LOWER_RANKS = ndtr(np.linspace(-_WIDEST_SCORE, 0, _POINTS // 2 + 1))
PUBLISHED_BARS_A_YEAR = 255


class Prior(NamedTuple):
    """A normal truncated at two bounds. With a deviation of zero, the parameter is fixed."""

    mean: float
    deviation: float
    lower: float
    upper: float

    def quantile(self, shares: Floats) -> Floats:
        low, high = ndtr((np.array([self.lower, self.upper]) - self.mean) / self.deviation)
        values: Floats = self.mean + self.deviation * ndtri(low + (high - low) * shares)
        return values

    def sample(self, count: int) -> Floats:
        """Evenly spaced quantiles, which describe the prior without Monte Carlo error."""
        return self.quantile((np.arange(count) + 0.5) / count)

    def table(self) -> Floats:
        """The values at evenly spaced scores, for `values_of`."""
        # The upper half comes from the mirrored prior: ranks near 1 have too few digits.
        mirrored = Prior(-self.mean, self.deviation, -self.upper, -self.lower)
        values = np.r_[self.quantile(_LOWER_RANKS), -mirrored.quantile(_LOWER_RANKS)[-2::-1]]
        return np.asarray(np.clip(values, self.lower, self.upper), np.float64)


class GammaPrior(NamedTuple):
    """A gamma truncated at two bounds, with the methods of `Prior`."""

    shape: float
    rate: float
    lower: float
    upper: float

    @property
    def mean(self) -> float:
        """Before truncation, as is `deviation`."""
        return self.shape / self.rate

    @property
    def deviation(self) -> float:
        return math.sqrt(self.shape) / self.rate

    def quantile(self, shares: Floats) -> Floats:
        low, high = gammainc(self.shape, self._scaled_bounds())
        values: Floats = gammaincinv(self.shape, low + (high - low) * shares) / self.rate
        return values

    def sample(self, count: int) -> Floats:
        return self.quantile((np.arange(count) + 0.5) / count)

    def table(self) -> Floats:
        high, low = gammaincc(self.shape, self._scaled_bounds())
        upper_half = gammainccinv(self.shape, low + (high - low) * _LOWER_RANKS) / self.rate
        values = np.r_[self.quantile(_LOWER_RANKS), upper_half[-2::-1]]
        return np.asarray(np.clip(values, self.lower, self.upper), np.float64)

    def _scaled_bounds(self) -> Floats:
        return np.array([max(self.lower, 0.0) * self.rate, self.upper * self.rate])


@compiled(fastmath=True)
def values_of(tables: Singles, scores: Singles) -> Singles:
    """Parameters from their scores, both by [parameter, particle]."""
    values = np.empty_like(scores)
    per_score, last = single((_POINTS - 1) / (2 * _WIDEST_SCORE)), single(_POINTS - 1.001)
    for p in range(len(scores)):
        table = tables[p]
        for i in range(scores.shape[1]):
            place = min(max((scores[p, i] + single(_WIDEST_SCORE)) * per_score, single(0)), last)
            below = np.uint32(place)
            values[p, i] = table[below] + (place - single(below)) * (
                table[below + 1] - table[below]
            )
    return values


@dataclass(frozen=True)
class SvModel:
    observation: int  # one of those in `dynamics`
    priors: Mapping[str, Prior | GammaPrior]
    start: Prior  # of x in the first bar
    dt: float = 1.0

    def with_prior(self, name: str, mean: float, deviation: float = 0.0) -> "SvModel":
        """The same model with a normal prior for one parameter, or with that parameter fixed."""
        prior = Prior(mean, deviation, self.priors[name].lower, self.priors[name].upper)
        if not prior.lower <= mean <= prior.upper:
            raise DataError(
                f"{name} must be from {prior.lower:g} to {prior.upper:g}, not {mean:g}."
            )
        if not (deviation == 0 or 1e-6 <= deviation / (prior.upper - prior.lower) <= 1e6):
            raise DataError(
                f"The deviation of the prior of {name} must be zero, or from 1e-6 to 1e6 times "
                f"the parameter's range, not {deviation:g}."
            )
        return replace(self, priors={**self.priors, name: prior})

    def with_gamma_prior(self, name: str, shape: float, rate: float) -> "SvModel":
        prior = GammaPrior(shape, rate, self.priors[name].lower, self.priors[name].upper)
        # Below this shape, much of the mass is too near zero for single precision.
        if not (0.1 <= shape <= 1e6 and 0 < rate <= 1e12):
            raise DataError(
                f"The gamma prior of {name} needs a shape from 0.1 to 1e6 and a positive rate of "
                f"at most 1e12, not {shape:g} and {rate:g}."
            )
        if not prior.lower <= prior.mean <= prior.upper:
            raise DataError(
                f"{name} must be from {prior.lower:g} to {prior.upper:g}, but the mean of its "
                f"gamma prior, the shape over the rate, is {prior.mean:g}."
            )
        return replace(self, priors={**self.priors, name: prior})

    def fixed_at(self, **values: float) -> "SvModel":
        """With every parameter fixed: at these values, or else at its prior's median."""
        model = self
        medians = {name: float(prior.sample(1)[0]) for name, prior in self.free.items()}
        for name, value in (medians | values).items():
            model = model.with_prior(name, value)
        return model

    @cached_property
    def free(self) -> dict[str, Prior | GammaPrior]:
        """The parameters to estimate, in the order of the rows of every array of them."""
        return {name: prior for name, prior in self.priors.items() if prior.deviation}

    @cached_property
    def dynamics(self) -> Dynamics:
        decays, table = self._factors
        values = PARAMETERS | {name: prior.mean for name, prior in self.priors.items()}
        return Dynamics(
            observation=self.observation,
            dt=self.dt,
            decays=decays[1:].astype(np.float32),
            table=np.ascontiguousarray(
                np.c_[table.sum(axis=1), (table * decays)[:, 1:]], np.float32
            ),
            fixed=np.array(list(values.values()), np.float32),
            free=np.array([list(PARAMETERS).index(name) for name in self.free], np.int64),
        )

    def values(self, scores: Singles) -> Singles:
        """The free parameters that have these scores, by [parameter, particle]."""
        return values_of(self._tables, scores)

    def draw_scores(self, count: int, random: np.random.Generator) -> Singles:
        return random.standard_normal((len(self.free), count), np.float32)

    def draw_state(self, count: int, random: np.random.Generator) -> Singles:
        """Particles for the first bar. The factors start in their stationary distribution."""
        root = self._stationary_root
        state = np.zeros((FIRST_FACTOR + len(root), count), np.float32)
        state[X] = self.start.quantile((np.arange(count) + random.random(count)) / count)
        state[FIRST_FACTOR:] = root @ random.standard_normal((len(root), count))
        return state

    def volatility(self, x: Singles) -> Singles:
        """The standard deviation of one bar's return."""
        if self.observation == dynamics.RETURN_OF_VOLATILITY:
            return np.asarray(np.abs(x) * math.sqrt(self.dt), np.float32)
        return np.asarray(np.exp(x / 2), np.float32)

    @cached_property
    def _tables(self) -> Singles:
        return np.array([prior.table() for prior in self.free.values()], np.float32, ndmin=2)

    @cached_property
    def _factors(self) -> Factors:
        if "hurst" in self.priors:
            return fit_factors()
        return Factors(np.zeros(1), np.ones((len(HURST_GRID), 1)))

    @cached_property
    def _stationary_root(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self._factors.stationary_covariance()[1:, 1:]), float)


def published(returns: Floats) -> SvModel:
    """Quirós (2021): x is the volatility for a year, and reverts toward zero."""
    dt = 1 / PUBLISHED_BARS_A_YEAR
    priors = {
        "reversion": Prior(0.0, math.sqrt(5e-4), 0.0, 1.0),
        "vol_of_vol": Prior(0.0, math.sqrt(1e-3), 0.0, 1.0),
        "hurst": Prior(0.75, math.sqrt(5e-2), 0.0, 1.0),
        "drift": Prior(0.0, math.sqrt(1.5e-6), 0.0, 1.0),
    }
    volatility = float(np.nanstd(returns)) / math.sqrt(dt)
    if volatility >= 1:
        raise DataError(
            f"The published model is for a volatility below 100% a year, and these returns have "
            f"{volatility:.0%}: use the log-variance model."
        )
    return SvModel(dynamics.RETURN_OF_VOLATILITY, priors, Prior(volatility, 1.0, 0.0, 1.0), dt)


def log_variance(returns: Floats) -> SvModel:
    """The live model: x is the log variance of a Student's t return, with leverage."""
    level = _level_prior(returns)
    priors = {
        "level": level,
        "reversion": Prior(0.0, 0.03, 0.0, 1.0),
        "vol_of_vol": Prior(0.3, 0.3, 0.0, 2.0),
        "hurst": Prior(0.4, 0.3, 0.02, 0.98),
        "leverage": Prior(0.0, 0.5, -1.0, 1.0),
        "degrees_of_freedom": Prior(10.0, 10.0, 3.0, 100.0),
    }
    return SvModel(dynamics.STUDENT_RETURN, priors, level)


def one_factor(returns: Floats) -> SvModel:
    """The textbook model: the log variance of a normal return is a first-order autoregression."""
    level = _level_prior(returns)
    priors = {
        "level": level,
        "reversion": Prior(0.0, 0.1, 0.0, 1.0),
        "vol_of_vol": Prior(0.0, 0.5, 0.0, 2.0),
    }
    return SvModel(dynamics.NORMAL_RETURN, priors, level)


MODELS: dict[str, Callable[[Floats], SvModel]] = {
    "log-variance": log_variance,
    "published": published,
    "one-factor": one_factor,
}


def _level_prior(returns: Floats) -> Prior:
    centre = math.log(np.nanmean(returns**2))
    return Prior(centre, 1.0, centre - 10, centre + 10)
