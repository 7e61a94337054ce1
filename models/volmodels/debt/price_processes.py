"""Exchange rates and price indices in the live scenarios."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volmodels.compiled import compiled
from volmodels.debt.market import RiskFactor
from volmodels.debt.process import MIN_MONTHS, Shocks, Steps
from volmodels.debt.scenarios import Simulation, align_with_sample, observed_values
from volmodels.elementary import double_exp
from volmodels.model import Floats

_VOLATILITY_PERSISTENCE = 0.85
_MAX_LEVERAGE = 0.25
_MAX_LOG_VOLATILITY = 1.5


class _CurrencyPaths(NamedTuple):
    drift: Floats  # a month
    log_change: Floats  # since today
    log_volatility: Floats


class _CurrencyStep(NamedTuple):
    today: float  # the exchange rate
    length: float
    carry: float
    deviation: float
    kept: float  # of the log volatility
    leverage: float


class CurrencyProcess:
    """A random walk in logarithms, whose drift is the carry.

    Each path has its own drift, with the standard error of the sample's mean return. A currency
    that has crashed one way gets more volatile after a move that way: log volatility follows
    x' = 0.85x + ρz, with ρ a quarter of the sample's skewness.
    """

    def __init__(
        self, factor: RiskFactor, simulation: Simulation, steps: Steps, carry: Floats, skewed: bool
    ) -> None:
        sample = simulation.sample(factor.month_ends)
        returns = np.diff(np.log(observed_values(factor.name, sample, MIN_MONTHS)))
        long_run = float(np.mean(returns**2))
        now = long_run if factor.volatility is None else factor.volatility**2 / 12
        self.factors: Sequence[RiskFactor] = [factor]
        self.innovations = align_with_sample(returns[None], sample)
        self._lengths = steps.lengths
        self._deviations = np.sqrt(steps.variances(now, long_run))
        self._carry = np.diff(np.log(carry), prepend=0.0)
        self._drift_error = math.sqrt(long_run / len(returns))
        cubed_deviation = float(returns.std()) ** 3
        skewness = np.mean((returns - returns.mean()) ** 3) / (cubed_deviation or math.inf)
        self._leverage = float(np.clip(skewness / 4, -_MAX_LEVERAGE, _MAX_LEVERAGE)) * skewed

    def start(self, errors: Floats) -> None:
        zeros = np.zeros(errors.shape[1])
        self._paths = _CurrencyPaths(self._drift_error * errors[0], zeros, zeros.copy())
        self._log_volatility_variance = 0.0

    def step(self, row: int, shocks: Shocks, average: Floats, end: Floats) -> None:
        length = self._lengths[row]
        kept, leverage = _VOLATILITY_PERSISTENCE**length, self._leverage * math.sqrt(length)
        # Dividing by this keeps the expected variance unchanged.
        deviation = self._deviations[row] / math.exp(self._log_volatility_variance)
        step = _CurrencyStep(
            self.factors[0].value, length, self._carry[row], deviation, kept, leverage
        )
        _step_currency(self._paths, step, shocks.ends[0], shocks.bridges[0], average[0], end[0])
        self._log_volatility_variance = kept**2 * self._log_volatility_variance + leverage**2


@compiled()
def _step_currency(
    paths: _CurrencyPaths,
    step: _CurrencyStep,
    shocks: Floats,
    bridges: Floats,
    average: Floats,
    end: Floats,
) -> None:
    """Separate loops, so that each is vectorized."""
    drift, log_change, log_volatility = paths
    deviation = np.empty(len(shocks))
    for n in range(len(shocks)):
        deviation[n] = step.deviation * double_exp(log_volatility[n])
    for n in range(len(shocks)):
        move = deviation[n] * shocks[n] + step.carry + step.length * drift[n]
        average[n] = log_change[n] + move / 2 + deviation[n] * bridges[n]
        log_change[n] += move
    for n in range(len(shocks)):
        average[n] = step.today * double_exp(average[n])
    for n in range(len(shocks)):
        end[n] = step.today * double_exp(log_change[n])
    for n in range(len(shocks)):
        moved = step.kept * log_volatility[n] + step.leverage * shocks[n]
        log_volatility[n] = min(moved, _MAX_LOG_VOLATILITY)


class IndexProcess:
    """Monthly inflation is an AR(1) about its mean. The index's daily volatility is not used."""

    def __init__(self, factor: RiskFactor, simulation: Simulation, steps: Steps) -> None:
        sample = simulation.sample(factor.month_ends)
        inflation = np.diff(np.log(observed_values(factor.name, sample, MIN_MONTHS)))
        self._mean, self._deviation = float(inflation.mean()), float(inflation.std())
        gaps = inflation - self._mean
        persistence = gaps[1:] @ gaps[:-1] / (gaps @ gaps) if self._deviation else 0.0
        self._persistence = float(np.clip(persistence, 0.0, 0.98))
        self.factors: Sequence[RiskFactor] = [factor]
        self.innovations = align_with_sample(
            (gaps[1:] - self._persistence * gaps[:-1])[None], sample
        )
        self._lengths = steps.lengths
        self._latest_gap = gaps[-1]

    def start(self, errors: Floats) -> None:
        self._gap: Floats = np.full_like(errors, self._latest_gap)

    def step(self, row: int, shocks: Shocks, average: Floats, end: Floats) -> None:
        """An index grows evenly within a month, so there is no bridge."""
        length = self._lengths[row]
        kept = self._persistence**length
        self._gap = kept * self._gap + self._deviation * math.sqrt(1 - kept**2) * shocks.ends
        half_growth = np.exp((self._mean + self._gap) * (length / 2))
        average[:] = end * half_growth
        end[:] = average * half_growth
