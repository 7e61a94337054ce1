"""The live `kernel` model: one-sided kernels of size and trend, with weights learned online.

For each span of the future (the next bar, bars 2 to 5, bars 6 to 22), the variance per bar is
base · exp(θ·x), with the base and the features x of `add_bar`. Once a span has passed, its θ takes
one Newton step on QLIKE. There is no refit, and every bar costs the same.

Each kernel is a Nadaraya-Watson mean over past bars, with weights exp(-age / width). It smooths
the size of returns, which one outlier moves less than their squares, and their signed trend.
"""

import math

import numpy as np

from volmodels.compiled import brief, compiled, inner
from volmodels.model import Bar, Environment, Floats, Integers, ModelSpec, State
from volmodels.one_step import OneStepModel

WIDTHS = np.array([2.0, 8.0, 32.0, 128.0, 1024.0])  # in bars
_DECAYS = np.exp(-1 / WIDTHS)
_SHARES = np.array([0.05, 0.3, 0.35, 0.1, 0.2])  # of each width in the base size
_VARIANCE_PER_SIZE_SQUARED = 1.7  # π/2 for normal returns; more for fat tails
_FEATURE_LIMIT = 4.0

# The rows of a bank: kernel-weighted sums of 1, the size, the return and its square.
WEIGHT, SIZE, TREND, SQUARE = range(4)

FEATURES = (
    "constant",
    *("size 2", "size 8", "size 128", "size 1024"),
    *("trend 2", "trend 8", "trend 32"),
    *("|trend| 8", "|trend| 32", "|trend| 128"),
)

SPAN_EDGES = np.array([0, 1, 5, 22])  # span i covers the bars after edge i, through edge i + 1
_SPAN_BARS = 22

# θ before any learning, by span and feature: `python -m studies.kernel_prior`, data up to 2011.
# Signed trends start at zero, as the direction that raises volatility differs between markets.
PRIOR = np.array(
    [
        [0.02, -0.16, 0.06, -0.58, -0.19, 0.0, 0.0, 0.0, 0.01, 0.22, 0.05],
        [0.03, -0.11, -0.24, -0.74, -0.17, 0.0, 0.0, 0.0, 0.08, 0.26, 0.06],
        [0.09, -0.18, 0.04, -0.76, 0.11, 0.0, 0.0, 0.0, 0.08, 0.32, 0.1],
    ]
)
_PRIOR_BARS = np.array([250.0, 500.0, 1000.0])  # the prior's weight; more for overlapping outcomes
_MEMORY_BARS = 5000.0  # the time over which θ decays back to the prior
_LARGEST_RATIO = 30.0  # the cap on outcome / forecast in an update of θ
_LARGEST_CORRECTION = 3.0  # of θ·x

_WARM_UP_BARS = 10
_MEASURE_SHARE = 0.8  # of a bar's size that comes from its realized variance or range
_MEASURE_DECAY = math.exp(-1 / 250)
_MEASURE_BOOST = 0.5  # with a measure, the two narrowest kernels get more weight

# A row of `recent` holds a bar's features, then these.
_BASE, _SQUARED_RETURN = len(FEATURES), len(FEATURES) + 1
# A row of `covariances` is the lower triangle for a span's θ: _CELL[i, j] is the column.
_CELL = np.array(
    [[max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for j in range(_BASE)] for i in range(_BASE)]
)
_IDENTITY = np.eye(_BASE)[np.tril_indices(_BASE)]


def empty_bank() -> Floats:
    return np.zeros((4, len(WIDTHS)))


@compiled()
def add_bar(bank: Floats, change: float, size: float, features: Floats) -> float:
    """Add a bar, write `FEATURES`, and return the base variance that they adjust.

    The features have no unit and are usually near zero. The first bar's size must not be zero.
    """
    base = 0.0
    for j in range(len(WIDTHS)):
        bank[WEIGHT, j] = _DECAYS[j] * bank[WEIGHT, j] + 1.0
        bank[SIZE, j] = _DECAYS[j] * bank[SIZE, j] + size
        bank[TREND, j] = _DECAYS[j] * bank[TREND, j] + change
        bank[SQUARE, j] = _DECAYS[j] * bank[SQUARE, j] + change * change
        base += _SHARES[j] * bank[SIZE, j] / bank[WEIGHT, j]

    features[0] = 1.0
    # The middle width is left out: given the base, the other four determine it.
    for position, j in enumerate((0, 1, 3, 4)):
        features[1 + position] = min(bank[SIZE, j] / bank[WEIGHT, j] / base - 1.0, _FEATURE_LIMIT)
    for j in range(4):
        trend = bank[TREND, j] / np.sqrt(bank[WEIGHT, j]) / base
        trend = min(max(trend, -_FEATURE_LIMIT), _FEATURE_LIMIT)
        if j < 3:
            features[5 + j] = trend
        if j > 0:
            features[7 + j] = abs(trend) - 0.7  # less its mean for a random walk
    return float(_VARIANCE_PER_SIZE_SQUARED * base * base)


class KernelSpec(ModelSpec, frozen=True, kw_only=True):
    def build(self, environment: Environment) -> "KernelModel":
        return KernelModel()


class KernelModel(OneStepModel):
    def __init__(self) -> None:
        self._bars = 0
        self._flat_bars = _SPAN_BARS
        self._bank = empty_bank()
        self._recent = np.zeros((_SPAN_BARS, len(FEATURES) + 2))  # a ring
        self._weights = PRIOR.copy()
        self._covariances = _IDENTITY / _PRIOR_BARS[:, None]
        # Recent sums of |return| and √measure: for realized variance, then for the range.
        self._scales = [0.0] * 4

    def step(self, bar: Bar | None, horizons: Integers, totals: Floats) -> bool:
        change, size, boost = math.nan, 0.0, _MEASURE_BOOST
        if bar is not None:
            self._flat_bars = 0 if bar.change else min(self._flat_bars, _SPAN_BARS) + 1
        # A halted price gives no information about later volatility.
        if bar is not None and self._flat_bars <= _SPAN_BARS:
            change = float(bar.change)
            if bar.realized_variance > 0:
                size = self._measured_size(abs(change), bar.realized_variance, 0)
            elif bar.range_variance > 0:
                size = self._measured_size(abs(change), bar.range_variance, 2)
            else:
                size, boost = abs(change), 0.0
            self._bars += 1
        _step(
            self._bank,
            self._recent,
            self._weights,
            self._covariances,
            self._bars - 1,
            change,
            size,
            boost,
            horizons,
            totals,
        )
        return self._bars >= _WARM_UP_BARS

    def _measured_size(self, size: float, variance: float, at: int) -> float:
        """Blend in a measure, rescaled to the size of close-to-close returns."""
        measure, scales = math.sqrt(variance), self._scales
        scales[at] = _MEASURE_DECAY * scales[at] + size
        scales[at + 1] = _MEASURE_DECAY * scales[at + 1] + measure
        return size + _MEASURE_SHARE * (measure * scales[at] / scales[at + 1] - size)

    def details(self) -> None:
        return None

    def save(self) -> State:
        return {
            "bars": self._bars,
            "flat_bars": self._flat_bars,
            "bank": self._bank,
            "recent": self._recent,
            "weights": self._weights,
            "covariances": self._covariances,
            "scales": list(self._scales),
        }

    def restore(self, state: State) -> None:
        self._bars = state["bars"]
        self._flat_bars = state["flat_bars"]
        self._bank = state["bank"]
        self._recent = state["recent"]
        self._weights = state["weights"]
        self._covariances = state["covariances"]
        self._scales = list(state["scales"])


@brief(allocates=True)
def _step(
    bank: Floats,
    recent: Floats,
    weights: Floats,
    covariances: Floats,
    now: int,
    change: float,
    size: float,
    boost: float,
    horizons: Integers,
    totals: Floats,
) -> None:
    """Adds bar number `now`, unless its return is NaN, and forecasts from it."""
    if not math.isnan(change):
        row = recent[now % _SPAN_BARS]
        row[_SQUARED_RETURN] = change * change
        _learn(weights, covariances, recent, now)  # while the row still holds the oldest features
        base = add_bar(bank, change, size, row)
        row[_BASE] = base * np.exp(boost * min(row[1] + row[2], 2.0))
    _sum_spans(bank, recent, weights, now, horizons, totals)


@inner()
def _corrected(weights: Floats, span: int, row: Floats) -> float:
    exponent = 0.0
    for i in range(_BASE):
        exponent += weights[span, i] * row[i]
    return float(row[_BASE] * np.exp(min(max(exponent, -_LARGEST_CORRECTION), _LARGEST_CORRECTION)))


@inner(allocates=True)
def _learn(weights: Floats, covariances: Floats, recent: Floats, now: int) -> None:
    """Update θ for each span that ends with bar `now`, by recursive gamma regression."""
    direction = np.empty(_BASE)
    for span in range(len(weights)):
        length = SPAN_EDGES[span + 1] - SPAN_EDGES[span]
        origin = now - SPAN_EDGES[span + 1]
        if origin < _WARM_UP_BARS:
            continue
        row = recent[origin % _SPAN_BARS]
        outcome = 0.0
        for age in range(length):
            outcome += recent[(now - age) % _SPAN_BARS, _SQUARED_RETURN] / length
        error = min(outcome / _corrected(weights, span, row), _LARGEST_RATIO) - 1.0

        spread = 1.0
        for i in range(_BASE):
            total = 0.0
            for j in range(_BASE):
                total += covariances[span, _CELL[i, j]] * row[j]
            direction[i] = total
            spread += total * row[i]
        gain, forgetting = 1.0 / spread, 1.0 / _MEMORY_BARS
        for i in range(_BASE):
            drift = forgetting * (PRIOR[span, i] - weights[span, i])
            weights[span, i] += gain * direction[i] * error + drift
            for j in range(i + 1):
                narrowed = covariances[span, _CELL[i, j]] - gain * (direction[i] * direction[j])
                covariances[span, _CELL[i, j]] = (1.0 - 2.0 * forgetting) * narrowed
            covariances[span, _CELL[i, i]] += 2.0 * forgetting / _PRIOR_BARS[span]


@inner()
def _sum_spans(
    bank: Floats, recent: Floats, weights: Floats, now: int, horizons: Integers, summed: Floats
) -> None:
    """Past the last span, bar k keeps √(22/k) of that span's distance from the long run."""
    summed[:] = 0.0
    for span in range(len(weights)):
        variance = _corrected(weights, span, recent[now % _SPAN_BARS])
        for at in range(len(horizons)):
            bars = min(horizons[at], SPAN_EDGES[span + 1]) - SPAN_EDGES[span]
            summed[at] += max(bars, 0) * variance
    long_run = bank[SQUARE, -1] / bank[WEIGHT, -1]
    for at in range(len(horizons)):
        if horizons[at] > _SPAN_BARS:
            kept = 2.0 * (np.sqrt(_SPAN_BARS * horizons[at]) - _SPAN_BARS)
            summed[at] += kept * variance + (horizons[at] - _SPAN_BARS - kept) * long_run
