"""Tomorrow's joint moves of several symbols: their past shocks, at today's volatilities.

A shock z is a return over the volatility σ that the symbol's own models forecast for it. The
covariance is D R D, where D holds the σ and R is a mix of exponentially weighted means of z z'.
All of it is a function of the histories alone, so it cannot depend on the order in which closes
arrived.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from volmodels.book.alignment import align
from volmodels.book.gains import (
    LARGEST_LOG_MOVE,
    actual_gains,
    rescaled_gains,
    running_totals,
)
from volmodels.book.gaps import fill_gaps
from volmodels.book.history import DEVIATION, VOLATILITY
from volmodels.book.lags import synchronize
from volmodels.elementary import Singles
from volmodels.model import Floats
from volmodels.risk import LARGEST_SHOCK

_HALF_LIVES = {10: 0.1, 40: 0.2, 160: 0.3, 640: 0.4}  # in days, each with its weight
_CLIP = 4.0  # for correlations
# The change of volatility that symbols share is kept whole. Of a symbol's own change, up to this
# size in logs, this share is removed as noise, which would overstate the risk of a hedge.
_NOISE_SIZE, _NOISE_SHARE = 0.4, 0.6
_SYMBOLS_FOR_HALF_SHRINKAGE = 1500
_MOST_MISSED_DAYS = 20


class SymbolInput(NamedTuple):
    rows: Floats  # of its `SymbolHistory`, up to today. The last has a forecast.
    is_log: bool
    seed: int
    missed_days: int  # since it last traded. Its next return covers them too.


def mean_decay(half_life: float, horizon: int) -> float:
    """The share of a deviation with this half-life that is left, on average over the horizon."""
    decay = 0.5 ** (1 / half_life)
    return float((1 - decay**horizon) / (1 - decay) / horizon)


@lru_cache(maxsize=64)
def exponential_weights(half_life: float, days: int) -> Floats:
    weights = 0.5 ** (np.arange(days)[::-1] / half_life)
    return np.asarray(weights / weights.sum())


@lru_cache(maxsize=16)
def _day_weights(horizons: tuple[int, ...], days: int) -> Singles:
    """(horizons, days). The longer the horizon, the less weight the short half-lives get."""
    shares = np.array(
        [[w * mean_decay(life, h) for life, w in _HALF_LIVES.items()] for h in horizons]
    )
    means = np.array([exponential_weights(life, days) for life in _HALF_LIVES])
    return np.asarray(shares @ means / shares.sum(axis=1, keepdims=True), np.float32)


class Correlated:
    """Clipped shocks (symbols, days), and their `sizes` (horizons, symbols) under `weights`."""

    def __init__(self, shocks: Singles, weights: Singles) -> None:
        self.shocks, self.weights = shocks, weights
        self.sizes = np.sqrt(weights @ (shocks * shocks).T) + np.float32(1e-9)

    def factor(self, row: int, symbols: Sequence[int] | slice = slice(None)) -> Floats:
        """F such that F F' is the correlation matrix at the horizon of that row."""
        factor = self.shocks[symbols] * np.sqrt(self.weights[row], dtype=np.float64)
        factor /= np.sqrt(np.einsum("it,it->i", factor, factor))[:, None] + 1e-100
        return np.asarray(factor)


class BookScenarios:
    """`horizons` ascend from 1, as in the histories.

    `forecasts` replace the last volatilities of some symbols, by index, inside a day.
    """

    def __init__(
        self,
        sources: Sequence[SymbolInput],
        horizons: Sequence[int],
        today: int,
        forecasts: Mapping[int, Sequence[float]] | None = None,
    ) -> None:
        self.horizons = tuple(horizons)
        self.is_log = np.array([source.is_log for source in sources])
        self._past = past = align([source.rows for source in sources], today)
        self.days = past.days
        self._actual: dict[int, Singles] = {}
        self.seen_days = np.count_nonzero(past.spans == 1, axis=1)

        # (horizons, symbols)
        self.volatilities = _volatilities(sources, forecasts or {})
        self._smoothing = _smoothing(past.deviations)
        self._daily = past.volatilities[0] * self._smoothing
        self.shocks = (past.returns / self._daily).clip(-LARGEST_SHOCK, LARGEST_SHOCK)
        fill_gaps(self.shocks, past.spans, past.days, np.array([s.seed for s in sources]))

        weights = _day_weights(self.horizons, len(self.days))
        self.as_closed = Correlated(self.shocks.clip(-_CLIP, _CLIP), weights)
        moved = synchronize(self.as_closed.shocks)
        self.synchronized = self.as_closed if moved is None else Correlated(moved, weights)

    def covariance(self, horizon: int, synchronized: bool = True) -> Floats:
        """Positive definite: R is shrunk toward what its first principal component implies."""
        row = self.horizons.index(horizon)
        factor = self.synchronized.factor(row)
        correlations = factor @ factor.T
        if not synchronized and self.synchronized is not self.as_closed:
            factor = self.as_closed.factor(row)
            correlations += (factor @ factor.T - correlations) / horizon
        np.fill_diagonal(correlations, 1.0)
        loadings, count = _loadings(correlations), len(correlations)
        shrinkage = count / (count + _SYMBOLS_FOR_HALF_SHRINKAGE)
        correlations += shrinkage * (np.outer(loadings, loadings) - correlations)
        np.fill_diagonal(correlations, 1.0)
        return np.asarray(correlations * np.outer(self.volatilities[row], self.volatilities[row]))

    @cached_property
    def gains(self) -> list[Singles]:
        """For each horizon, (symbols, first days): simple returns, or differences of yields.

        Each is the move over that many days in a row, over the volatility forecast for it then,
        times today's. Symbols that crashed together do so again.
        """
        totals, past = running_totals(self.shocks * self._daily), self._past.volatilities
        today = self.volatilities.astype(np.float32)
        return [
            rescaled_gains(totals, horizon, self.is_log, past[row], self._smoothing, today[row])
            for row, horizon in enumerate(self.horizons)
        ]

    def actual_gains(self, days: int) -> Singles:
        """As `gains`, but as they were, over that many days."""
        if days not in self._actual:
            self._actual[days] = actual_gains(running_totals(self._past.changes), days, self.is_log)
        return self._actual[days]

    def gains_of(self, moves: Floats) -> Floats:
        """(symbols, 1), from a log move or a difference for each symbol."""
        simple = np.expm1(moves.clip(-LARGEST_LOG_MOVE, LARGEST_LOG_MOVE))
        return np.where(self.is_log, simple, moves)[:, None]

    def expected_moves(self, stated: Mapping[int, float]) -> Floats:
        """Each symbol's expected log move or difference, given those of some, by index."""
        shocked, scale = list(stated), self.volatilities[-1]
        factor = self.synchronized.factor(-1)
        # Two shocks that contradict a correlation near 1 must not move the rest without bound.
        among = factor[shocked] @ factor[shocked].T + 0.02 * (len(stated) > 1) * np.eye(len(stated))
        sizes = np.array(list(stated.values())) / scale[shocked]
        moves = scale * (factor @ (np.linalg.lstsq(among, sizes)[0] @ factor[shocked]))
        moves[shocked] = list(stated.values())
        return np.asarray(moves)


def _volatilities(
    sources: Sequence[SymbolInput], forecasts: Mapping[int, Sequence[float]]
) -> Floats:
    last = np.array([source.rows[-1] for source in sources])
    variances = last[:, VOLATILITY:] ** 2
    missed = np.minimum([source.missed_days for source in sources], _MOST_MISSED_DAYS)
    variances += missed[:, None] * variances[:, :1]
    for symbol, forecast in forecasts.items():
        variances[symbol] = np.square(forecast)
    return np.asarray(np.sqrt(variances.T) * _smoothing(last[:, DEVIATION]))


def _smoothing(deviations: Floats | Singles) -> Singles:
    own = deviations - deviations.mean(axis=0)
    return np.asarray(np.exp(-_NOISE_SHARE * own.clip(-_NOISE_SIZE, _NOISE_SIZE), dtype=np.float32))


def _loadings(correlations: Floats) -> Floats:
    """On the first principal component, by power iteration. Each is below 1."""
    vector = correlations[np.square(correlations).sum(axis=1).argmax()]
    for _ in range(8):
        vector = correlations @ (vector / np.sqrt(vector @ vector))
    length = np.sqrt(vector @ vector)
    return np.asarray((vector / length * np.sqrt(max(length - 1, 0))).clip(-0.99, 0.99))
