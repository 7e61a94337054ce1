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
from volmodels.debt.months import share_to_come
from volmodels.debt.scenarios import Factor, Simulation, aligned, known
from volmodels.model import Floats

FEWEST_MONTHS = 12
HALF_LIFE_YEARS = 0.25  # of the gap between today's variance and its long-run level
_REVERSION_SPEEDS = (0.05, 2.0)  # of a rate, a year
_RATE_VARIANCE_RATIOS = (0.5, 9.0)  # a pegged rate's quiet days say little of its next move


@dataclass(frozen=True, kw_only=True)
class LiveModel:
    tail_degrees: float = 6.0  # of Student's t for a month's shocks; infinite for normal ones

    def simulate(
        self, factors: Sequence[Factor], simulation: Simulation, notes: list[str]
    ) -> dict[str, Floats]:
        """Each factor's (months, paths)."""
        to_come = share_to_come(simulation.day)
        months = np.arange(len(simulation.months))
        years = np.where(months, to_come + months - 0.5, to_come / 2) / 12
        processes = [
            _PROCESSES[factor.kind](factor, simulation.sample(factor.closes), years)
            for factor in factors
        ]
        correlation = shrunk_correlation(np.array([each.innovations for each in processes]))
        mixing = np.linalg.cholesky(correlation)

        levels = np.empty((len(factors), len(months), simulation.paths))
        for row, month in enumerate(simulation.months):
            if not years[row]:
                levels[:, row] = [[factor.value] for factor in factors]
                continue
            uncorrelated, turbulence = simulation.draws(month, len(factors), self.tail_degrees)
            shocks = mixing @ uncorrelated
            for process, level, shock in zip(processes, levels, shocks, strict=True):
                level[row] = process.step(row, shock, turbulence)

        for factor, level in zip(factors, levels, strict=True):
            _follow_forwards(factor, level, years, simulation.months.start)
            so_far = np.nan_to_num(factor.averages[-1], nan=factor.value)
            level[0] = so_far + to_come * (level[0] - so_far)
        return {factor.name: level for factor, level in zip(factors, levels, strict=True)}


def step_variances(now: float, long_run: float, years: Floats) -> Floats:
    """The integral, over each step, of a yearly variance that decays from `now` to `long_run`."""
    speed = math.log(2) / HALF_LIFE_YEARS
    total = long_run * years - (now - long_run) * np.expm1(-speed * years) / speed
    steps: Floats = np.maximum(np.diff(total, prepend=0.0), 0.0)
    return steps


class _Currency:
    """A random walk in logarithms, whose expected level is today's."""

    def __init__(self, factor: Factor, sample: Floats, years: Floats) -> None:
        returns = np.diff(np.log(known(factor, sample, FEWEST_MONTHS)))
        long_run = 12 * float(np.mean(returns**2))
        now = long_run if factor.volatility is None else factor.volatility**2
        self.innovations = aligned(returns, sample)
        self._variances = step_variances(now, long_run, years)
        self._level: Floats = np.array([factor.value])

    def step(self, row: int, shock: Floats, turbulence: Floats) -> Floats:
        variance = self._variances[row]
        growth: Floats = np.exp(math.sqrt(variance) * shock - variance / 2 * turbulence)
        self._level = self._level * growth
        return self._level


class _Rate:
    """Shifted CIR that reverts to the sample's mean.

    Least squares overstates the speed of reversion, which would hide risk: the slope is raised
    by its bias of (1 + 3β)/n (Kendall, 1954), and the speed kept within bounds. Central banks move
    in runs of steps, so a year holds more variance than twelve single months suggest: the variance
    rises towards the level that such runs imply.
    """

    def __init__(self, factor: Factor, sample: Floats, years: Floats) -> None:
        rates = known(factor, sample, FEWEST_MONTHS)
        fit = cir.fit_cir(rates, 1 / 12, cir.shift_for(np.append(rates, factor.value)))
        slope = fit.slope + (1 + 3 * fit.slope) / len(rates)
        speed = float(np.clip(-12 * math.log(slope), *_REVERSION_SPEEDS))
        self._model = fit.model.reverting(speed, float(rates.mean()))
        usual = self._model.sigma**2 * (factor.value + self._model.shift)
        ratio = 1.0
        if factor.volatility is not None and usual:
            ratio = float(np.clip(factor.volatility**2 / usual, *_RATE_VARIANCE_RATIOS))
        self.innovations = aligned(fit.innovations, sample)
        self._steps = np.diff(years, prepend=0.0)
        self._variances = step_variances(ratio, _variance_ratio(fit.innovations), years)
        self._level: Floats = np.array([factor.value])

    def step(self, row: int, shock: Floats, turbulence: Floats) -> Floats:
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
    """Monthly inflation is an AR(1) about its mean. Daily moves of an index carry no news."""

    def __init__(self, factor: Factor, sample: Floats, years: Floats) -> None:
        inflation = np.diff(np.log(known(factor, sample, FEWEST_MONTHS)))
        self._mean, self._deviation = float(inflation.mean()), float(inflation.std())
        gaps = inflation - self._mean
        persistence = gaps[1:] @ gaps[:-1] / (gaps @ gaps) if self._deviation else 0.0
        self._persistence = float(np.clip(persistence, 0.0, 0.98))
        self.innovations = aligned(gaps[1:] - self._persistence * gaps[:-1], sample)
        self._steps = 12 * np.diff(years, prepend=0.0)
        self._gap: Floats = gaps[-1:]
        self._level: Floats = np.array([factor.value])

    def step(self, row: int, shock: Floats, turbulence: Floats) -> Floats:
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


def _follow_forwards(factor: Factor, level: Floats, years: Floats, this_month: int) -> None:
    """Moves the expected path onto the line from today's level through the forwards to come."""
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
