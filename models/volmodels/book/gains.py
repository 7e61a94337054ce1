"""Turns daily moves into what a position gains over several days in a row."""

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import compiled, inner
from volmodels.elementary import Singles, single
from volmodels.risk import LARGEST_SHOCK

LARGEST_LOG_MOVE = 5.0


@compiled()
def running_totals(moves: Singles) -> Singles:
    """(symbols, days + 1), from zero."""
    totals = np.zeros((len(moves), moves.shape[1] + 1), np.float32)
    for symbol in range(len(moves)):
        total = 0.0
        for day in range(moves.shape[1]):
            total += moves[symbol, day]
            totals[symbol, day + 1] = total
    return totals


@compiled()
def actual_gains(totals: Singles, days: int, is_log: NDArray[np.bool_]) -> Singles:
    """(symbols, first days): simple returns, or differences of yields."""
    gains = np.empty((len(totals), max(totals.shape[1] - days, 0)), np.float32)
    for symbol in range(len(gains)):
        own, starts, ends = gains[symbol], totals[symbol], totals[symbol, days:]
        for day in range(len(own)):
            own[day] = ends[day] - starts[day]
        if is_log[symbol]:
            _to_simple_returns(own)
    return gains


@compiled()
def rescaled_gains(
    totals: Singles,
    days: int,
    is_log: NDArray[np.bool_],
    forecasts: Singles,
    smoothing: Singles,
    today: Singles,
) -> Singles:
    """The same, with each move divided by its smoothed forecast, and multiplied by today's."""
    gains = np.empty((len(totals), max(totals.shape[1] - days, 0)), np.float32)
    largest = single(LARGEST_SHOCK)
    for symbol in range(len(gains)):
        own, starts, ends = gains[symbol], totals[symbol], totals[symbol, days:]
        forecast, factor, scale = forecasts[symbol], smoothing[symbol], today[symbol]
        for day in range(len(own)):
            shock = (ends[day] - starts[day]) / (forecast[day] * factor[day])
            own[day] = min(max(shock, -largest), largest) * scale
        if is_log[symbol]:
            _to_simple_returns(own)
    return gains


@inner()
def _to_simple_returns(moves: Singles) -> None:
    """exp(x) - 1 in place: a series at x / 16, doubled four times.

    Unlike NumPy's `expm1`, this is vectorized without AVX-512, and six times as fast there.
    """
    one, two, largest = single(1), single(2), single(LARGEST_LOG_MOVE)
    for day in range(len(moves)):
        x = min(max(moves[day], -largest), largest) * single(1 / 16)
        gain = single(1 / 24) + x * (single(1 / 120) + x * single(1 / 720))
        gain = x * (one + x * (single(1 / 2) + x * (single(1 / 6) + x * gain)))
        for _ in range(4):
            gain *= gain + two
        moves[day] = gain
