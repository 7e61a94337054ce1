"""The paths of the risk factors over the months of a valuation, and their random numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from volmodels.debt.instruments import Unit
from volmodels.debt.market import MarketData, RiskFactor
from volmodels.debt.months import first_days, month_name, month_of, months_of, remaining_share
from volmodels.errors import DataError
from volmodels.model import Floats, Integers

_MAX_CACHED_DRAWS = 250_000  # for a month; so the cache stays under 60 MB


class Paths(NamedTuple):
    """By factor, (months, paths). A model may leave out the month-ends of a rate."""

    averages: dict[str, Floats]
    month_ends: dict[str, Floats]
    lower_bounds: dict[str, float]  # of the rates that have one


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The settings that every scenario model takes."""

    day: int  # the valuation is at this day's close
    last_month: int
    paths: int
    seed: int
    history_months: int
    month_ends_of: frozenset[str] = frozenset()  # the factors whose averages are not enough

    @property
    def months(self) -> range:
        """The months to simulate, starting with that of the valuation."""
        return range(month_of(self.day), self.last_month + 1)

    def sample(self, history: Floats) -> Floats:
        """The months to estimate from: the latest complete ones."""
        complete = history[:-1] if remaining_share(self.day) else history
        return complete[-self.history_months :]

    def draws(self, month: int, factors: int, tail_degrees: float = math.inf) -> Floats:
        """Uncorrelated shocks of variance 1 from a multivariate Student's t: (factors, paths).

        A calendar month has the same random numbers in every valuation. Read-only.
        """
        draw = _cached_draws if factors * self.paths <= _MAX_CACHED_DRAWS else _draws
        return draw(self.seed, month, factors, self.paths, tail_degrees)


def _draws(seed: int, month: int, factors: int, paths: int, tail_degrees: float) -> Floats:
    generator = np.random.Generator(np.random.SFC64([seed, month % 2**32]))
    if math.isinf(tail_degrees):
        return generator.standard_normal((factors, paths))
    variance = (tail_degrees - 2) / generator.chisquare(tail_degrees, paths)
    return generator.standard_normal((factors, paths)) * np.sqrt(variance)


_cached_draws = lru_cache(maxsize=27)(_draws)


@dataclass(frozen=True, kw_only=True)
class Scenarios:
    market: MarketData
    first_month: int
    levels: dict[str, Floats]  # monthly averages by factor: (months, paths)
    ends: dict[str, Floats]  # (months + 1, paths): row i ends the month before that of levels[i]
    shape: tuple[int, int]
    lower_bounds: dict[str, float]  # of simulated fixings

    def value_of(self, unit: Unit) -> Floats:
        """One unit in the portfolio's currency: (months, paths), or (months, 1) if certain."""
        return _product(self.levels, unit, self.shape[0])

    def end_value_of(self, unit: Unit) -> Floats:
        return _product(self.ends, unit, self.shape[0] + 1)

    def fixings(self, name: str, days: Integers) -> Floats:
        """A rate on ascending days, (days, paths): its close if known, and simulated otherwise."""
        known = int(np.searchsorted(days, self.market.day, side="right"))
        rates = np.empty((len(days), self.shape[1]))
        rates[:known] = self.market.closes(name, days[:known])[:, None]
        if known < len(days):
            rates[known:] = self._simulated_fixings(name, days[known:])
        return rates

    def _simulated_fixings(self, name: str, days: Integers) -> Floats:
        """On a Brownian bridge between month-ends, with the month's average as its random part."""
        months = months_of(days)
        rows = np.minimum(months - self.first_month, self.shape[0] - 1)
        if name not in self.ends:
            return self.levels[name][rows]
        elapsed = (days + 1 - first_days(months)) / (first_days(months + 1) - first_days(months))
        # This month's average is partly in the past, so its remaining fixings take its end.
        elapsed[months == month_of(self.market.day)] = 1.0
        bridge = np.sqrt(12 * elapsed * (1 - elapsed))
        low, high, each = rows[0], rows[-1] + 1, np.arange(len(days))
        on_ends, on_averages = np.zeros((len(days), high + 1)), np.zeros((len(days), high))
        on_ends[each, rows] = 1 - elapsed - bridge / 2
        on_ends[each, rows + 1] = elapsed - bridge / 2
        on_averages[each, rows] = bridge
        rates: Floats = on_ends[:, low:] @ self.ends[name][low : high + 1]
        rates += on_averages[:, low:] @ self.levels[name][low:high]
        return np.maximum(rates, self.lower_bounds.get(name, -np.inf))

    def select(self, paths: Integers) -> "Scenarios":
        return self._mapped(lambda level: level.take(paths, axis=1), len(paths))

    def mean(self) -> "Scenarios":
        return self._mapped(lambda level: level.mean(axis=1, keepdims=True), 1)

    def only(self, name: str) -> Paths:
        ends = {name: self.ends[name]} if name in self.ends else {}
        return Paths({name: self.levels[name]}, ends, {})

    def varied(self, changes: Sequence[Paths]) -> "Scenarios":
        """This single path, followed by one for each set of replaced factors."""

        def stacked(own: dict[str, Floats], others: list[dict[str, Floats]]) -> dict[str, Floats]:
            paths = {name: np.repeat(level, 1 + len(others), axis=1) for name, level in own.items()}
            for column, other in enumerate(others, 1):
                for name, level in other.items():
                    paths[name][:, column] = level[:, 0]
            return paths

        levels = stacked(self.levels, [change.averages for change in changes])
        ends = stacked(self.ends, [change.month_ends for change in changes])
        shape = self.shape[0], 1 + len(changes)
        return replace(self, levels=levels, ends=ends, shape=shape, lower_bounds={})

    def _mapped(self, function: Callable[[Floats], Floats], paths: int) -> "Scenarios":
        levels = {name: function(level) for name, level in self.levels.items()}
        ends = {name: function(level) for name, level in self.ends.items()}
        return replace(self, levels=levels, ends=ends, shape=(self.shape[0], paths))


def _product(levels: dict[str, Floats], unit: Unit, rows: int) -> Floats:
    if not unit:
        return np.ones((rows, 1))
    first, *others = (levels[name] for name in unit)
    return first * others[0] if others else first


def prepend_history(
    future: Paths, market: MarketData, simulation: Simulation, first: int
) -> Scenarios:
    """Puts the past months, from `first` on, before the simulated ones. Empties `future`."""
    now = simulation.months.start
    first = min(first, now)
    past_months = min(now, simulation.last_month + 1) - first

    def joined(past: Floats, simulated: Floats | None) -> Floats:
        rows = np.broadcast_to(past[:, None], (len(past), simulation.paths))
        if simulated is None:
            return rows
        return np.vstack((rows, simulated)) if len(past) else simulated

    levels, ends = {}, {}
    for name, factor in market.factors.items():
        start = len(factor.averages) - 1 - (now - first)
        if past_months and (start < 0 or np.isnan(factor.averages[start])):
            raise DataError(
                f"the history of {name} must reach back to {month_name(first)}, "
                "which the cost depends on."
            )
        averages = np.nan_to_num(factor.averages[start:][:past_months], nan=factor.value)
        levels[name] = joined(averages, future.averages.pop(name, None))
        if name in future.month_ends or not simulation.months:
            eves = first_days(first + np.arange(past_months + 1)) - 1
            closes = market.closes(name, np.maximum(eves, factor.days[0]))
            ends[name] = joined(closes, future.month_ends.pop(name, None))
    shape = (simulation.last_month + 1 - first, simulation.paths)
    return Scenarios(
        market=market,
        first_month=first,
        levels=levels,
        ends=ends,
        shape=shape,
        lower_bounds=future.lower_bounds,
    )


def observed_values(name: str, sample: Floats, minimum: int) -> Floats:
    """The sample without the months in which nothing is known."""
    values: Floats = sample[_is_observed(sample)]
    if len(values) < minimum:
        raise DataError(f"{name} has {len(values)} whole months of history, and needs {minimum}.")
    return values


def align_with_sample(innovations: Floats, sample: Floats) -> Floats:
    """Pads innovations with NaN so that they end at the last observed month of `sample`."""
    placed = np.full((*innovations.shape[:-1], len(sample)), np.nan)
    months = np.flatnonzero(_is_observed(sample))
    placed[..., months[len(months) - innovations.shape[-1] :]] = innovations
    return placed


def this_month(factor: RiskFactor) -> float:
    """The average of the valuation's month so far."""
    return float(np.nan_to_num(factor.averages[-1], nan=factor.value))


def _is_observed(sample: Floats) -> np.ndarray:
    return np.asarray(~np.isnan(sample).all(axis=tuple(range(1, sample.ndim))))
