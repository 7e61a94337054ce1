"""The compiled steps of the live filter, in which each particle carries a normal law of the state.

Given its parameters, the state moves linearly:

    x' = x + α(m - x) + β Σ_k c_k y_k'      y_k' = φ_k y_k + η      η = ρ·shock + √(1-ρ²)·normal

so a particle needs no draw of it, only a mean and a covariance. A return is not linear in the
log variance x: its effect is found by quadrature, and the result is taken as normal again.

Every array has one column for each particle, and the innermost loops run along the rows.
"""

import math

import numpy as np

from volmodels.compiled import compiled
from volmodels.model import LONGEST_HORIZON, Floats, Integers
from volmodels.stochastic.elementary import exp, log

PARTICLES = 64  # a constant, so that the compiler can unroll every loop over them
FACTORS = 6  # those with a memory; the one that is η itself is not stored

# The state: x, m, the factors, and how far the logs of two measures of variance lie above x.
LOG_VARIANCE, LEVEL, FIRST_FACTOR = 0, 1, 2
REALIZED_OFFSET, RANGE_OFFSET = FIRST_FACTOR + FACTORS, FIRST_FACTOR + FACTORS + 1
DYNAMIC, SIZE = REALIZED_OFFSET, RANGE_OFFSET + 1

# Rows of `moments`: the means, and then the covariance's lower triangle. CELL[a, b] is the row.
_high, _low = np.maximum.outer(*[np.arange(SIZE)] * 2), np.minimum.outer(*[np.arange(SIZE)] * 2)
CELL = SIZE + _high * (_high + 1) // 2 + _low
MOMENT_ROWS = int(CELL.max()) + 1

# Rows of `coefficients`: first how x' depends on each of x, m and the factors, and then these.
COEFFICIENT_ROWS = DYNAMIC + 6
SHOCK_SIZE, LEVERAGE, FREEDOM, LOG_CONSTANT, LEVEL_NOISE, MEASURE_NOISE = range(
    DYNAMIC, COEFFICIENT_ROWS
)

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_LOG_NODE_WEIGHTS = np.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum()) + _NODES**2 / 2

# The bars ahead whose variance is worked out; it is smooth enough to interpolate between them.
_KNOTS = np.array([1, 2, 3, 5, 8, 13, 22, 36, 60, 100, 160, 250, 400, 630, LONGEST_HORIZON])

_MEASURE_FREEDOM = 8.0  # a measure's noise is Student's t, so that one bad print moves little
_OFFSET_NOISE = 1e-4  # variance added to an offset each time that its measure is seen
_GREATEST_EVIDENCE = 1.5  # of one bar, in logs: a crash must not leave a single particle standing


@compiled()
def observe_return(
    moments: Floats, coefficients: Floats, log_weights: Floats, change: float, shocks: Floats
) -> None:
    """Weigh and update each particle by a return, and leave its standardised size in `shocks`."""
    mean, variance = moments[LOG_VARIANCE], moments[CELL[0, 0]]
    freedom = coefficients[FREEDOM]
    work = np.zeros((7, PARTICLES))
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
            slope = ((freedom[i] + 1) * odds / (1 + odds) - 1) / 2
            shift[i] += (slope * variance[i] - shift[i]) / (1 + variance[i] * (freedom[i] + 1) / 8)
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


@compiled(forceinline=True)
def _log_posterior(shift: float, size: float, variance: float, freedom: float) -> float:
    """Of x at `shift` from its mean, but for a constant."""
    tail: float = log(1 + size * exp(-shift))
    return -(shift + shift * shift / variance + (freedom + 1) * tail) / 2


@compiled()
def observe_measure(moments: Floats, coefficients: Floats, log_measure: float, offset: int) -> None:
    """Update each particle by the log of a realized or range variance.

    It leaves the weights alone. Parameters that explain a measure's own quirks forecast returns
    badly, so even the trust in the measure is learned from how well returns are then foreseen.
    """
    work = np.empty((3, PARTICLES))
    pull, shrink, known = work[0], work[1], work[2]
    own, cross, other = moments[CELL[0, 0]], moments[CELL[0, offset]], moments[CELL[offset, offset]]
    for i in range(PARTICLES):
        known[i] = own[i] + 2 * cross[i] + other[i]
    for i in range(PARTICLES):
        pull[i] = log_measure - moments[LOG_VARIANCE, i] - moments[offset, i]
    for i in range(PARTICLES):
        spread = known[i] + coefficients[MEASURE_NOISE, i]
        surprise = 1 + pull[i] * pull[i] / (spread * _MEASURE_FREEDOM)
        shrink[i] = 1 / (known[i] + coefficients[MEASURE_NOISE, i] * surprise)
        pull[i] *= shrink[i]
    for i in range(PARTICLES):
        other[i] += _OFFSET_NOISE
    _condition(moments, offset, pull, shrink)


@compiled()
def _condition(moments: Floats, offset: int, pull: Floats, shrink: Floats) -> None:
    """Kalman's update on x, or on x plus an offset: mean += g·pull, covariance -= g·g'·shrink."""
    gains = np.empty((SIZE, PARTICLES))
    included = 0.0 if offset == LOG_VARIANCE else 1.0
    for a in range(SIZE):
        with_x, with_offset = CELL[a, LOG_VARIANCE], CELL[a, offset]
        for i in range(PARTICLES):
            gains[a, i] = moments[with_x, i] + included * moments[with_offset, i]
    for a in range(SIZE):
        for i in range(PARTICLES):
            moments[a, i] += gains[a, i] * pull[i]
        for b in range(a + 1):
            cell = CELL[a, b]
            for i in range(PARTICLES):
                moments[cell, i] -= gains[a, i] * gains[b, i] * shrink[i]


@compiled()
def advance(
    moments: Floats, coefficients: Floats, decays: Floats, shocks: Floats, shock_seen: bool
) -> None:
    """Move each particle's law on by one bar. `decays` has one element for each of the state."""
    work = np.zeros((SIZE + 4, PARTICLES))  # rows below SIZE: covariance of x' with the old state
    mean, variance, push, noise = work[SIZE], work[SIZE + 1], work[SIZE + 2], work[SIZE + 3]
    for i in range(PARTICLES):
        leverage = coefficients[LEVERAGE, i] if shock_seen else 0.0
        push[i] = leverage * shocks[i]
        noise[i] = 1 - leverage * leverage
    for a in range(DYNAMIC):
        for b in range(SIZE):
            cell = CELL[a, b]
            for i in range(PARTICLES):
                work[b, i] += coefficients[a, i] * moments[cell, i]
    for a in range(DYNAMIC):
        for i in range(PARTICLES):
            mean[i] += coefficients[a, i] * moments[a, i]
        for i in range(PARTICLES):
            variance[i] += coefficients[a, i] * work[a, i]
    size = coefficients[SHOCK_SIZE]
    for i in range(PARTICLES):
        moments[LOG_VARIANCE, i] = mean[i] + size[i] * push[i]
    for i in range(PARTICLES):
        moments[CELL[0, 0], i] = variance[i] + size[i] * size[i] * noise[i]
    for a in range(1, SIZE):
        driven = 1.0 if FIRST_FACTOR <= a < DYNAMIC else 0.0
        decay, cell = decays[a], CELL[a, LOG_VARIANCE]
        for i in range(PARTICLES):
            moments[a, i] = decay * moments[a, i] + driven * push[i]
        for i in range(PARTICLES):
            moments[cell, i] = decay * work[a, i] + driven * size[i] * noise[i]
        for b in range(1, a + 1):
            both, cell = decay * decays[b], CELL[a, b]
            shared = driven if b >= FIRST_FACTOR else 0.0
            for i in range(PARTICLES):
                moments[cell, i] = both * moments[cell, i] + shared * noise[i]
    for i in range(PARTICLES):
        moments[CELL[LEVEL, LEVEL], i] += coefficients[LEVEL_NOISE, i]


@compiled()
def expected_variances(
    moments: Floats, coefficients: Floats, decays: Floats, weights: Floats, horizons: Integers
) -> Floats:
    """E[exp x], averaged over the particles and summed to each horizon."""
    loadings = np.zeros((DYNAMIC, PARTICLES))  # of x at the bar in question, on the present state
    work = np.zeros((3, PARTICLES))
    future_noise = work[0]
    for i in range(PARTICLES):
        loadings[LOG_VARIANCE, i] = 1.0
    variances = np.zeros(len(horizons))
    done, last_knot, last_variance, total = 0, 0, 0.0, 0.0
    for knot in _KNOTS:
        for _ in range(max(last_knot, 1), knot):
            _look_further(loadings, future_noise, coefficients, decays, work[1])
        variance = _expected_variance(moments, loadings, weights, work)
        slope = (variance - last_variance) / (knot - last_knot)
        for bar in range(last_knot + 1, knot + 1):
            total += variance - slope * (knot - bar)
            while done < len(horizons) and horizons[done] == bar:
                variances[done] = total
                done += 1
        if done == len(horizons):
            break
        last_knot, last_variance = knot, variance
    return variances


@compiled(forceinline=True)
def _look_further(
    loadings: Floats, future_noise: Floats, coefficients: Floats, decays: Floats, response: Floats
) -> None:
    """From x at one bar ahead to x at the next, which takes in one more η."""
    for i in range(PARTICLES):
        response[i] = loadings[LOG_VARIANCE, i] * coefficients[SHOCK_SIZE, i]
    for a in range(1, DYNAMIC):
        driven, decay = 1.0 if a >= FIRST_FACTOR else 0.0, decays[a]
        for i in range(PARTICLES):
            response[i] += driven * loadings[a, i]
            loadings[a, i] = decay * loadings[a, i] + coefficients[a, i] * loadings[LOG_VARIANCE, i]
    for i in range(PARTICLES):
        future_noise[i] += response[i] * response[i]
        loadings[LOG_VARIANCE, i] *= coefficients[LOG_VARIANCE, i]


@compiled(forceinline=True)
def _expected_variance(moments: Floats, loadings: Floats, weights: Floats, work: Floats) -> float:
    """exp(mean + variance / 2) of the x that has these loadings. `work[0]` is the noise to come."""
    future_noise, partial, exponent = work[0], work[1], work[2]
    for i in range(PARTICLES):
        exponent[i] = future_noise[i] / 2
    for a in range(DYNAMIC):
        cell = CELL[a, a]
        for i in range(PARTICLES):
            partial[i] = moments[a, i] + loadings[a, i] * moments[cell, i] / 2
        for b in range(a):
            cell = CELL[a, b]
            for i in range(PARTICLES):
                partial[i] += loadings[b, i] * moments[cell, i]
        for i in range(PARTICLES):
            exponent[i] += loadings[a, i] * partial[i]
    for i in range(PARTICLES):
        partial[i] = weights[i] * exp(exponent[i])
    total = 0.0
    for i in range(PARTICLES):
        total += partial[i]
    return total


@compiled()
def normalise(log_weights: Floats, weights: Floats) -> float:
    """Fill `weights`, which then sum to one, and return the effective sample size."""
    top, total, squares = -np.inf, 0.0, 0.0
    for value in log_weights:
        top = max(top, value)
    for i in range(PARTICLES):
        log_weights[i] -= top
        weights[i] = exp(log_weights[i])
    for value in weights:
        total += value
        squares += value * value
    for i in range(PARTICLES):
        weights[i] /= total
    return total * total / squares


@compiled()
def mixture(means: Floats, variances: Floats, weights: Floats) -> tuple[float, float]:
    """The mean and standard deviation of a weighted mixture."""
    mean, variance = 0.0, 0.0
    for i in range(PARTICLES):
        mean += weights[i] * means[i]
    for i in range(PARTICLES):
        variance += weights[i] * (variances[i] + (means[i] - mean) ** 2)
    return mean, math.sqrt(variance)
