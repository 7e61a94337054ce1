"""The compiled steps of the live filter, in which each particle has a normal state distribution.

Given its parameters, the state moves linearly:

    x' = x + α(m - x) + β Σ_k c_k y_k'      y_k' = φ_k y_k + η      η = ρ·shock + √(1-ρ²)·normal

so a particle needs no draw of it, only a mean and a covariance. A return is not linear in the
log variance x: its effect is found by quadrature, and the result is taken as normal again.

Every array has one column for each particle, in single precision, and the innermost loops run
along the rows.
"""

import math
from typing import Any

import numpy as np

from volmodels.compiled import brief, inner
from volmodels.elementary import Singles, exp, log, single
from volmodels.model import LONGEST_HORIZON, Floats, Integers
from volmodels.stochastic.fractional import factor_decays
from volmodels.vectors import stack_zeros

PARTICLES = 64  # a constant, so that the compiler can unroll every loop over them
FACTORS = 6  # those with a memory; the one that is η itself is not stored
FACTOR_MEMORY_BARS = 2000

# The state: x, m, the factors, and how far the logs of two measures of variance lie above x.
LOG_VARIANCE, LEVEL, FIRST_FACTOR = 0, 1, 2
RANGE_OFFSET, REALIZED_OFFSET = FIRST_FACTOR + FACTORS, FIRST_FACTOR + FACTORS + 1
DYNAMIC, SIZE = RANGE_OFFSET, REALIZED_OFFSET + 1
DECAYS = np.ones(SIZE, single)
DECAYS[FIRST_FACTOR:DYNAMIC] = factor_decays(FACTORS + 1, FACTOR_MEMORY_BARS)[1:]

# Rows of `moments`: for each element a of the state, its mean in row MEAN[a], and then its
# covariance with each b up to itself in row CELL[a, b]. So a series without measures can end at
# the row where their offsets would begin.
MEAN = np.array([a * (a + 3) // 2 for a in range(SIZE + 1)])
CELL = np.array([[MEAN[max(a, b)] + 1 + min(a, b) for b in range(SIZE)] for a in range(SIZE)])

# Rows of `coefficients`: first how x' depends on each of x, m and the factors, and then these.
COEFFICIENT_ROWS = DYNAMIC + 7
SHOCK_SIZE, LEVERAGE, FREEDOM, LOG_CONSTANT, LEVEL_NOISE, MEASURE_NOISE, HURST = range(
    DYNAMIC, COEFFICIENT_ROWS
)

_nodes, _shares = np.polynomial.hermite_e.hermegauss(7)
_NODES = _nodes.astype(single)
_LOG_NODE_WEIGHTS = (np.log(_shares / _shares.sum()) + _nodes**2 / 2).astype(single)

# The bars ahead whose variance is computed; it is smooth enough to interpolate between them.
_KNOTS = np.array([1, 2, 3, 5, 8, 13, 22, 36, 60, 100, 160, 250, 400, 630, LONGEST_HORIZON])

_MEASURE_FREEDOM = 8.0  # a measure's noise is Student's t, so one bad value has little effect
_OFFSET_NOISE = 1e-4  # variance added to an offset each time that its measure is seen
_GREATEST_EVIDENCE = 1.5  # one bar's change of log weight: a crash must not leave one particle
# A particle with a high H extends a trend indefinitely, and its exp x would dominate the mean.
# So each particle's expected volatility is capped at twice that of its level.
_GREATEST_RISE = single(math.log(4))

_ZERO, _HALF, _ONE = single(0), single(0.5), single(1)  # a literal would make a loop float64

# The effective sample size, then the mean and the standard deviation of x and of H.
Summary = tuple[float, tuple[float, float], tuple[float, float]]


@brief()
def filter_bar(
    moments: Singles,
    coefficients: Singles,
    log_weights: Singles,
    weights: Singles,
    change: float,
    log_measure: float,
    offset: int,
) -> Summary:
    """Update by the return (unless zero) and the measure (unless NaN), then advance one bar."""
    shocks = stack_zeros(1, PARTICLES)[0]
    if change:
        observe_return(moments, coefficients, log_weights, change, shocks)
    if not math.isnan(log_measure):
        observe_measure(moments, coefficients, log_measure, offset)
    advance(moments, coefficients, shocks, change != 0)
    return summarise(moments, coefficients, log_weights, weights)


@inner()
def _state_size(moments: Singles) -> int:
    size = DYNAMIC
    while MEAN[size] < len(moments):
        size += 1
    return size


@inner()
def observe_return(
    moments: Singles, coefficients: Singles, log_weights: Singles, change: float, shocks: Singles
) -> None:
    """Weight and update each particle by a return, and leave its standardised size in `shocks`."""
    mean, variance = moments[MEAN[LOG_VARIANCE]], moments[CELL[0, 0]]
    freedom = coefficients[FREEDOM]
    work = stack_zeros(7, PARTICLES)
    size, shift, peak, deviation = work[0], work[1], work[2], work[3]
    mass, first, second = work[4], work[5], work[6]
    log_square = 2 * math.log(abs(change))
    for i in range(PARTICLES):
        size[i] = exp(min(log_square - mean[i], 50.0)) / (freedom[i] - 2)
        deviation[i] = math.sqrt(variance[i])
    # Centre the nodes near the mode. Newton's steps at the greatest curvature cannot overshoot.
    for _ in range(3):
        for i in range(PARTICLES):
            odds = size[i] * exp(-shift[i])
            power = freedom[i] + _ONE
            slope = (power * odds / (_ONE + odds) - _ONE) * _HALF
            curvature = _ONE + variance[i] * power * single(1 / 8)
            shift[i] += (slope * variance[i] - shift[i]) / curvature
    for i in range(PARTICLES):
        peak[i] = _log_posterior(shift[i], size[i], variance[i], freedom[i])
    for node in range(len(_NODES)):
        for i in range(PARTICLES):
            at = shift[i] + deviation[i] * _NODES[node]
            height = _log_posterior(at, size[i], variance[i], freedom[i]) - peak[i]
            share = exp(height + _LOG_NODE_WEIGHTS[node])
            mass[i] += share
            first[i] += share * at
            second[i] += share * at * at
    for i in range(PARTICLES):
        peak[i] += coefficients[LOG_CONSTANT, i] - mean[i] / 2 + log(mass[i])
    average = 0.0
    for i in range(PARTICLES):
        average += peak[i] / PARTICLES
    for i in range(PARTICLES):
        log_weights[i] += min(max(peak[i] - average, -_GREATEST_EVIDENCE), _GREATEST_EVIDENCE)
    for i in range(PARTICLES):
        moved = first[i] / mass[i]
        left = min(max((second[i] / mass[i] - moved * moved) / variance[i], 0.1), 1.0)
        first[i] = moved / variance[i]
        second[i] = (1 - left) / variance[i]
    for i in range(PARTICLES):
        # The normal part of a Student's t draw: of unit variance, and bounded for a crash.
        odds = size[i] * exp(-first[i] * variance[i])
        shocks[i] = math.copysign(math.sqrt((freedom[i] + 1) * odds / (1 + odds)), change)
    _condition(moments, LOG_VARIANCE, first, second)


@inner(forceinline=True)
def _log_posterior(shift: float, size: float, variance: float, freedom: float) -> Any:
    """The log density of x at `shift` from its mean, up to a constant."""
    tail: float = log(_ONE + size * exp(-shift))
    return -_HALF * (shift + shift * shift / variance + (freedom + _ONE) * tail)


@inner()
def observe_measure(
    moments: Singles, coefficients: Singles, log_measure: float, offset: int
) -> None:
    """Update each particle by the log of a realized or range variance.

    The weights do not change, because parameters fitted to a measure forecast returns badly.
    Even the measure's noise is learned only from the likelihood of the returns.
    """
    work = stack_zeros(3, PARTICLES)
    pull, shrink, known = work[0], work[1], work[2]
    own, cross, other = moments[CELL[0, 0]], moments[CELL[0, offset]], moments[CELL[offset, offset]]
    for i in range(PARTICLES):
        known[i] = own[i] + 2 * cross[i] + other[i]
    for i in range(PARTICLES):
        pull[i] = log_measure - moments[MEAN[LOG_VARIANCE], i] - moments[MEAN[offset], i]
    for i in range(PARTICLES):
        spread = known[i] + coefficients[MEASURE_NOISE, i]
        surprise = 1 + pull[i] * pull[i] / (spread * _MEASURE_FREEDOM)
        shrink[i] = 1 / (known[i] + coefficients[MEASURE_NOISE, i] * surprise)
        pull[i] *= shrink[i]
    for i in range(PARTICLES):
        other[i] += _OFFSET_NOISE
    _condition(moments, offset, pull, shrink)


@inner()
def _condition(moments: Singles, offset: int, pull: Singles, shrink: Singles) -> None:
    """Kalman's update on x, or on x plus an offset: mean += g·pull, covariance -= g·g'·shrink."""
    elements = _state_size(moments)
    gains = stack_zeros(SIZE, PARTICLES)
    included = _ZERO if offset == LOG_VARIANCE else _ONE
    for a in range(elements):
        with_x, with_offset = CELL[a, LOG_VARIANCE], CELL[a, offset]
        for i in range(PARTICLES):
            gains[a, i] = moments[with_x, i] + included * moments[with_offset, i]
    for a in range(elements):
        for i in range(PARTICLES):
            moments[MEAN[a], i] += gains[a, i] * pull[i]
        for b in range(a + 1):
            cell = CELL[a, b]
            for i in range(PARTICLES):
                moments[cell, i] -= gains[a, i] * gains[b, i] * shrink[i]


@inner()
def advance(moments: Singles, coefficients: Singles, shocks: Singles, shock_seen: bool) -> None:
    """Kalman's prediction: advance each particle's mean and covariance by one bar."""
    elements = _state_size(moments)
    crossed = stack_zeros(SIZE, PARTICLES)  # the covariances of x' with the old state
    work = stack_zeros(4, PARTICLES)
    mean, variance, push, noise = work[0], work[1], work[2], work[3]
    for i in range(PARTICLES):
        leverage = coefficients[LEVERAGE, i] if shock_seen else _ZERO
        push[i] = leverage * shocks[i]
        noise[i] = _ONE - leverage * leverage
    for a in range(DYNAMIC):
        for b in range(elements):
            cell = CELL[a, b]
            for i in range(PARTICLES):
                crossed[b, i] += coefficients[a, i] * moments[cell, i]
    for a in range(DYNAMIC):
        for i in range(PARTICLES):
            mean[i] += coefficients[a, i] * moments[MEAN[a], i]
        for i in range(PARTICLES):
            variance[i] += coefficients[a, i] * crossed[a, i]
    size = coefficients[SHOCK_SIZE]
    for i in range(PARTICLES):
        moments[MEAN[LOG_VARIANCE], i] = mean[i] + size[i] * push[i]
    for i in range(PARTICLES):
        moments[CELL[0, 0], i] = variance[i] + size[i] * size[i] * noise[i]
    for a in range(1, elements):
        driven = _ONE if FIRST_FACTOR <= a < DYNAMIC else _ZERO
        decay, cell = DECAYS[a], CELL[a, LOG_VARIANCE]
        for i in range(PARTICLES):
            moments[MEAN[a], i] = decay * moments[MEAN[a], i] + driven * push[i]
        for i in range(PARTICLES):
            moments[cell, i] = decay * crossed[a, i] + driven * size[i] * noise[i]
        for b in range(1, a + 1):
            both, cell = decay * DECAYS[b], CELL[a, b]
            shared = driven if b >= FIRST_FACTOR else _ZERO
            for i in range(PARTICLES):
                moments[cell, i] = both * moments[cell, i] + shared * noise[i]
    for i in range(PARTICLES):
        moments[CELL[LEVEL, LEVEL], i] += coefficients[LEVEL_NOISE, i]


@brief()
def expected_variances(
    moments: Singles,
    coefficients: Singles,
    weights: Singles,
    unit: float,
    horizons: Integers,
    totals: Floats,
) -> None:
    """Fill `totals` with `unit` · E[exp x], averaged over particles and summed to each horizon."""
    loadings = stack_zeros(DYNAMIC, PARTICLES)  # of a later x on the present state
    work = stack_zeros(3, PARTICLES)
    future_noise = work[0]
    for i in range(PARTICLES):
        loadings[LOG_VARIANCE, i] = 1.0
    done, last_knot, last_variance, total = 0, 0, 0.0, 0.0
    for knot in _KNOTS:
        for _ in range(max(last_knot, 1), knot):
            _extend_horizon(loadings, future_noise, coefficients, work[1])
        variance = _expected_variance(moments, loadings, weights, work)
        slope = (variance - last_variance) / (knot - last_knot)
        for bar in range(last_knot + 1, knot + 1):
            total += variance - slope * (knot - bar)
            while done < len(horizons) and horizons[done] == bar:
                totals[done] = unit * total
                done += 1
        if done == len(horizons):
            break
        last_knot, last_variance = knot, variance


@inner(forceinline=True)
def _extend_horizon(
    loadings: Singles, future_noise: Singles, coefficients: Singles, response: Singles
) -> None:
    """From x at one bar ahead to x at the next, which adds one more η."""
    for i in range(PARTICLES):
        response[i] = loadings[LOG_VARIANCE, i] * coefficients[SHOCK_SIZE, i]
    for a in range(1, DYNAMIC):
        driven, decay = _ONE if a >= FIRST_FACTOR else _ZERO, DECAYS[a]
        for i in range(PARTICLES):
            response[i] += driven * loadings[a, i]
            loadings[a, i] = decay * loadings[a, i] + coefficients[a, i] * loadings[LOG_VARIANCE, i]
    for i in range(PARTICLES):
        future_noise[i] += response[i] * response[i]
        loadings[LOG_VARIANCE, i] *= coefficients[LOG_VARIANCE, i]


@inner(forceinline=True)
def _expected_variance(
    moments: Singles, loadings: Singles, weights: Singles, work: Singles
) -> float:
    """exp(mean + variance / 2) of the x that has these loadings. `work[0]` is the future noise."""
    future_noise, partial, exponent = work[0], work[1], work[2]
    for i in range(PARTICLES):
        exponent[i] = future_noise[i] * _HALF
    for a in range(DYNAMIC):
        cell = CELL[a, a]
        for i in range(PARTICLES):
            partial[i] = moments[MEAN[a], i] + loadings[a, i] * moments[cell, i] * _HALF
        for b in range(a):
            cell = CELL[a, b]
            for i in range(PARTICLES):
                partial[i] += loadings[b, i] * moments[cell, i]
        for i in range(PARTICLES):
            exponent[i] += loadings[a, i] * partial[i]
    for i in range(PARTICLES):
        now = moments[MEAN[LOG_VARIANCE], i] + moments[CELL[0, 0], i] * _HALF
        ceiling = max(now, moments[MEAN[LEVEL], i] + _GREATEST_RISE)
        partial[i] = weights[i] * exp(min(exponent[i], ceiling))
    total = 0.0
    for i in range(PARTICLES):
        total += partial[i]
    return total


@brief()
def summarise(
    moments: Singles, coefficients: Singles, log_weights: Singles, weights: Singles
) -> Summary:
    """Also fills `weights`."""
    effective_size = _normalise(log_weights, weights)
    mean, spread = _weighted(moments[MEAN[LOG_VARIANCE]], weights)
    spread += _weighted(moments[CELL[0, 0]], weights)[0]
    hurst, hurst_spread = _weighted(coefficients[HURST], weights)
    return effective_size, (mean, math.sqrt(spread)), (hurst, math.sqrt(hurst_spread))


@inner()
def _normalise(log_weights: Singles, weights: Singles) -> float:
    top, total, squares = log_weights[0], 0.0, 0.0
    for i in range(PARTICLES):
        top = max(top, log_weights[i])
    for i in range(PARTICLES):
        log_weights[i] -= top
        weights[i] = exp(log_weights[i])
    for i in range(PARTICLES):
        total += weights[i]
        squares += weights[i] * weights[i]
    for i in range(PARTICLES):
        weights[i] /= total
    return total * total / squares


@inner()
def _weighted(values: Singles, weights: Singles) -> tuple[float, float]:
    """The mean and the variance."""
    mean = square = 0.0
    for i in range(PARTICLES):
        offset = np.float64(values[i] - values[0])  # so that the squares do not cancel
        mean += weights[i] * offset
        square += weights[i] * offset * offset
    return values[0] + mean, max(square - mean * mean, 0.0)
