"""A network's inputs for one series: the same code bar by bar, and over a history."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from volmodels.catalog import spec_class
from volmodels.garch.form import GarchModel, Process
from volmodels.garch.refits import RollingEstimator
from volmodels.model import Bar, Environment, Floats, Integers, State, VarianceModel
from volmodels.neural import signals
from volmodels.neural.description import COEFFICIENTS, NetworkDescription
from volmodels.window import RollingWindow

_NEXT_BAR = np.array([1])
_EXTERNAL_RATE = 1 / 250
_ROLLING_BARS = 521


class InputTable(NamedTuple):
    times: Integers
    changes: Floats
    rows: Floats  # (bar, input); NaN where an input is missing
    scales: Floats  # zero while the series is too short to forecast


def input_names(description: NetworkDescription) -> list[str]:
    return [
        *(name for group in description.inputs for name in signals.GROUPS[group]),
        *(f"{kind} forecast" for kind in description.forecasts),
        *(f"{kind} {name}" for kind in description.coefficients for name in COEFFICIENTS[kind]),
        *(f"{series} {view}" for series in description.features for view in ("level", "change")),
    ]


@cache
def _positions(groups: tuple[str, ...]) -> Integers:
    names = [name for group in groups for name in signals.GROUPS[group]]
    return np.array([signals.NAMES.index(name) for name in names], dtype=np.int64)


class Inputs:
    def __init__(self, description: NetworkDescription, bar: str, seed: int = 0) -> None:
        self._description = description
        self._chosen, self._state = _positions(description.inputs), signals.new_state()
        self._models: dict[str, VarianceModel] = {
            kind: spec_class(kind)().build(Environment(name=kind, seed=seed, bar=bar))
            for kind in description.forecasts
        }
        self._rolling = [RollingCoefficients(kind, seed) for kind in description.coefficients]
        self._external = np.zeros((len(description.features), 5))
        self._signals_only = not (self._models or self._rolling or description.features)

    def update(self, bar: Bar) -> tuple[Floats, float]:
        """The inputs, as a table of one row, and the scale once this bar has closed."""
        row = np.empty((1, len(self._chosen)))
        scale = signals.advance_chosen(
            self._state,
            bar.time,
            bar.change,
            bar.realized_variance,
            bar.range_variance,
            self._chosen,
            row,
        )
        return row if self._signals_only else np.hstack([row, [self._others(bar, scale)]]), scale

    def update_many(self, bars: Sequence[Bar]) -> InputTable:
        times = np.array([bar.time for bar in bars], dtype=np.int64)
        changes = np.array([bar.change for bar in bars], dtype=float)
        realized = np.array([bar.realized_variance for bar in bars], dtype=float)
        ranged = np.array([bar.range_variance for bar in bars], dtype=float)
        rows, scales = signals.advance_many(self._state, times, changes, realized, ranged)
        rows = rows[:, self._chosen]
        if len(bars) and not self._signals_only:
            others = [self._others(bar, scale) for bar, scale in zip(bars, scales, strict=True)]
            rows = np.hstack([rows, others])
        return InputTable(times, changes, np.ascontiguousarray(rows), scales)

    def save(self) -> State:
        return {
            "signals": self._state,
            "models": {kind: model.save() for kind, model in self._models.items()},
            "rolling": [rolling.save() for rolling in self._rolling],
            "outside": self._external,
        }

    def restore(self, state: State) -> None:
        if state["signals"].shape != self._state.shape:
            raise ValueError("the signals' state has the wrong shape")
        self._state, self._external = state["signals"], state["outside"]
        for kind, model in self._models.items():
            model.restore(state["models"][kind])
        for rolling, saved in zip(self._rolling, state["rolling"], strict=True):
            rolling.restore(saved)

    def _others(self, bar: Bar, scale: float) -> list[float]:
        values = []
        for model in self._models.values():
            model.update(bar)
            forecast = model.forecast(_NEXT_BAR)
            ratio = forecast[0] / scale if forecast is not None and scale > 0 else math.nan
            values.append(math.log(ratio) if 0 < ratio < math.inf else math.nan)
        for rolling in self._rolling:
            rolling.update(bar)
            values += rolling.coefficients()
        for name, state in zip(self._description.features, self._external, strict=True):
            values += _standardized(state, (bar.features or {}).get(name, math.nan))
        return values


def _standardized(state: Floats, value: float) -> tuple[float, float]:
    """An external series' standardized level and change. A missing value repeats the last."""
    count, last, mean, variance, change_variance = state.tolist()
    change = 0.0
    if abs(value) < 1e100:
        change = value - last if count else 0.0
        count, last = count + 1, value
        rate = max(1 / count, _EXTERNAL_RATE)
        variance = (1 - rate) * (variance + rate * (value - mean) ** 2)
        mean += rate * (value - mean)
        change_variance += rate * (change * change - change_variance)
        state[:] = count, last, mean, variance, change_variance
    if not (variance > 0 and change_variance > 0):
        return math.nan, math.nan
    return (last - mean) / math.sqrt(variance), change / math.sqrt(change_variance)


class RollingCoefficients(RollingEstimator):
    """Of a GARCH model refitted on a rolling window, as Quintero (2019) feeds them."""

    def __init__(self, kind: str, seed: int, refit_every: int = 22) -> None:
        window = RollingWindow(_ROLLING_BARS, refit_every, seed, use_measures=False)
        super().__init__(GarchModel(cast(Process, kind)), window, prior=True)
        self._count = len(COEFFICIENTS[kind])

    def coefficients(self) -> list[float]:
        """NaN before the first fit."""
        if self.estimate is None:
            return [math.nan] * self._count
        return list(self.estimate.parameters[-self._count :])
