"""VaR and ES by filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper, 1999).

Each horizon keeps its own latest returns, each divided by the volatility that was forecast for it.
Their quantiles and tail means, times today's forecast, are the VaR and the ES. Until the tail holds
enough of them, they are blended with Student's t.

The forecasts have no mean, so a steady drift shows as a mean m of the one-bar standardized returns.
Over h bars it moves the t by m√h. It is shrunk by max(0, 1 - c/t²), where t is its t-statistic.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import brief, compiled, inner
from volmodels.model import Floats, Integers, State
from volmodels.ring import Ring

WINDOW = 1250
_DEGREES = 6
_ENOUGH_IN_TAIL = 5.0
# In standard deviations. The end of a peg would otherwise dominate the ES for years.
LARGEST_SHOCK = 20.0
_DRIFT_FADE, _DRIFT_CLIP, _FEWEST_FOR_DRIFT = 0.999, 3.0, 15
EVIDENCE_TO_RAISE, _EVIDENCE_TO_LOWER = 2.0, 9.0  # c, for a drift that raises or lowers a VaR
MIN_SHARE = 0.25  # of Student's VaR: a price that has only risen can still fall


@lru_cache(maxsize=64)
def student_tail(level: float) -> tuple[float, float]:
    """VaR and ES of Student's t with unit variance."""
    quantile = _student_quantile(level)
    peak = math.gamma((_DEGREES + 1) / 2) / math.gamma(_DEGREES / 2) / math.sqrt(_DEGREES * math.pi)
    density = peak * (1 + quantile**2 / _DEGREES) ** (-(_DEGREES + 1) / 2)
    shortfall = density * (_DEGREES + quantile**2) / (_DEGREES - 1) / (1 - level)
    scale = math.sqrt((_DEGREES - 2) / _DEGREES)
    return scale * quantile, scale * shortfall


def _student_quantile(level: float) -> float:
    """By bisection of the closed form for six degrees: SciPy is slow to import."""
    low, high = -1.0, 1.0  # bounds on t / sqrt(6 + t²)
    for _ in range(60):
        sine = (low + high) / 2
        rest = 1 - sine * sine
        is_below = 0.5 + sine / 2 * (1 + rest / 2 + 3 * rest * rest / 8) < level
        low, high = (sine, high) if is_below else (low, sine)
    return sine * math.sqrt(_DEGREES / rest)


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
    """`points` are the (level, horizon) pairs that `update` reports."""

    def __init__(self, horizons: Integers, points: Sequence[tuple[float, int]]) -> None:
        self._horizons = horizons
        rows = horizons.tolist()
        self._points = np.array(
            [(level, rows.index(h), h, *student_tail(level)) for level, h in points]
        ).reshape(-1, 5)
        self._table = np.empty((4, len(points)))
        self._use(Ring(len(horizons), WINDOW))
        self._drift = np.zeros(3)  # fading sums of the returns, their weights, and those squared

    def update(self, standardized: Floats | None, volatilities: Floats) -> list[list[float]]:
        """Takes any new standardized returns, NaN where one is missing, and today's forecast.

        Both are by horizon. Returns VaR and ES long, then VaR and ES short, each by point.
        """
        ring, slot = self._ring, -1
        if standardized is None:
            standardized = volatilities  # unread
        else:
            slot = ring.count % WINDOW
            ring.count += 1
        _update(
            standardized,
            slot,
            volatilities,
            self._points,
            ring.values,
            self._ascending,
            self._sizes,
            self._drift,
            self._table,
        )
        return self._table.tolist()

    def save(self) -> State:
        return {"horizons": self._horizons.tolist(), "ring": self._ring, "drift": self._drift}

    def restore(self, state: State) -> None:
        ring, horizons = state["ring"], self._horizons.tolist()
        if state["horizons"] != horizons:
            rows = dict(zip(state["horizons"], ring.values, strict=True))
            ring = Ring(len(horizons), WINDOW, ring.count)
            for row, horizon in enumerate(horizons):
                ring.values[row] = rows.get(horizon, math.nan)
        self._use(ring)
        self._drift = state.get("drift", np.zeros(3))
        if "drift" not in state:  # the first release kept none
            for value in ring.latest(WINDOW)[0].tolist():
                _add_to_drift(value, self._drift)

    def _use(self, ring: Ring) -> None:
        self._ring = ring
        self._ascending = np.sort(ring.values)  # each row's numbers, and then its NaNs
        self._sizes = np.count_nonzero(~np.isnan(ring.values), axis=1)


@compiled()
def empirical_weight(outcomes: int, level: float, horizon: float) -> float:
    """The weight of past outcomes against Student's t. Sums over several bars overlap."""
    return min(outcomes / ((horizon + 1) / 2) * (1 - level) / _ENOUGH_IN_TAIL, 1.0)


@compiled()
def _add_to_drift(value: float, drift: Floats) -> None:
    if not math.isnan(value):
        drift[0] = _DRIFT_FADE * drift[0] + min(max(value, -_DRIFT_CLIP), _DRIFT_CLIP)
        drift[1] = _DRIFT_FADE * drift[1] + 1
        drift[2] = _DRIFT_FADE**2 * drift[2] + 1


@brief()
def _update(
    standardized: Floats,
    slot: int,
    volatilities: Floats,
    points: Floats,
    ring: NDArray[np.float32],
    ascending: NDArray[np.float32],
    sizes: Integers,
    drift: Floats,
    table: Floats,
) -> None:
    if slot >= 0:
        _replace(standardized, ring, slot, ascending, sizes, drift)
    _measure(volatilities, points, ascending, sizes, drift, table)


@inner()
def _replace(
    standardized: Floats,
    ring: NDArray[np.float32],
    slot: int,
    ascending: NDArray[np.float32],
    sizes: Integers,
    drift: Floats,
) -> None:
    _add_to_drift(standardized[0], drift)
    for row in range(len(standardized)):
        values, leaving = ascending[row], ring[row, slot]
        if math.isnan(leaving):
            free = sizes[row]
            sizes[row] += 1
        else:
            free = np.searchsorted(values[: sizes[row]], leaving)
        is_missing = math.isnan(standardized[row])
        value = np.float32(min(max(standardized[row], -LARGEST_SHOCK), LARGEST_SHOCK))
        ring[row, slot] = math.nan if is_missing else value
        # The free place moves to where the new value belongs, or to the end if there is none.
        while free > 0 and not is_missing and values[free - 1] > value:
            values[free] = values[free - 1]
            free -= 1
        while free + 1 < sizes[row] and (is_missing or values[free + 1] < value):
            values[free] = values[free + 1]
            free += 1
        values[free] = ring[row, slot]
        sizes[row] -= is_missing


@inner()
def _measure(
    volatilities: Floats,
    points: Floats,
    ascending: NDArray[np.float32],
    sizes: Integers,
    drift: Floats,
    table: Floats,
) -> None:
    mean, evidence = 0.0, 0.0
    if drift[1] >= _FEWEST_FOR_DRIFT:
        mean = min(max(drift[0] / drift[1], -0.995), 0.995)
        evidence = drift[1] ** 2 / drift[2] * mean**2 / (1 - mean**2)  # t²
    for point in range(len(points)):
        level, row, horizon = points[point, 0], int(points[point, 1]), points[point, 2]
        size = sizes[row]
        own = empirical_weight(size, level, horizon)
        for side in range(2):
            sign = 2 * side - 1
            needed = EVIDENCE_TO_RAISE if sign * mean > 0 else _EVIDENCE_TO_LOWER
            belief = 1 - needed / evidence if evidence > needed else 0.0
            loss = sign * mean * belief
            shift, spread = loss * math.sqrt(horizon), math.sqrt(1 - loss**2)
            student_var = shift + spread * points[point, 3]
            student_es = shift + spread * points[point, 4]
            var, es, weight = 0.0, 0.0, own
            if size:
                var, es = empirical_tail(ascending[row, :size], level, sign)
            if loss > 0 and var > student_var:
                # A price that drifts also tends to run, as the lira has: its own tail says more.
                weight += (1 - weight) * belief
            var = max(weight * var + (1 - weight) * student_var, MIN_SHARE * points[point, 3])
            es = max(weight * es + (1 - weight) * student_es, var)
            table[2 * side, point] = var * volatilities[row]
            table[2 * side + 1, point] = es * volatilities[row]
