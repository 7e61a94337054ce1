"""Fills in the shocks of days without a close: holidays, and the time before a listing.

A missing shock is drawn from its regression on the few symbols that are most correlated with it.
The shocks of a holiday and the day after it are then made to add up to the return that was seen.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import compiled, inner
from volmodels.elementary import Singles
from volmodels.model import Floats, Integers

_RECENT_DAYS = 300  # that the correlations are taken from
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
    seen_days = np.count_nonzero(is_seen, axis=1)
    seen = is_seen[:, -_RECENT_DAYS:].astype(np.float32)
    recent = shocks[:, -_RECENT_DAYS:].clip(-4, 4) * seen
    # Each pair on the days that both have.
    products, squares = recent @ recent.T, (recent * recent) @ seen.T
    correlations = products / (np.sqrt(squares * squares.T) + np.float32(1e-9))
    errors = 1 / np.sqrt(1 + seen.sum(axis=1).astype(np.float64))
    order = np.argsort(-seen_days, kind="stable")
    _fill(shocks, shocks.copy(), spans, correlations, errors, order, days, seeds, _noise())


@compiled()
def _fill(
    shocks: Singles,
    totals: Singles,
    spans: NDArray[np.int16],
    correlations: Singles,
    errors: Floats,
    order: Integers,
    days: Integers,
    seeds: Integers,
    noise: Floats,
) -> None:
    """The first sweep regresses on longer histories. The second redoes holidays, on any symbol."""
    proxies, slopes = np.empty(_PROXIES, np.int64), np.empty(_PROXIES)
    for sweep in range(2):
        for place in range(len(order)):
            symbol = order[place]
            own, span = shocks[symbol], spans[symbol]
            candidates = order if sweep else order[:place]
            best = _most_correlated(symbol, candidates, correlations, errors)
            used, rest = _regress(symbol, best, correlations, proxies, slopes)
            seed = seeds[symbol]
            stride, covered_from = 1 + (seed >> 16) % 997, len(days)
            for last in range(len(days) - 1, -1, -1):
                length = span[last]
                if length == 1 or last >= covered_from or (sweep and not length):
                    continue
                covered_from, missing = last + 1 - max(length, 1), float(totals[symbol, last])
                for day in range(covered_from, last + 1):
                    shock = rest * noise[(seed + days[day] * stride) % _DRAWS]
                    for n in range(used):
                        shock += slopes[n] * shocks[proxies[n], day]
                    own[day] = shock
                    missing -= shock
                for day in range(covered_from, covered_from + length):
                    own[day] += missing / length


@inner(allocates=True)
def _most_correlated(
    symbol: int, candidates: Integers, correlations: Singles, errors: Floats
) -> Integers:
    """Each correlation is reduced by its standard error, so that few are chosen by chance."""
    count = min(_PROXIES, 1 + int(errors[symbol] ** -2) // _DAYS_PER_PROXY)
    best, scores, found = np.empty(count + 1, np.int64), np.zeros(count + 1), 0
    for other in candidates:
        score = abs(correlations[symbol, other]) - max(errors[symbol], errors[other])
        if score > scores[count - 1] and other != symbol:
            place = found
            while place and scores[place - 1] < score:
                best[place], scores[place] = best[place - 1], scores[place - 1]
                place -= 1
            best[place], scores[place], found = other, score, min(found + 1, count)
    return best[:found]


@inner(allocates=True)
def _regress(
    symbol: int, best: Integers, correlations: Singles, proxies: Integers, slopes: Floats
) -> tuple[int, float]:
    """Writes `proxies` and `slopes`. Returns their number, and the residual's standard deviation.

    A Cholesky factorization that skips what would make it fail: pairwise correlations need not be
    positive definite.
    """
    lower, used, rest = np.zeros((_PROXIES, _PROXIES)), 0, 1.0
    for other in best:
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
