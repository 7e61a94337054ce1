"""VaR and ES by filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999).

Each horizon keeps its own latest returns, each divided by the volatility that was forecast for it.
Their quantiles and tail means, times today's forecast, are the VaR and the ES. Until the tail holds
enough of them, they are blended with Student's t.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from volmodels.compiled import compiled
from volmodels.model import Floats, Integers, State

WINDOW = 1250
_DEGREES = 6
_ENOUGH_IN_TAIL = 5.0
_LARGEST = 20.0  # in standard deviations: the end of a peg would otherwise own the ES for years
_LEAST_SHARE = 0.25  # of Student's VaR: a price that has only risen can still fall


@lru_cache(maxsize=64)
def student_tail(level: float) -> tuple[float, float]:
    """VaR and ES of Student's t with unit variance."""
    quantile = float(stdtrit(_DEGREES, level))
    peak = math.gamma((_DEGREES + 1) / 2) / math.gamma(_DEGREES / 2) / math.sqrt(_DEGREES * math.pi)
    density = peak * (1 + quantile**2 / _DEGREES) ** (-(_DEGREES + 1) / 2)
    shortfall = density * (_DEGREES + quantile**2) / (_DEGREES - 1) / (1 - level)
    scale = math.sqrt((_DEGREES - 2) / _DEGREES)
    return scale * quantile, scale * shortfall


@compiled()
def empirical_tail(ascending: NDArray[np.floating], level: float, sign: int) -> tuple[float, float]:
    """VaR and ES of the losses `sign` × `ascending`.

    The VaR lies at rank (n + 1)(1 - level) from the worst, so that a new loss exceeds it with
    probability 1 - level. The ES is the mean of the worst n(1 - level) losses.
    """
    size = len(ascending)
    worst = size - 1 if sign > 0 else 0
    rank = min(max((size + 1) * (1 - level) - 1, 0.0), size - 1.0)
    below = int(rank)
    nearer = float(ascending[worst - sign * below])
    farther = float(ascending[worst - sign * min(below + 1, size - 1)])
    var = sign * (nearer + (rank - below) * (farther - nearer))
    mass, total = size * (1 - level), 0.0
    for place in range(math.ceil(mass)):
        total += min(mass - place, 1.0) * ascending[worst - sign * place]
    return var, max(sign * total / mass, var)


class FilteredHistory:
    """`points` are the (level, horizon) pairs that `measures` reports."""

    def __init__(self, horizons: Integers, points: Sequence[tuple[float, int]]) -> None:
        self._horizons = horizons
        rows = horizons.tolist()
        self._points = np.array(
            [(level, rows.index(h), h, *student_tail(level)) for level, h in points]
        ).reshape(-1, 5)
        self._ascending = np.zeros((len(horizons), WINDOW), np.float32)
        self._turns = np.zeros((len(horizons), WINDOW), np.uint16)  # when each entry leaves
        self._counts = np.zeros(len(horizons), np.int64)

    def add(self, standardized: Floats) -> None:
        """One standardized return for each horizon; NaN for none."""
        _insert(standardized, self._ascending, self._turns, self._counts)

    def measures(self, volatilities: Floats) -> Floats:
        """A row for each point: VaR and ES of a long position, then of a short one."""
        return _measures(volatilities, self._points, self._ascending, self._counts)

    def save(self) -> State:
        held = min(int(self._counts.max()), WINDOW)
        return {
            "horizons": self._horizons.tolist(),
            "ascending": self._ascending[:, :held],
            "turns": self._turns[:, :held],
            "counts": self._counts,
        }

    def restore(self, state: State) -> None:
        held = state["ascending"].shape[1]
        for row, horizon in enumerate(self._horizons.tolist()):
            if horizon in state["horizons"]:
                old = state["horizons"].index(horizon)
                self._ascending[row, :held] = state["ascending"][old]
                self._turns[row, :held] = state["turns"][old]
                self._counts[row] = state["counts"][old]


@compiled()
def _insert(
    standardized: Floats,
    ascending: NDArray[np.float32],
    turns: NDArray[np.uint16],
    counts: Integers,
) -> None:
    for row in range(len(standardized)):
        if math.isnan(standardized[row]):
            continue
        value = min(max(standardized[row], -_LARGEST), _LARGEST)
        values, turn_of, turn = ascending[row], turns[row], counts[row] % WINDOW
        free = counts[row]
        if free >= WINDOW:
            free = 0
            while turn_of[free] != turn:
                free += 1
        counts[row] += 1
        # The free place moves to where the new value belongs.
        while free > 0 and values[free - 1] > value:
            values[free], turn_of[free] = values[free - 1], turn_of[free - 1]
            free -= 1
        while free + 1 < min(counts[row], WINDOW) and values[free + 1] < value:
            values[free], turn_of[free] = values[free + 1], turn_of[free + 1]
            free += 1
        values[free], turn_of[free] = value, turn


@compiled()
def _measures(
    volatilities: Floats, points: Floats, ascending: NDArray[np.float32], counts: Integers
) -> Floats:
    table = np.empty((len(points), 4))
    for point in range(len(points)):
        level, row, horizon = points[point, 0], int(points[point, 1]), points[point, 2]
        student_var, student_es = points[point, 3], points[point, 4]
        size = min(counts[row], WINDOW)
        independent = size / ((horizon + 1) / 2)  # sums over several bars overlap
        trust = min(independent * (1 - level) / _ENOUGH_IN_TAIL, 1.0)
        for side in range(2):
            var, es = 0.0, 0.0
            if size:
                var, es = empirical_tail(ascending[row, :size], level, 2 * side - 1)
            var = max(trust * var + (1 - trust) * student_var, _LEAST_SHARE * student_var)
            es = max(trust * es + (1 - trust) * student_es, var)
            table[point, 2 * side] = var * volatilities[row]
            table[point, 2 * side + 1] = es * volatilities[row]
    return table
