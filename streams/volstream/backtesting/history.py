"""Forecast messages, collected into arrays for each symbol and bar size."""

from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volmodels.model import Floats
from volstream.messages.forecast import Forecast
from volstream.times import parse_time

COMBINED = "combined"
NAIVE = "naive"

_LONGEST_HOLIDAY = 5  # in daily bars, from close to close

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Rows:
    bar: str
    times: list[str]  # of the forecasts

    def since(self, start: int | None) -> Mask:
        """The rows whose forecast is dated at or after `start`."""
        return np.array([start is None or parse_time(time) >= start for time in self.times], bool)


@dataclass(frozen=True)
class RiskHistory(Rows):
    """Row t holds a bar's whole price change, its gap included, and the VaR made at its close."""

    changes: Floats  # NaN across missing bars, which no VaR was meant to cover
    # By level and horizon. The columns are long VaR, long ES, short VaR and short ES.
    figures: dict[tuple[float, int], Floats]


@dataclass(frozen=True)
class ForecastHistory(Rows):
    """Row t holds a return, and the last forecast before the return of row t + 1; NaN for none."""

    symbol: str
    returns: Floats
    return_times: list[str]  # before a gap, `times` has the later time of the gap's bar
    gaps: int  # returns that were left out, because they span missing bars
    horizons: tuple[int, ...]
    volatilities: dict[str, Floats]  # by model, the combination first: a column for each horizon
    risk: RiskHistory


def collect_histories(forecasts: Iterable[Forecast]) -> list[ForecastHistory]:
    """Sorted by symbol. Bar sizes keep the order in which they first appeared."""
    builders: dict[tuple[str, str], _HistoryBuilder] = defaultdict(_HistoryBuilder)
    for forecast in forecasts:
        if not forecast.provisional:
            builders[forecast.symbol, forecast.bar].add(forecast)
    return [builders[key].finish(*key) for key in sorted(builders, key=lambda key: key[0])]


class _SparseRows:
    """Values that only some messages have, stored in flat arrays to save memory."""

    def __init__(self) -> None:
        self._rows = array("q")
        self._values = array("d")

    def add(self, row: int, values: Iterable[float]) -> None:
        self._rows.append(row)
        self._values.extend(values)

    def table(self, length: int) -> Floats:
        values = np.reshape(self._values, (len(self._rows), -1))
        table = np.full((length, values.shape[1]), np.nan)
        table[np.asarray(self._rows)] = values
        return table


class _HistoryBuilder:
    def __init__(self) -> None:
        self._times: list[str] = []
        self._returns = array("d")
        self._gaps = array("d")
        self._periods = array("q")
        self._follows_break = array("b")
        self._break_is_next = False
        self._horizons: tuple[int, ...] = ()
        self._volatilities: dict[str, _SparseRows] = defaultdict(_SparseRows)
        self._risks: dict[tuple[float, int], _SparseRows] = defaultdict(_SparseRows)

    def add(self, forecast: Forecast) -> None:
        for time, change in (forecast.revised_returns or {}).items():
            row = bisect_left(self._times, time)
            if self._times[row : row + 1] == [time]:
                self._returns[row] = change
        if self._times[-1:] != [forecast.time]:  # else a revision replaces the row
            self._times.append(forecast.time)
            self._returns.append(forecast.change)
            self._gaps.append(forecast.gap or 0.0)
            self._periods.append(forecast.periods)
            self._follows_break.append(self._break_is_next)
        row = len(self._times) - 1
        self._break_is_next = bool(forecast.gap_volatility and forecast.gap_volatility[1])
        if forecast.volatility is None:
            return
        self._horizons = tuple(forecast.volatility)
        self._volatilities[COMBINED].add(row, forecast.volatility.values())
        for name, model in forecast.models.items():
            self._volatilities[name].add(row, model.volatility.values())
        for risk in forecast.risk:
            figures = (risk.var_long, risk.es_long, risk.var_short, risk.es_short)
            self._risks[risk.level, risk.horizon].add(row, figures)

    def finish(self, symbol: str, bar: str) -> ForecastHistory:
        length = len(self._times)
        # A daily return across a holiday is scored as one day's. A return across any other gap
        # covers more than was forecast, so the next return is scored instead.
        is_one_bar = np.asarray(self._periods) <= (_LONGEST_HOLIDAY if bar == "1d" else 1)
        kept = np.flatnonzero(is_one_bar)
        is_covered = is_one_bar | np.asarray(self._follows_break, bool)
        changes = np.where(is_covered, np.add(self._returns, self._gaps), np.nan)
        forecast_rows = np.append(kept, length)[1:] - 1
        names = sorted(self._volatilities, key=lambda name: (name != COMBINED, name))
        points = sorted(self._risks, key=lambda point: point[::-1])
        return ForecastHistory(
            symbol=symbol,
            bar=bar,
            times=[self._times[row] for row in forecast_rows],
            returns=np.asarray(self._returns)[kept],
            return_times=[self._times[row] for row in kept],
            gaps=length - len(kept),
            horizons=self._horizons,
            volatilities={
                name: self._volatilities[name].table(length)[forecast_rows] for name in names
            },
            risk=RiskHistory(
                bar, self._times, changes, {p: self._risks[p].table(length) for p in points}
            ),
        )
