"""The pattern of variance over the trading day, learned as bars arrive.

A bar's factor is the product of two: a fine one for its time of day, and a coarse one for that time
on its day of the week, since a weekend, or a day with a regular release, has a shape of its own.
Each is a fading mean of the bars' variances over the level of the last day or so. Once a day the
means are smoothed over neighbours and shrunk toward the next coarser pattern.
"""

import math

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import compiled
from volmodels.model import Floats, Integers, State

_FINE_PARTS, _COARSE_PARTS = 288, 48
_FADE_A_DAY = 0.993
_LARGEST_RATIO = 20.0  # one jump must not mark its time of day for months
_SMOOTHING = 1 / 40  # of a day
# How many bars weigh as much as the coarser pattern.
_BARS_NEARBY, _BARS_OF_A_PART, _BARS_OF_A_KIND_OF_DAY, _BARS_OF_A_WEEKDAY = 20, 60, 50, 200
_SUM, _COUNT, _FACTOR = range(3)


class DailyPattern:
    """A `day` counts from 1970-01-01, and a bar's `index` from the opening of its session."""

    def __init__(self, bars_a_day: int) -> None:
        self._bars_a_day = bars_a_day
        self._daily = np.zeros((3, min(bars_a_day, _FINE_PARTS)), np.float32)
        self._weekly = np.zeros((3, 7, min(bars_a_day, _COARSE_PARTS)), np.float32)
        self._daily[_FACTOR] = self._weekly[_FACTOR] = 1
        # Whether bars come at all in each fine part, and then on each weekday.
        self._traded = np.ones(self._daily.shape[1] + 7, np.bool_)
        self._level = 0.0
        self._seen = 0
        self._day = 0

    def factor(self, day: int, index: int) -> float:
        """This bar's variance over that of an average bar."""
        fine, weekday, coarse = self._place(day, index)
        return self._daily.item(_FACTOR, fine) * self._weekly.item(_FACTOR, weekday, coarse)

    def factors_ahead(self, day: int, index: int, horizons: Integers) -> Floats:
        """The mean factor of the bars that follow, over each horizon."""
        place = (_weekday(day), index, self._bars_a_day)
        return _means_ahead(place, horizons, self._daily, self._weekly, self._traded)

    def learn(self, day: int, index: int, adjusted_variance: float) -> None:
        """Takes a bar's variance already divided by its `factor`."""
        fine, weekday, coarse = self._place(day, index)
        if self._level > 0 and self._seen >= 20:
            adjusted_variance = min(adjusted_variance, _LARGEST_RATIO * self._level)
            ratio = adjusted_variance / self._level * self.factor(day, index)
            self._daily[_SUM, fine] += ratio
            self._daily[_COUNT, fine] += 1
            self._weekly[_SUM, weekday, coarse] += ratio
            self._weekly[_COUNT, weekday, coarse] += 1
        self._seen += 1
        span = min(self._seen, max(self._bars_a_day, 30))
        self._level += (adjusted_variance - self._level) / span
        if day != self._day:
            self._day = day
            self._update_factors()

    def save(self) -> State:
        return {
            "bars_a_day": self._bars_a_day,
            "daily": self._daily,
            "weekly": self._weekly,
            "traded": self._traded,
            "level": self._level,
            "seen": self._seen,
            "day": self._day,
        }

    def restore(self, state: State) -> None:
        """A pattern learned under other trading hours is dropped."""
        if state["bars_a_day"] == self._bars_a_day:
            self._daily, self._weekly = state["daily"], state["weekly"]
            self._traded, self._level = state["traded"], state["level"]
            self._seen, self._day = state["seen"], state["day"]

    def _place(self, day: int, index: int) -> tuple[int, int, int]:
        bars = self._bars_a_day
        index = min(index, bars - 1)  # the day on which clocks go back is longer
        fine, coarse = self._daily.shape[1], self._weekly.shape[2]
        return index * fine // bars, _weekday(day), index * coarse // bars

    def _update_factors(self) -> None:
        daily, weekly = self._daily.astype(float), self._weekly.astype(float)
        if not daily[_SUM].any():
            return
        scale = daily[_COUNT].sum() / daily[_SUM].sum()
        sums, counts = scale * daily[_SUM], daily[_COUNT]
        smooth = _nearby_ratio(sums, counts, _BARS_NEARBY)
        fine = (sums + _BARS_OF_A_PART * smooth) / (counts + _BARS_OF_A_PART)
        daily[_FACTOR] = fine / np.average(fine, weights=counts)

        # What each weekday would have summed to by the time of day alone.
        coarse = np.arange(len(fine)) * weekly.shape[2] // len(fine)
        usual = np.bincount(coarse, counts * daily[_FACTOR]) / (np.bincount(coarse, counts) + 1e-9)
        sums, expected = scale * weekly[_SUM], weekly[_COUNT] * usual
        for kind in (slice(0, 5), slice(5, 7)):
            shared = _nearby_ratio(sums[kind].sum(0), expected[kind].sum(0), _BARS_OF_A_KIND_OF_DAY)
            own = _nearby_ratio(sums[kind], expected[kind] * shared, _BARS_OF_A_WEEKDAY)
            weekly[_FACTOR, kind] = shared * own
        weekly[_FACTOR] /= np.average(weekly[_FACTOR], weights=expected)

        by_weekday = weekly[_COUNT].sum(axis=1)
        self._traded = np.r_[counts >= 0.1 * counts.max(), by_weekday >= 0.1 * by_weekday.max()]
        daily[:_FACTOR] *= _FADE_A_DAY
        weekly[:_FACTOR] *= _FADE_A_DAY
        self._daily[:], self._weekly[:] = daily, weekly


def _weekday(day: int) -> int:
    return (day + 3) % 7  # Monday is 0


def _nearby_ratio(sums: Floats, expected: Floats, prior_bars: float) -> Floats:
    """Sums over what was expected, each smoothed around the clock, and shrunk toward one."""
    width = _SMOOTHING * sums.shape[-1]
    reach = min(math.ceil(3 * width), (sums.shape[-1] - 1) // 2)
    shifts = np.arange(-reach, reach + 1)
    near = (np.arange(sums.shape[-1])[:, None] + shifts) % sums.shape[-1]
    kernel = np.exp(-0.5 * (shifts / width) ** 2)
    above, below = ((x[..., near] * kernel).sum(-1) + prior_bars for x in (sums, expected))
    ratio: Floats = above / below
    return ratio


@compiled()
def _means_ahead(
    place: tuple[int, int, int],
    horizons: Integers,
    daily: NDArray[np.float32],
    weekly: NDArray[np.float32],
    traded: NDArray[np.bool_],
) -> Floats:
    weekday, index, bars_a_day = place
    means = np.empty(len(horizons))
    total, taken = 0.0, 0
    for row in range(len(horizons)):
        while taken < horizons[row]:
            index += 1
            if index >= bars_a_day:
                weekday, index = (weekday + 1) % 7, 0
            fine = index * daily.shape[1] // bars_a_day
            if traded[fine] and traded[daily.shape[1] + weekday]:
                coarse = index * weekly.shape[2] // bars_a_day
                total += np.float64(daily[_FACTOR, fine]) * weekly[_FACTOR, weekday, coarse]
                taken += 1
        means[row] = total / taken
    return means
