"""One symbol's daily closes, each with its return and the volatilities that were forecast at it."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from volmodels.model import Floats

# The columns. `ORDINARY` is the one-day volatility without what scheduled events add.
# `DEVIATION` is its log, less that log's exponentially weighted mean.
# From `VOLATILITY` on there is one for each horizon.
DAY, CLOSE, ADJUSTMENT, SUSPECT, CHANGE, ORDINARY, DEVIATION, VOLATILITY = range(8)

_LEVEL_DECAY = 0.5 ** (1 / 30)
_FALLBACK_WEIGHTS = 0.94 ** np.arange(100)[::-1]
_FALLBACK_RETURNS = 20
_SPARE_ROWS = 64


def at_horizons(forecast: Mapping[int, Any], horizons: Sequence[int]) -> list[Any]:
    """Variance is linear between the forecast's horizons, and goes on at its last rate.

    The volatilities may be numbers or arrays.

    >>> [float(round(v**2, 6)) for v in at_horizons({1: 1.0, 5: 3.0}, [1, 3, 10])]
    [1.0, 5.0, 19.0]
    """
    return [forecast[h] if h in forecast else _interpolate(forecast, h) for h in horizons]


def _interpolate(forecast: Mapping[int, Any], horizon: int) -> Any:
    known = [0, *sorted(forecast)]
    after = min(bisect_left(known, horizon), len(known) - 1)
    start, end = known[after - 1], known[after]
    variance = forecast[end] ** 2
    rate = (variance - forecast.get(start, 0.0) ** 2) / (end - start)
    if horizon > end:
        rate = np.maximum(rate, variance / end / 4)
    return (variance + rate * (horizon - end)) ** 0.5


def with_horizons(rows: Floats, own: Sequence[int], horizons: Sequence[int]) -> Floats:
    """The rows of a history that has its `own` horizons, at others."""
    forecasts = dict(zip(own, rows[:, VOLATILITY:].T, strict=True))
    return np.column_stack((rows[:, :VOLATILITY], *at_horizons(forecasts, horizons)))


class SymbolHistory:
    """`rows` are oldest first. `is_log` is False for a yield, whose returns are differences."""

    def __init__(self, horizons: Sequence[int], is_log: bool) -> None:
        self.horizons, self.is_log = horizons, is_log
        self.days: list[int] = []
        self._table = np.empty((0, VOLATILITY + len(horizons)))
        self._derived = 0  # the rows before this one have their deviations

    @property
    def rows(self) -> Floats:
        count = len(self.days)
        while self._derived < count:
            self._table[self._derived, DEVIATION] = self._deviation(self._derived)
            self._derived += 1
        return self._table[:count]

    def put(
        self,
        row: int,
        quote: tuple[int, float, float, bool],
        forecast: Mapping[int, float] | None,
        event_volatility: float = 0.0,
    ) -> None:
        """Replaces that row if it has the same day, or else inserts one.

        `quote` is the day, the close, the factor that makes the previous close comparable with it,
        and whether it is suspect. Without a `forecast`, a new row gets RiskMetrics' forecast.
        """
        is_new = row == len(self.days) or self.days[row] != quote[0]
        if is_new:
            self._insert(row, quote[0])
        table = self._table
        table[row, :CHANGE] = quote
        for later in range(row, min(row + 2, len(self.days))):
            table[later, CHANGE] = self._change(later)
        if forecast or is_new:
            table[row, VOLATILITY:] = at_horizons(forecast or self._fallback(row), self.horizons)
            total = table.item(row, VOLATILITY)
            share = event_volatility / total if 0 < event_volatility < total else 0.0
            table[row, ORDINARY] = total * math.sqrt(1 - share**2)
            self._derived = min(self._derived, row)

    def load(self, rows: Floats) -> None:
        self._table, self.days = rows, rows[:, DAY].astype(np.int64).tolist()
        self._derived = len(rows)

    def _insert(self, row: int, day: int) -> None:
        count = len(self.days)
        if count == len(self._table):
            spare = np.empty((max(_SPARE_ROWS, count // 8), self._table.shape[1]))
            self._table = np.concatenate((self._table, spare))
        if row < count:
            self._table[row + 1 : count + 1] = self._table[row:count].copy()
        self.days.insert(row, day)

    def _change(self, row: int) -> float:
        if not row:
            return math.nan
        item = self._table.item
        before, close = item(row - 1, CLOSE) * item(row, ADJUSTMENT), item(row, CLOSE)
        return math.log(close / before) if self.is_log else close - before

    def _deviation(self, row: int) -> float:
        item = self._table.item
        rise = math.log(item(row, ORDINARY) / item(row - 1, ORDINARY)) if row else math.nan
        return 0.0 if math.isnan(rise) else _LEVEL_DECAY * (item(row - 1, DEVIATION) + rise)

    def _fallback(self, row: int) -> dict[int, float]:
        """RiskMetrics' forecast; NaN from too few returns, or from a price that has not moved."""
        recent = self._table[max(1, row + 1 - len(_FALLBACK_WEIGHTS)) : row + 1]
        changes = recent[recent[:, SUSPECT] == 0, CHANGE]
        if len(changes) < _FALLBACK_RETURNS:
            return {1: math.nan}
        weights = _FALLBACK_WEIGHTS[-len(changes) :]
        return {1: math.sqrt((weights * changes**2).sum() / weights.sum()) or math.nan}
