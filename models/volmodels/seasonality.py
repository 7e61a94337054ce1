"""The pattern of variance over the trading day, learned as bars arrive.

Each part of the day keeps a fading mean of its squared returns, each over the level of the last day
or so. Once a day those means are smoothed over neighbours, shrunk, and scaled to average one.
"""

import math

import numpy as np

from volmodels.compiled import compiled
from volmodels.model import Floats, Integers, State

_MOST_PARTS = 288
_FADE_A_DAY = 0.99
_LARGEST_RATIO = 30.0  # one jump must not mark its time of day for months
_SMOOTHING = 1 / 48  # of a day
_BARS_TO_TRUST_NEIGHBOURS = 20.0
_BARS_TO_TRUST_ONE_PART = 60.0


class DailyPattern:
    """A bar's `index` counts from the opening of its session."""

    def __init__(self, bars_a_day: int) -> None:
        self._bars_a_day = bars_a_day
        parts = min(bars_a_day, _MOST_PARTS)
        self._sums = np.zeros(parts)
        self._counts = np.zeros(parts)
        self._factors = np.ones(parts)
        self._traded = np.ones(parts)  # 1 for the parts of the day in which bars come
        self._level = 0.0
        self._seen = 0
        self._day = 0

    def factor(self, index: int) -> float:
        """This bar's variance over that of an average bar."""
        return float(self._factors[self._part(index)])

    def factors_ahead(self, index: int, horizons: Integers) -> Floats:
        """The mean factor of the bars that follow, over each horizon."""
        return _means_ahead(index, self._bars_a_day, horizons, self._factors, self._traded)

    def learn(self, day: int, index: int, change: float) -> None:
        if day != self._day:
            self._day = day
            self._refresh()
        part, square = self._part(index), change * change
        adjusted = square / float(self._factors[part])
        if self._level > 0 and self._seen >= 20:
            self._sums[part] += min(square / self._level, _LARGEST_RATIO * self._factors[part])
            self._counts[part] += 1
            adjusted = min(adjusted, _LARGEST_RATIO * self._level)
        self._seen += 1
        self._level += (adjusted - self._level) / min(self._seen, max(self._bars_a_day, 30))

    def save(self) -> State:
        tables = np.array([self._sums, self._counts, self._factors, self._traded])
        numbers = [self._level, self._seen, self._day]
        return {"bars_a_day": self._bars_a_day, "tables": tables, "numbers": numbers}

    def restore(self, state: State) -> None:
        """A pattern learned under other trading hours is dropped."""
        if state["bars_a_day"] == self._bars_a_day:
            self._sums, self._counts, self._factors, self._traded = state["tables"]
            self._level, self._seen, self._day = state["numbers"]

    def _part(self, index: int) -> int:
        return min(index, self._bars_a_day - 1) * len(self._factors) // self._bars_a_day

    def _refresh(self) -> None:
        if not self._sums.any():
            return
        ratios = self._sums * (self._counts.sum() / self._sums.sum())
        parts = len(ratios)
        width = _SMOOTHING * parts
        reach = min(math.ceil(3 * width), (parts - 1) // 2)
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        near_ratios, near_counts = (
            np.convolve(np.pad(values, reach, mode="wrap"), kernel, mode="valid")
            for values in (ratios, self._counts)
        )
        broad, own = _BARS_TO_TRUST_NEIGHBOURS, _BARS_TO_TRUST_ONE_PART
        smooth = (near_ratios + broad) / (near_counts + broad)
        factors = (ratios + own * smooth) / (self._counts + own)
        self._factors = factors / np.average(factors, weights=self._counts)
        self._traded = (self._counts >= 0.1 * self._counts.max()).astype(np.float64)
        self._sums *= _FADE_A_DAY
        self._counts *= _FADE_A_DAY


@compiled()
def _means_ahead(
    index: int, bars_a_day: int, horizons: Integers, factors: Floats, traded: Floats
) -> Floats:
    means = np.empty(len(horizons))
    total, taken = 0.0, 0
    for row in range(len(horizons)):
        while taken < horizons[row]:
            index = index + 1 if index + 1 < bars_a_day else 0
            part = index * len(factors) // bars_a_day
            if traded[part]:
                total += factors[part]
                taken += 1
        means[row] = total / taken
    return means
