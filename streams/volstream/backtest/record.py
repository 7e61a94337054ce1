"""Forecast messages, gathered into arrays for each symbol and bar size."""

from array import array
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
class Record:
    """Row t holds a return, and the last forecast before the return of row t + 1; NaN for none."""

    symbol: str
    bar: str
    times: list[str]  # of the forecasts
    returns: Floats
    gaps: int  # returns that were left out, as they span missing bars
    horizons: tuple[int, ...]
    volatilities: dict[str, Floats]  # by model, the combination first: a column for each horizon
    # By level and horizon. The columns are long VaR, long ES, short VaR and short ES.
    risks: dict[tuple[float, int], Floats]

    def since(self, start: int | None) -> Mask:
        """The rows whose forecast is dated at or after `start`."""
        return np.array([start is None or parse_time(time) >= start for time in self.times], bool)


def gather(forecasts: Iterable[Forecast]) -> list[Record]:
    """In order of symbol, then of bar size as they first came."""
    recorders: dict[tuple[str, str], _Recorder] = defaultdict(_Recorder)
    for forecast in forecasts:
        if not forecast.provisional:
            recorders[forecast.symbol, forecast.bar].add(forecast)
    return [recorders[key].finish(*key) for key in sorted(recorders, key=lambda key: key[0])]


class _Columns:
    """Figures that only some messages have, kept without an object for each."""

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


class _Recorder:
    def __init__(self) -> None:
        self._times: list[str] = []
        self._returns = array("d")
        self._periods = array("q")
        self._horizons: tuple[int, ...] = ()
        self._volatilities: dict[str, _Columns] = defaultdict(_Columns)
        self._risks: dict[tuple[float, int], _Columns] = defaultdict(_Columns)

    def add(self, forecast: Forecast) -> None:
        row = len(self._times)
        self._times.append(forecast.time)
        self._returns.append(forecast.change)
        self._periods.append(forecast.periods)
        if forecast.volatility is None:
            return
        self._horizons = tuple(forecast.volatility)
        self._volatilities[COMBINED].add(row, forecast.volatility.values())
        for name, model in forecast.models.items():
            self._volatilities[name].add(row, model.volatility.values())
        for risk in forecast.risk:
            figures = (risk.var_long, risk.es_long, risk.var_short, risk.es_short)
            self._risks[risk.level, risk.horizon].add(row, figures)

    def finish(self, symbol: str, bar: str) -> Record:
        length = len(self._times)
        # The next daily close is what a holder gets, holiday or not. A return across any other
        # gap is not what was forecast, so the return after it takes its place.
        kept = np.flatnonzero(np.asarray(self._periods) <= (_LONGEST_HOLIDAY if bar == "1d" else 1))
        made = np.append(kept, length)[1:] - 1
        names = sorted(self._volatilities, key=lambda name: (name != COMBINED, name))
        points = sorted(self._risks, key=lambda point: point[::-1])
        return Record(
            symbol=symbol,
            bar=bar,
            times=[self._times[row] for row in made],
            returns=np.asarray(self._returns)[kept],
            gaps=length - len(kept),
            horizons=self._horizons,
            volatilities={name: self._volatilities[name].table(length)[made] for name in names},
            risks={point: self._risks[point].table(length)[made] for point in points},
        )
