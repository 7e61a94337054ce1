"""The volatility, VaR and ES of positions, and each position's part of them.

With exposures w, the book's scenarios are x = Σ w σ z. Its variance is 0.7 w'Hw plus 0.3 of an
exponentially weighted mean of x², and neither needs the matrix H. VaR and ES are those of the
revalued scenarios, each divided by the scale that x had before it, times today's scale.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volmodels.book.exposures import Exposures, Moves
from volmodels.book.scenarios import BookScenarios, Correlated, exponential_weights, mean_decay
from volmodels.compiled import compiled
from volmodels.elementary import Singles
from volmodels.model import Floats
from volmodels.risk import (
    EVIDENCE_TO_RAISE,
    MIN_SHARE,
    empirical_tail,
    empirical_weight,
    student_tail,
)

_OWN_WEIGHT, _OWN_HALF_LIFE = 0.3, 20
_OWN_DECAY = 0.5 ** (1 / _OWN_HALF_LIFE)
_DAYS_FOR_BOUND = 60
_FAST_HALF_LIFE, _SLOW_HALF_LIFE = 10, 250


class Contributions(NamedTuple):
    """By position. Each adds up to the book's figure (Euler's allocation)."""

    volatility: Floats
    var: Floats
    es: Floats


class AverageCorrelation(NamedTuple):
    """Between the positions' profits, weighted by their volatilities."""

    recent: float
    usual: float
    pairs: float  # the effective number of pairs that it averages


class BookModel:
    """Needs at least one day of scenarios."""

    def __init__(self, scenarios: BookScenarios, exposures: Exposures) -> None:
        self._scenarios, self._exposures = scenarios, exposures
        horizons = scenarios.horizons
        self._own = _OWN_WEIGHT * np.array([mean_decay(_OWN_HALF_LIFE, h) for h in horizons])
        # (horizons, symbols), in a unit of money that single precision cannot overflow in
        weights = exposures.linear * scenarios.volatilities
        self._unit = float(np.abs(weights).max()) or 1.0
        self._weights = (weights / self._unit).astype(np.float32)

        self._recent = recent = exponential_weights(_OWN_HALF_LIFE, len(scenarios.days))
        self._series = series = self._weights @ scenarios.shocks
        normalized, days = self._normalized(scenarios.as_closed), scenarios.as_closed.weights
        by_horizon = [
            _scales(series[row : row + 1], normalized[row : row + 1], days[row], recent, own)
            for row, own in enumerate(self._own)
        ]
        self._scales, closed = map(np.concatenate, zip(*by_horizon, strict=True))

        # Closes at different hours overstate the risk of a hedge and understate that of other
        # books, for one day of the horizon. That day uses whichever estimate is the larger.
        self._lag_share, variances, tail = np.ones(len(horizons)), closed, closed
        if scenarios.synchronized is not scenarios.as_closed:
            moved = self._synchronized_variances()
            self._lag_share = (closed > moved) / np.array(horizons)
            variances = moved + self._lag_share * (closed - moved)
            tail = closed + np.maximum(moved - closed, 0) / np.array(horizons)

        bound = self._bound(self._unit * math.sqrt(variances[0]))
        self.volatilities: Floats = bound * self._unit * np.sqrt(variances)
        self._tail_scales = bound * np.sqrt(tail)
        self._sorted: dict[int, tuple[Floats, Floats]] = {}

    def tail(self, level: float, horizon: int) -> tuple[float, float]:
        """VaR and ES."""
        row = self._scenarios.horizons.index(horizon)
        ascending = self._profits(row)[1]
        scale, student = self.volatilities[row : row + 1], student_tail(level)
        var, es = _blended_tails(ascending[None], scale, level, horizon, student, self._drift)[0]
        return float(var), float(es)

    def contributions(self, level: float, horizon: int) -> Contributions:
        """For the ES, a position's mean loss beyond the VaR; for the VaR, that around it."""
        scenarios, row = self._scenarios, self._scenarios.horizons.index(horizon)
        shares = self._variance_shares(row)
        profits, tail = self._profits(row)[0], len(scenarios.days) * (1 - level)
        worst = np.argsort(profits, kind="stable")[: math.ceil(2 * tail)]
        ranks = np.arange(len(worst))
        weights = np.array([(tail - abs(ranks + 1 - tail)).clip(0), (tail - ranks).clip(0, 1)])
        losses = -self._exposures.profits(scenarios.gains[row][:, worst])
        by_position = weights / self._scales[row, worst] @ losses.T
        trust = empirical_weight(len(profits), level, horizon)
        var, es = (
            total * (trust * _shares(own, shares) + (1 - trust) * shares)
            for total, own in zip(self.tail(level, horizon), by_position, strict=True)
        )
        return Contributions(self.volatilities[row] * shares, var, es)

    def standalone_var(self, level: float, horizon: int) -> Floats:
        """The VaR of each position alone, on the book's scenarios."""
        scenarios, exposures = self._scenarios, self._exposures
        row, closed = scenarios.horizons.index(horizon), scenarios.as_closed
        sizes, own = scenarios.volatilities[row] / self._unit, self._own[row]
        series = exposures.linear_profits(scenarios.shocks, sizes)
        normalized = exposures.linear_profits(closed.shocks, sizes / closed.sizes[row])
        profits = exposures.profits(scenarios.gains[row])
        scales, variances = _scales(series, normalized, closed.weights[row], self._recent, own)
        profits /= scales[:, : profits.shape[1]]
        profits *= np.sqrt(variances, dtype=np.float32)[:, None]
        if worst := min(math.ceil(profits.shape[1] * (1 - level)) + 2, profits.shape[1]):
            profits.partition(worst - 1)  # only the tail is read
            profits[:, :worst].sort()
        volatilities = self._unit * np.sqrt(variances, dtype=np.float64)
        return _blended_tails(
            profits, volatilities, level, horizon, student_tail(level), (0.0, 0.0)
        )[:, 0]

    def average_correlation(self) -> AverageCorrelation | None:
        """None for a book with one source of risk."""
        shocks, weights = self._scenarios.synchronized.shocks, self._weights[0].astype(np.float64)
        squares = weights @ weights
        cross = np.abs(weights).sum() ** 2 - squares
        if cross <= 0.05 * squares:
            return None
        averages = []
        for half_life in (_FAST_HALF_LIFE, _SLOW_HALF_LIFE):
            days = exponential_weights(half_life, shocks.shape[1]).astype(np.float32)
            days = days[-20 * half_life :]
            part = shocks[:, -len(days) :]
            sizes = np.sqrt((part * part) @ days) + np.float32(1e-9)
            variance = np.square((self._weights[0] / sizes) @ part) @ days
            averages.append(min(max(float((variance - squares) / cross), -1.0), 1.0))
        pairs = cross**2 / (2 * (squares**2 - (weights**4).sum()))
        return AverageCorrelation(averages[0], averages[1], float(pairs))

    @cached_property
    def _drift(self) -> tuple[float, float]:
        """A steady daily loss in volatilities, shrunk as for one symbol, and the share kept."""
        profits = self._profits(0)[0]
        loss = -float((profits / (self.volatilities[0] or 1.0)).clip(-3, 3).mean())
        loss = min(loss, 0.995)
        evidence = len(profits) * loss**2 / max(1 - loss**2, 0.01)  # t²
        belief = 1 - EVIDENCE_TO_RAISE / evidence if evidence > EVIDENCE_TO_RAISE else 0.0
        return (loss * belief, belief) if loss > 0 else (0.0, 0.0)

    def _normalized(self, view: Correlated) -> Singles:
        """(horizons, days): scenarios whose weighted mean square is w'Hw."""
        return np.asarray((self._weights / view.sizes) @ view.shocks)

    def _synchronized_variances(self) -> Floats:
        view = self._scenarios.synchronized
        return np.asarray(
            np.einsum("ht,ht->h", self._normalized(view) ** 2, self._blend(view), dtype=float)
        )

    def _blend(self, view: Correlated) -> Floats:
        own = self._own[:, None]
        return np.asarray((1 - own) * view.weights + own * self._recent)

    def _variance_shares(self, row: int) -> Floats:
        scenarios, own = self._scenarios, self._own[row]
        view, recent = scenarios.as_closed, self._recent
        steady = view.shocks @ (self._normalized(view)[row] * view.weights[row]) / view.sizes[row]
        gradient = (1 - own) * steady + own * (
            scenarios.shocks @ (self._series[row] * recent).astype(np.float32)
        )
        if (view := scenarios.synchronized) is not scenarios.as_closed:
            weighted = (self._normalized(view)[row] * self._blend(view)[row]).astype(np.float32)
            moved = view.shocks @ weighted / view.sizes[row]
            gradient = moved + self._lag_share[row] * (gradient - moved)
        parts = self._exposures.attribute(gradient * scenarios.volatilities[row])
        return _shares(parts, np.full(len(parts), 1 / len(parts)))

    def _profits(self, row: int) -> tuple[Floats, Floats]:
        """In each scenario at today's scale: by day, and in ascending order."""
        if row not in self._sorted:
            profits = self._exposures.total(self._scenarios.gains[row])
            profits *= self._tail_scales[row] / self._scales[row, : len(profits)]
            self._sorted[row] = profits, np.sort(profits)
        return self._sorted[row]

    def _bound(self, volatility: float) -> float:
        """The factor that keeps the volatility within three times the book's largest daily move.

        Two symbols with the same prices get forecasts that differ a little, which is no risk.
        """
        scenarios = self._scenarios
        if not volatility or scenarios.seen_days.min() < _DAYS_FOR_BOUND:
            return 1.0
        largest = float(np.abs(self._exposures.total(scenarios.actual_gains(1))).max())
        return min(1.0, 3 * largest / volatility)


def _shares(parts: Floats, otherwise: Floats) -> Floats:
    total = parts.sum()
    return parts / total if total > 1e-9 * np.abs(parts).sum() else otherwise


@compiled(fastmath={"reassoc", "contract"})
def _scales(
    series: Moves, normalized: Moves, weights: Singles, recent: Floats, own: float
) -> tuple[Singles, Floats]:
    """For each row: the volatility that it would have been given before each day, and its variance.

    `weights` average the squares of `normalized`. `recent` averages those of `series`, and that
    mean has the weight `own`.
    """
    scales, variances = np.empty(series.shape, np.float32), np.empty(len(series))
    days = series.shape[1]
    for row in range(len(series)):
        values, others, out = series[row], normalized[row], scales[row]
        steady = smoothed = variance = 0.0
        for day in range(days):
            square, other = np.float64(values[day]) ** 2, np.float64(others[day]) ** 2
            steady, smoothed = steady + other, smoothed + square
            variance += (1 - own) * weights[day] * other + own * recent[day] * square
        variances[row] = variance
        steady, smoothed = (1 - own) * steady / days + 1e-30, own * smoothed / days
        for day in range(days):
            out[day] = steady + smoothed
            smoothed = _OWN_DECAY * smoothed + own * (1 - _OWN_DECAY) * values[day] ** 2
        for day in range(days):
            out[day] = math.sqrt(out[day])
    return scales, variances


@compiled()
def _blended_tails(
    ascending: Floats | Singles,
    volatilities: Floats,
    level: float,
    horizon: int,
    student: tuple[float, float],
    drift: tuple[float, float],
) -> Floats:
    """The VaR and ES of each row of profits."""
    tails = np.empty((len(ascending), 2))
    trust = empirical_weight(ascending.shape[1], level, horizon)
    loss, belief = drift
    shift, spread = loss * math.sqrt(horizon), math.sqrt(1 - loss**2)
    for row in range(len(ascending)):
        var, es = empirical_tail(ascending[row], level, -1) if trust else (0.0, 0.0)
        scale = volatilities[row]
        student_var = (shift + spread * student[0]) * scale
        student_es = (shift + spread * student[1]) * scale
        # A book with a steady loss also has runs of losses, so its own tail gets more weight.
        own = trust + (1 - trust) * belief if var > student_var else trust
        tails[row, 0] = var = max(
            own * var + (1 - own) * student_var, MIN_SHARE * student[0] * scale
        )
        tails[row, 1] = max(own * es + (1 - own) * student_es, var)
    return tails


def worst_periods(profits: Floats, days: int, count: int) -> Sequence[int]:
    """The first days of the largest losses over that many `days`, without overlaps."""
    left, found = profits.copy(), list[int]()
    while len(found) < count and len(left) and left[first := int(left.argmin())] < 0:
        found.append(first)
        left[max(first - days + 1, 0) : first + days] = 0
    return found
