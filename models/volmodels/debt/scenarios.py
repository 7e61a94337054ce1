"""Risk factors: their monthly history, and their paths over the months of a valuation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from volmodels.debt.instruments import Unit
from volmodels.debt.months import month_name, month_of, remaining_share
from volmodels.errors import DataError
from volmodels.model import Floats, Integers

FactorKind = Literal["currency", "rate", "index"]

_MAX_CACHED_DRAWS = 250_000  # for a month; so the cache stays under 60 MB


class Draws(NamedTuple):
    """Uncorrelated shocks of variance 1 from Student's t, with tail dependence."""

    shocks: Floats  # (factors, paths)
    variance_scale: Floats  # (paths): given this variance, whose mean is 1, the shocks are normal


@dataclass(frozen=True, kw_only=True)
class RiskFactor:
    """The history's last entry is the month of the valuation, so far. NaN where none is known."""

    name: str
    kind: FactorKind
    averages: Floats
    closes: Floats  # the last of each month
    value: float  # the latest close, however old
    volatility: float | None = None  # forecast, yearly: of log returns, or of a rate's changes
    forwards: Mapping[int, float] = field(default_factory=dict)  # expected levels by month


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The settings that every scenario model takes."""

    day: int  # the valuation is at this day's close
    last_month: int
    paths: int
    seed: int
    history_months: int

    @property
    def months(self) -> range:
        """The months to simulate, starting with that of the valuation."""
        return range(month_of(self.day), self.last_month + 1)

    def sample(self, history: Floats) -> Floats:
        """The months to estimate from: the latest complete ones."""
        complete = history[:-1] if remaining_share(self.day) else history
        return complete[-self.history_months :]

    def draws(self, month: int, factors: int, tail_degrees: float = math.inf) -> Draws:
        """A calendar month has the same random numbers in every valuation. Read-only."""
        draw = _cached_draws if factors * self.paths <= _MAX_CACHED_DRAWS else _draws
        return draw(self.seed, month, factors, self.paths, tail_degrees)


def _draws(seed: int, month: int, factors: int, paths: int, tail_degrees: float) -> Draws:
    generator = np.random.Generator(np.random.SFC64([seed, month % 2**32]))
    if math.isinf(tail_degrees):
        return Draws(generator.standard_normal((factors, paths)), np.ones(paths))
    scale = (tail_degrees - 2) / generator.chisquare(tail_degrees, paths)
    return Draws(generator.standard_normal((factors, paths)) * np.sqrt(scale), scale)


_cached_draws = lru_cache(maxsize=26)(_draws)


@dataclass(frozen=True)
class Scenarios:
    first_month: int
    levels: dict[str, Floats]  # by factor: (months, paths)
    shape: tuple[int, int]

    def value_of(self, unit: Unit) -> Floats:
        """One unit in the portfolio's currency: (months, paths), or (months, 1) if certain."""
        if not unit:
            return np.ones((self.shape[0], 1))
        first, *others = (self.levels[name] for name in unit)
        return first * others[0] if others else first

    def select(self, paths: Integers) -> "Scenarios":
        levels = {name: level[:, paths] for name, level in self.levels.items()}
        return Scenarios(self.first_month, levels, (self.shape[0], len(paths)))

    def mean(self) -> "Scenarios":
        levels = {name: level.mean(axis=1, keepdims=True) for name, level in self.levels.items()}
        return Scenarios(self.first_month, levels, (self.shape[0], 1))

    def varied(self, changes: Sequence[Mapping[str, Floats]]) -> "Scenarios":
        """This single path, followed by one for each set of replaced factors."""
        levels = {
            name: np.hstack([level, *(change.get(name, level) for change in changes)])
            for name, level in self.levels.items()
        }
        return replace(self, levels=levels, shape=(self.shape[0], 1 + len(changes)))


def prepend_history(
    future: dict[str, Floats], factors: Sequence[RiskFactor], simulation: Simulation, first: int
) -> Scenarios:
    """Puts the averages of past months before the simulated ones. Empties `future`."""
    now = simulation.months.start
    first_month = min(first, now)
    past_months = min(now, simulation.last_month + 1) - first_month
    levels = {}
    for factor in factors:
        start = len(factor.averages) - 1 - (now - first_month)
        if past_months and (start < 0 or np.isnan(factor.averages[start])):
            raise DataError(
                f"the history of {factor.name} must reach back to {month_name(first_month)}, "
                "which the cost depends on."
            )
        past = np.nan_to_num(factor.averages[start:][:past_months], nan=factor.value)
        rows = [np.broadcast_to(past[:, None], (past_months, simulation.paths))]
        if simulation.months:
            rows.append(future.pop(factor.name))
        levels[factor.name] = np.vstack(rows) if past_months else rows[-1]
    months = simulation.last_month + 1 - first_month
    return Scenarios(first_month, levels, (months, simulation.paths))


def observed_values(factor: RiskFactor, sample: Floats, minimum: int) -> Floats:
    """The sample without the months before the factor's first close and after its last."""
    values: Floats = sample[~np.isnan(sample)]
    if len(values) < minimum:
        raise DataError(
            f"{factor.name} has {len(values)} whole months of history, and needs {minimum}."
        )
    return values


def align_with_sample(innovations: Floats, sample: Floats) -> Floats:
    """Pads innovations with NaN so that they end at the last observed month of `sample`."""
    placed = np.full(len(sample), np.nan)
    months = np.flatnonzero(~np.isnan(sample))
    placed[months[len(months) - len(innovations) :]] = innovations
    return placed
