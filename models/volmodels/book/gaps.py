"""Fills in the shocks of days without a close: holidays, and the time before a listing.

A missing shock is drawn from its regression on the few symbols that are most correlated with it.
The shocks of a holiday and the day after it are then made to add up to the return that was seen.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from volmodels.book.alignment import Singles
from volmodels.compiled import compiled, inner
from volmodels.model import Floats, Integers

_RECENT_DAYS = 500  # that the correlations are taken from
_PROXIES = 6
_DAYS_PER_PROXY = 15
_NEW_INFORMATION = 0.05  # the least share of a proxy's variance that the others must leave
_DRAWS = 65_521  # a prime


@cache
def _noise() -> Floats:
    """Student's t with unit variance. The legacy generator's stream never changes."""
    draws = np.random.RandomState(0).standard_t(6, _DRAWS)
    return np.asarray((draws - draws.mean()) / draws.std())


def fill_gaps(shocks: Singles, spans: NDArray[np.int16], days: Integers, seeds: Integers) -> None:
    """In place. `shocks` are (symbols, days), and each covers its `spans` days; 0 is none.

    A draw depends only on the symbol's seed and the day, so a scenario stays the same tomorrow.
    """
    is_seen = spans == 1
    if is_seen.all():
        return
    seen = is_seen[:, -_RECENT_DAYS:].astype(np.float32)
    recent = shocks[:, -_RECENT_DAYS:].clip(-4, 4) * seen
    # Each pair on the days that both have.
    products, squares = recent @ recent.T, (recent * recent) @ seen.T
    correlations = products / (np.sqrt(squares * squares.T) + np.float32(1e-9))
    counts = seen.sum(axis=1, dtype=np.float64)
    order = np.argsort(-is_seen.sum(axis=1), kind="stable")
    _fill(shocks, shocks.copy(), spans, correlations, counts, order, days, seeds, _noise())


@compiled()
def _fill(
    shocks: Singles,
    totals: Singles,
    spans: NDArray[np.int16],
    correlations: Singles,
    counts: Floats,
    order: Integers,
    days: Integers,
    seeds: Integers,
    noise: Floats,
) -> None:
    """First each symbol follows those with longer histories. Then any may guide its holidays."""
    proxies, slopes = np.empty(_PROXIES, np.int64), np.empty(_PROXIES)
    for sweep in range(2):
        for place in range(len(order)):
            symbol = order[place]
            own, span = shocks[symbol], spans[symbol]
            if span.max() <= 1 and (sweep or span.min() == 1):
                continue
            candidates = order if sweep else order[:place]
            used, rest = _regress(symbol, candidates, correlations, counts, proxies, slopes)
            seed, end = seeds[symbol], len(days)
            while end > 0:
                length = span[end - 1]
                start = end - max(length, 1)
                if length > 1 or (length == 0 and not sweep):
                    missing = totals[symbol, end - 1]
                    for day in range(start, end):
                        draw = noise[(seed + days[day] * (1 + (seed >> 16) % 997)) % _DRAWS]
                        shock = rest * draw
                        for n in range(used):
                            shock += slopes[n] * shocks[proxies[n], day]
                        own[day] = shock
                        missing -= shock
                    for day in range(start, start + length):
                        own[day] += missing / length
                end = start


@inner(allocates=True)
def _regress(
    symbol: int,
    candidates: Integers,
    correlations: Singles,
    counts: Floats,
    proxies: Integers,
    slopes: Floats,
) -> tuple[int, float]:
    """Writes `proxies` and `slopes`. Returns their number, and the residual's standard deviation.

    A Cholesky factorization that skips what would make it fail: pairwise correlations need not be
    positive definite.
    """
    scores = np.empty(len(candidates))
    for n, other in enumerate(candidates):
        # A correlation from few days is discounted, or chance would choose the proxies.
        doubt = 1 / math.sqrt(1 + min(counts[symbol], counts[other]))
        scores[n] = -1.0 if other == symbol else abs(correlations[symbol, other]) - doubt
    lower, used, rest = np.zeros((_PROXIES, _PROXIES)), 0, 1.0
    for _ in range(min(_PROXIES, len(candidates), 1 + int(counts[symbol]) // _DAYS_PER_PROXY)):
        best = scores.argmax()
        if scores[best] <= 0:
            break
        other, scores[best] = candidates[best], -1.0
        left, slope = 1.0, float(correlations[symbol, other])
        for n in range(used):
            part = float(correlations[other, proxies[n]])
            for m in range(n):
                part -= lower[used, m] * lower[n, m]
            lower[used, n] = part / lower[n, n]
            left -= lower[used, n] ** 2
            slope -= lower[used, n] * slopes[n]
        if left >= _NEW_INFORMATION and (not used or slope**2 < rest * left):
            proxies[used], lower[used, used] = other, math.sqrt(left)
            slopes[used] = slope / lower[used, used]
            rest -= slopes[used] ** 2
            used += 1
    for n in range(used - 1, -1, -1):
        for m in range(n + 1, used):
            slopes[n] -= lower[m, n] * slopes[m]
        slopes[n] /= lower[n, n]
    return used, math.sqrt(max(rest, 0.0))
