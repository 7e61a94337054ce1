"""The live scenarios: all factors in one simulation, starting from today's volatility.

A month's level is that of its middle. For the valuation's own month it is the average so far,
blended with the level in the middle of what is left, so no figure jumps as a month ends.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volmodels.debt import cir
from volmodels.debt.correlation import shrunk_correlation
from volmodels.debt.months import remaining_share
from volmodels.debt.scenarios import RiskFactor, Simulation, align_with_sample, observed_values
from volmodels.model import Floats

MIN_MONTHS = 12
HALF_LIFE_YEARS = 0.25  # of the gap between today's variance and its long-run level
_REVERSION_SPEEDS = (0.05, 2.0)  # of a rate, a year
_RATE_VARIANCE_RATIOS = (0.5, 9.0)  # bounded: a policy rate is flat between its changes


@dataclass(frozen=True, kw_only=True)
class LiveModel:
    tail_degrees: float = 6.0  # of Student's t for a month's shocks; infinite for normal ones

    def simulate(
        self, factors: Sequence[RiskFactor], simulation: Simulation, notes: list[str]
    ) -> dict[str, Floats]:
        """Each factor's (months, paths)."""
        remaining = remaining_share(simulation.day)
        months = np.arange(len(simulation.months))
        years = np.where(months, remaining + months - 0.5, remaining / 2) / 12
        processes = [
            _PROCESSES[factor.kind](factor, simulation.sample(factor.closes), years)
            for factor in factors
        ]
        correlation = shrunk_correlation(np.array([each.innovations for each in processes]))
        cholesky = np.linalg.cholesky(correlation)

        levels = np.empty((len(factors), len(months), simulation.paths))
        for row, month in enumerate(simulation.months):
            if not years[row]:
                levels[:, row] = [[factor.value] for factor in factors]
                continue
            uncorrelated, variance_scale = simulation.draws(month, len(factors), self.tail_degrees)
            shocks = cholesky @ uncorrelated
            for process, level, shock in zip(processes, levels, shocks, strict=True):
                level[row] = process.step(row, shock, variance_scale)

        for factor, level in zip(factors, levels, strict=True):
            _follow_forwards(factor, level, years, simulation.months.start)
            so_far = np.nan_to_num(factor.averages[-1], nan=factor.value)
            level[0] = so_far + remaining * (level[0] - so_far)
        return {factor.name: level for factor, level in zip(factors, levels, strict=True)}


def step_variances(now: float, long_run: float, years: Floats) -> Floats:
    """The integral, over each step, of a yearly variance that decays from `now` to `long_run`."""
    speed = math.log(2) / HALF_LIFE_YEARS
    total = long_run * years - (now - long_run) * np.expm1(-speed * years) / speed
    steps: Floats = np.maximum(np.diff(total, prepend=0.0), 0.0)
    return steps


class _Currency:
    """A random walk in logarithms, whose expected level is today's."""

    def __init__(self, factor: RiskFactor, sample: Floats, years: Floats) -> None:
        returns = np.diff(np.log(observed_values(factor, sample, MIN_MONTHS)))
        long_run = 12 * float(np.mean(returns**2))
        now = long_run if factor.volatility is None else factor.volatility**2
        self.innovations = align_with_sample(returns, sample)
        self._variances = step_variances(now, long_run, years)
        self._level: Floats = np.array([factor.value])

    def step(self, row: int, shock: Floats, variance_scale: Floats) -> Floats:
        variance = self._variances[row]
        growth: Floats = np.exp(math.sqrt(variance) * shock - variance / 2 * variance_scale)
        self._level = self._level * growth
        return self._level


class _Rate:
    """Shifted CIR that reverts to the sample's mean.

    Least squares overstates the speed of reversion, which would hide risk: the slope is raised
    by its bias of (1 + 3β)/n (Kendall, 1954), and the speed kept within bounds. Central banks move
    in runs of steps, so a year holds more variance than twelve single months suggest: the variance
    rises towards the level that such runs imply.
    """

    def __init__(self, factor: RiskFactor, sample: Floats, years: Floats) -> None:
        rates = observed_values(factor, sample, MIN_MONTHS)
        fit = cir.fit_cir(rates, 1 / 12, cir.shift_for(np.append(rates, factor.value)))
        slope = fit.slope + (1 + 3 * fit.slope) / len(rates)
        speed = float(np.clip(-12 * math.log(slope), *_REVERSION_SPEEDS))
        self._model = fit.model.reverting(speed, float(rates.mean()))
        usual = self._model.sigma**2 * (factor.value + self._model.shift)
        ratio = 1.0
        if factor.volatility is not None and usual:
            ratio = float(np.clip(factor.volatility**2 / usual, *_RATE_VARIANCE_RATIOS))
        self.innovations = align_with_sample(fit.innovations, sample)
        self._steps = np.diff(years, prepend=0.0)
        self._variances = step_variances(ratio, _variance_ratio(fit.innovations), years)
        self._level: Floats = np.array([factor.value])

    def step(self, row: int, shock: Floats, variance_scale: Floats) -> Floats:
        scale = math.sqrt(self._variances[row] / self._steps[row])
        self._level = self._model.step(self._level, self._steps[row], scale * shock)
        return self._level


def _variance_ratio(innovations: Floats) -> float:
    """The variance of a sum of twelve, over twelve times the variance of one; at least 1."""
    total = innovations @ innovations
    if not total:
        return 1.0
    runs = sum((1 - lag / 12) * (innovations[lag:] @ innovations[:-lag]) for lag in range(1, 12))
    return max(1.0, float(1 + 2 * runs / total))


class _Index:
    """Monthly inflation is an AR(1) about its mean. The index's daily volatility is not used."""

    def __init__(self, factor: RiskFactor, sample: Floats, years: Floats) -> None:
        inflation = np.diff(np.log(observed_values(factor, sample, MIN_MONTHS)))
        self._mean, self._deviation = float(inflation.mean()), float(inflation.std())
        gaps = inflation - self._mean
        persistence = gaps[1:] @ gaps[:-1] / (gaps @ gaps) if self._deviation else 0.0
        self._persistence = float(np.clip(persistence, 0.0, 0.98))
        self.innovations = align_with_sample(gaps[1:] - self._persistence * gaps[:-1], sample)
        self._steps = 12 * np.diff(years, prepend=0.0)
        self._gap: Floats = gaps[-1:]
        self._level: Floats = np.array([factor.value])

    def step(self, row: int, shock: Floats, variance_scale: Floats) -> Floats:
        months = self._steps[row]
        kept = self._persistence**months
        self._gap = kept * self._gap + self._deviation * math.sqrt(1 - kept**2) * shock
        growth: Floats = np.exp((self._mean + self._gap) * months)
        self._level = self._level * growth
        return self._level


_PROCESSES: dict[str, type[_Currency | _Rate | _Index]] = {
    "currency": _Currency,
    "rate": _Rate,
    "index": _Index,
}


def _follow_forwards(factor: RiskFactor, level: Floats, years: Floats, this_month: int) -> None:
    """Shifts the mean path to the line from today's level through the future forwards."""
    ahead = sorted(month for month in factor.forwards if month > this_month)
    if not ahead:
        return
    # years[0] is half of what is left of this month.
    times = [0.0, *(2 * years[0] + (month - this_month - 0.5) / 12 for month in ahead)]
    expected = np.interp(years, times, [factor.value, *(factor.forwards[m] for m in ahead)])
    if factor.kind == "rate":
        level += (expected - level.mean(axis=1))[:, None]
    else:
        level *= (expected / factor.value)[:, None]
