"""A network's input signals: moving averages at many half-lives, relative to the series' scale.

Training and serving both go through `advance`. Apart from the group `returns`, no signal changes
when every return changes sign, so a rate and its inverse get the same forecast: which direction
raises volatility is learned online from each series.
"""

import math
from itertools import accumulate

import numpy as np

from volmodels.compiled import brief, compiled, inner
from volmodels.model import Floats, Integers
from volmodels.neural import seasons

READY_AFTER = 20  # bars, counted from the first that moved

_HALF_LIVES = (1, 2.5, 6, 15, 40, 120, 400, 1500)  # bars
_RATES = 1 - 0.5 ** (1 / np.array(_HALF_LIVES))
_SPEEDS = len(_HALF_LIVES)
_CLEAR_LEVERAGE = 0.08  # a covariance of trends with surprises whose sign is significant

GROUPS = {
    "returns": ("return", "size"),
    "trailing": ("trailing_5", "trailing_22"),
    "averages": (
        *(f"{name}_{life}" for life in _HALF_LIVES for name in ("squares", "sizes")),
        "last_size",
        "youth",
    ),
    "garch": ("garch", "egarch", "gjr"),
    "trends": (
        *(f"{name}_{life}" for life in _HALF_LIVES[:6] for name in ("trend", "adverse_trend")),
        "adverse_return",
        "leverage",
    ),
    "persistence": ("fast_slope", "fast_effect", "slow_slope", "slow_effect", "vol_of_vol"),
    "calendar": seasons.NAMES,
    "realized": (
        *(f"measured_{life}" for life in _HALF_LIVES[:5]),
        "last_measured",
        "measured_share",
        "measured_quality",
    ),
}
NAMES = tuple(name for group in GROUPS.values() for name in group)
_COUNT = len(NAMES)
_RETURNS, _TRAILING, _AVERAGES, _GARCH, _TRENDS, _PERSISTENCE, _CALENDAR, _REALIZED = (
    NAMES.index(group[0]) for group in GROUPS.values()
)

# The state is one vector: these four numbers, and then parts that begin at the places below.
_BARS, _SCALE, _MEAN_SIZE, _LEVERAGE = range(4)  # the mean size is of a standardized return
_RECENT, _SQUARES, _SIZES, _FILTERS, _DRIFTS, _SLOPES, _MEASURED, _DAYS, _STATE_SIZE = accumulate(
    (22, _SPEEDS, _SPEEDS, 3, 6, 6, 14, seasons.STATE_SIZE), initial=4
)


def new_state() -> Floats:
    return np.zeros(_STATE_SIZE)


@brief(allocates=True)
def advance_chosen(
    state: Floats,
    time: int,
    change: float,
    realized: float,
    ranged: float,
    chosen: Integers,
    row: Floats,
) -> float:
    """As `advance`, but writes only the signals in `chosen`, into the one row of `row`."""
    signals = np.empty(_COUNT)
    scale = advance(state, time, change, realized, ranged, signals)
    for column in range(len(chosen)):
        row[0, column] = signals[chosen[column]]
    return scale


@inner()
def advance(
    state: Floats, time: int, change: float, realized: float, ranged: float, out: Floats
) -> float:
    """Add a bar and write its signals to `out`, in the order of `NAMES`.

    Returns the scale: the variance of a bar that signals and forecasts are relative to, or zero
    until `READY_AFTER`.
    """
    if state[_SCALE] < 1e-200:  # nothing has moved yet, or not for a very long time
        state[:] = 0.0
        state[_SCALE] = change * change
        if state[_SCALE] < 1e-200:
            out[:] = 0.0
            return 0.0
    state[_BARS] += 1
    bars, expected = state[_BARS], math.sqrt(state[_SCALE])
    if bars > 10:  # one bad price must not dominate the slow averages for years
        change = _clip(change, 10 * expected)
    shock = _clip(change / expected, 4.0)
    state[_MEAN_SIZE] += _rate(6, bars) * (abs(shock) - state[_MEAN_SIZE])
    surprise = abs(shock) - state[_MEAN_SIZE]

    scale = state[_SCALE] = _averages(state, change, bars, out[_AVERAGES:])
    out[_RETURNS] = change / math.sqrt(scale)
    out[_RETURNS + 1] = abs(out[_RETURNS])
    _trailing(state[_RECENT:], change, bars, scale, out[_TRAILING:])
    _trends(state, shock, surprise, bars, out[_TRENDS:])
    _garch(state, change, bars, scale, out[_GARCH:])
    _persistence(state, surprise, bars, out[_PERSISTENCE:])
    seasons.advance(state[_DAYS:], time, change / expected, surprise, out[_CALENDAR:])
    _realized(state, change, realized, ranged, bars, out[_REALIZED:])
    return scale if bars >= READY_AFTER else 0.0


@compiled()
def advance_many(
    state: Floats, times: Integers, changes: Floats, realized: Floats, ranged: Floats
) -> tuple[Floats, Floats]:
    """The signals (bar, signal) and the scale of each bar."""
    rows, scales = np.empty((len(times), _COUNT)), np.empty(len(times))
    for t in range(len(times)):
        scales[t] = advance(state, times[t], changes[t], realized[t], ranged[t], rows[t])
    return rows, scales


@inner()
def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inner()
def _rate(speed: int, count: float) -> float:
    """An exponential average starts as a plain mean, while it has few values."""
    return max(float(_RATES[speed]), 1 / count)


@inner()
def _log_size(size: float, scale: float) -> float:
    """The floor keeps a run of flat prices from giving an unbounded input."""
    return math.log(size / math.sqrt(scale) + 0.1)


@inner()
def _averages(state: Floats, change: float, bars: float, out: Floats) -> float:
    squares, sizes = state[_SQUARES:], state[_SIZES:]
    for k in range(_SPEEDS):
        squares[k] += _rate(k, bars) * (change * change - squares[k])
        sizes[k] += _rate(k, bars) * (abs(change) - sizes[k])
    scale: float = 0.4 * squares[2] + 0.4 * squares[4] + 0.2 * squares[6]
    for k in range(_SPEEDS):
        out[2 * k] = _log_size(math.sqrt(squares[k]), scale)
        out[2 * k + 1] = _log_size(sizes[k], scale)
    out[2 * _SPEEDS] = _log_size(abs(change), scale)
    out[2 * _SPEEDS + 1] = 1 / math.sqrt(min(bars, 1000.0))
    return scale


@inner()
def _trailing(recent: Floats, change: float, bars: float, scale: float, out: Floats) -> None:
    newest = int(bars) % 22
    recent[newest] = change * change
    total = 0.0
    for lag in range(22):
        total += recent[(newest - lag) % 22]
        if lag == 4:
            out[0] = _log_size(math.sqrt(total / 5), scale)
    out[1] = _log_size(math.sqrt(total / 22), scale)


@inner()
def _trends(state: Floats, shock: float, surprise: float, bars: float, out: Floats) -> None:
    """Trends at unit variance, and the leverage: +1 if rises raise volatility, -1 if falls do."""
    drifts = state[_DRIFTS:]
    evidence = surprise * (drifts[1] + drifts[3] + 0.5 * shock) / 2
    state[_LEVERAGE] += _rate(7, bars + 250) * (evidence - state[_LEVERAGE])
    leverage = math.tanh(state[_LEVERAGE] / _CLEAR_LEVERAGE)
    for k in range(6):
        rate = _RATES[k]
        drifts[k] += math.sqrt(rate * (2 - rate)) * shock - rate * drifts[k]
        out[2 * k] = abs(drifts[k])
        out[2 * k + 1] = leverage * drifts[k]
    out[12] = leverage * shock
    out[13] = abs(leverage)


@inner()
def _garch(state: Floats, change: float, bars: float, scale: float, out: Floats) -> None:
    """GARCH, the Beta-t-EGARCH of Harvey (2013) and GJR, with typical coefficients."""
    filters, square, level = state[_FILTERS:], change * change, state[_SQUARES + 6]
    if bars <= 10:
        filters[:3] = scale
    adverse = math.tanh(state[_LEVERAGE] / _CLEAR_LEVERAGE) * np.sign(change)
    score = 7 * square / (4 * filters[1] + square) - 1  # of a Student's t with six degrees
    filters[0] = 0.015 * level + 0.065 * square + 0.92 * filters[0]
    filters[1] *= math.exp(0.08 * score) * (level / filters[1]) ** 0.01
    filters[2] = 0.02 * level + 0.08 * (1 + adverse) * square + 0.9 * filters[2]
    for k in range(3):
        out[k] = _log_size(math.sqrt(filters[k]), scale)


@inner()
def _persistence(state: Floats, surprise: float, bars: float, out: Floats) -> None:
    """Regressions of the next bar's surprise on fast and slow deviations of volatility."""
    sizes, scale, rate = state[_SIZES:], state[_SCALE], _rate(7, bars + 250)
    for k in range(2):
        # The last deviation, its covariance with surprises, and its variance.
        fit = state[_SLOPES + 3 * k :]
        fit[1] += rate * (fit[0] * surprise - fit[1])
        fit[2] += rate * (fit[0] * fit[0] - fit[2])
        fit[0] = _log_size(sizes[1 + 2 * k], scale) - _log_size(sizes[4 + 2 * k], scale)
        out[2 * k] = fit[1] / (fit[2] + 0.02)
        out[2 * k + 1] = out[2 * k] * fit[0]
    out[4] = math.sqrt(state[_SLOPES + 5] * (bars + 250) / bars)


@inner()
def _realized(
    state: Floats, change: float, realized: float, ranged: float, bars: float, out: Floats
) -> None:
    """What the best measure from within the bar adds to the returns; zero for closes alone."""
    averages, tally = state[_MEASURED:], state[_MEASURED + 5 :]  # tally: share, quality, last
    scale, size, quality = state[_SCALE], abs(change), 0.0
    measure = realized if realized > 0 else ranged
    if measure > 0:
        # Each kind of measure is rescaled to the size of close-to-close returns.
        sums = state[_MEASURED + (8 if realized > 0 else 11) :]
        root = math.sqrt(measure)
        sums[0] += 1
        if sums[0] > 10:
            root = min(root, 30 * sums[2])
        sums[1] += _rate(5, sums[0]) * (size - sums[1])
        sums[2] += _rate(5, sums[0]) * (root - sums[2])
        size = root * sums[1] / sums[2]
        quality = 1 - min(abs(_log_size(size, scale) - _log_size(tally[2], scale)) / 0.6, 2.0)
    tally[0] += _rate(2, bars) * ((measure > 0) - tally[0])
    tally[1] += _rate(4, bars) * (quality - tally[1])
    tally[2] = size
    for k in range(5):
        averages[k] += _rate(k, bars) * (size - averages[k])
        out[k] = _log_size(averages[k], scale) - _log_size(state[_SIZES + k], scale)
    out[5] = _log_size(size, scale) - _log_size(abs(change), scale)
    out[6], out[7] = tally[0], tally[1]
