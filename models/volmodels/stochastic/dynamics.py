"""The two steps that every algorithm uses: propagate particles, and weight them by an observation.

Every model has the same hidden process, a fractional Ornstein-Uhlenbeck one:

    x' = x + α(m - x)dt + β dt^H · noise

The models differ in what x means, and so in the density of an observation. Particles are the
columns of a single-precision array. `coefficients` is either one vector that all of them share,
or has a column for each.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from volmodels.compiled import compiled
from volmodels.elementary import Singles, exp, log, single
from volmodels.model import Integers
from volmodels.stochastic.fractional import HURST_GRID

# What is observed.
RETURN_OF_VOLATILITY = 0  # a normal log return, whose volatility per unit of time is x
NORMAL_RETURN = 1  # a normal return, whose log variance is x
STUDENT_RETURN = 2  # the same, but Student's t
NOISY_STATE = 3  # x plus a standard normal: the case that Kalman's filter solves exactly

# Every parameter, with the value that it has in a model which leaves it out.
PARAMETERS = {
    "level": 0.0,
    "reversion": 0.0,
    "vol_of_vol": 0.0,
    "hurst": 0.5,
    "leverage": 0.0,
    "degrees_of_freedom": 10.0,
    "drift": 0.0,
}
_PARAMETER_COUNT = len(PARAMETERS)

# Rows of coefficients. The first are the parameters, in the order above, turned into rates per bar.
LEVEL, REVERSION, SHOCK_SIZE, HURST, LEVERAGE, FREEDOM, DRIFT = range(_PARAMETER_COUNT)
LOG_CONSTANT, FIRST_LOADING = _PARAMETER_COUNT, _PARAMETER_COUNT + 1

# Rows of the state. SHOCK is the last return, standardised, through which leverage acts.
X, SHOCK, FIRST_FACTOR = 0, 1, 2

_HALF_LOG_TWO_PI = single(math.log(2 * math.pi) / 2)
_FIRST_HURST, _HURST_STEP = HURST_GRID[0], HURST_GRID[1] - HURST_GRID[0]
_LAST_ROW = len(HURST_GRID) - 1


class Dynamics(NamedTuple):
    """A model, in the form that compiled code reads."""

    observation: int
    dt: float
    decays: Singles  # of the factors that have a memory
    table: Singles  # by H: the noise's loading on the new η, then on each factor's old value
    fixed: Singles  # a value for each of PARAMETERS
    free: Integers  # which of them are estimated


def _at(values: Any, particle: int) -> Any:
    """A particle's value of a coefficient. The case is chosen at compile time."""
    return values[particle] if np.ndim(values) else values


@overload(_at, jit_options={"forceinline": True})  # type: ignore[untyped-decorator]
def _compile_at(values: Any, particle: Any) -> Any:
    def each(values: Any, particle: Any) -> Any:
        return values[particle]

    def shared(values: Any, particle: Any) -> Any:
        return values

    return each if isinstance(values, types.Array) else shared


@compiled(fastmath=True)
def coefficients_of(model: Dynamics, values: Singles) -> Singles:
    """From the values of the free parameters, by [parameter, particle]."""
    count, factors = values.shape[1], len(model.decays)
    rows = np.empty((FIRST_LOADING + factors, count), np.float32)
    for row in range(_PARAMETER_COUNT):
        value = model.fixed[row]
        for i in range(count):
            rows[row, i] = value
    for p in range(len(model.free)):
        row = model.free[p]
        for i in range(count):
            rows[row, i] = values[p, i]

    dt, log_dt = single(model.dt), single(math.log(model.dt))
    size, hurst = rows[SHOCK_SIZE], rows[HURST]
    freedom, constant = rows[FREEDOM], rows[LOG_CONSTANT]
    for i in range(count):
        rows[REVERSION, i] *= dt
    for i in range(count):
        size[i] *= exp(hurst[i] * log_dt)
    for i in range(count):
        # The log of Student's constant, by Stirling's series for the ratio of its gamma functions.
        inverse = single(1) / freedom[i]
        series = inverse * (single(-1 / 4) + inverse * inverse * single(1 / 24))
        constant[i] = series - log(single(1) - single(2) * inverse) / single(2) - _HALF_LOG_TWO_PI
    table = model.table
    for i in range(count):
        place = min(max((hurst[i] - _FIRST_HURST) / _HURST_STEP, 0.0), _LAST_ROW - 1e-6)
        below = int(place)
        high = single(place - below) * size[i]
        low = size[i] - high
        size[i] = low * table[below, 0] + high * table[below + 1, 0]
        for k in range(factors):
            rows[FIRST_LOADING + k, i] = low * table[below, k + 1] + high * table[below + 1, k + 1]
    return rows


@compiled(fastmath=True)
def propagate(model: Dynamics, coefficients: Singles, state: Singles, normals: Singles) -> None:
    """Advance every particle by one bar. Overwrites `normals`."""
    x = state[X]
    _step_without_memory(coefficients, state, normals, x)
    for k in range(len(model.decays)):
        factor, decay = state[FIRST_FACTOR + k], model.decays[k]
        loading = coefficients[FIRST_LOADING + k]
        for i in range(len(x)):
            old = factor[i]
            x[i] += _at(loading, i) * old
            factor[i] = decay * old + normals[i]


@compiled(fastmath=True)
def predict_x(coefficients: Singles, state: Singles, normals: Singles) -> Singles:
    """The x that `propagate` would give, without changing the state. Overwrites `normals`."""
    x: Singles = state[X].copy()
    _step_without_memory(coefficients, state, normals, x)
    for k in range(len(state) - FIRST_FACTOR):
        factor, loading = state[FIRST_FACTOR + k], coefficients[FIRST_LOADING + k]
        for i in range(len(x)):
            x[i] += _at(loading, i) * factor[i]
    return x


@compiled(fastmath=True)
def _step_without_memory(
    coefficients: Singles, state: Singles, normals: Singles, x: Singles
) -> None:
    """Turn `normals` into η, and add its effect and the reversion to `x`."""
    level, reversion = coefficients[LEVEL], coefficients[REVERSION]
    size, leverage, shock = coefficients[SHOCK_SIZE], coefficients[LEVERAGE], state[SHOCK]
    for i in range(len(x)):
        rho = _at(leverage, i)
        normals[i] = rho * shock[i] + np.sqrt(max(single(1) - rho * rho, single(0))) * normals[i]
    for i in range(len(x)):
        x[i] += _at(reversion, i) * (_at(level, i) - x[i]) + _at(size, i) * normals[i]


@compiled(fastmath={"contract", "arcp", "afn", "nsz"})
def reweight(
    model: Dynamics,
    coefficients: Singles,
    x: Singles,
    observed: float,
    log_weights: Singles,
    shocks: Singles,
) -> None:
    """Add the log density of an observation to `log_weights`, and fill `shocks`. NaN is missing."""
    value, half = single(observed), single(0.5)
    if math.isnan(observed):
        shocks[:] = 0
    elif model.observation == STUDENT_RETURN:
        freedom, constant = coefficients[FREEDOM], coefficients[LOG_CONSTANT]
        for i in range(len(x)):
            nu = _at(freedom, i)
            z = value * exp(min(-half * x[i], single(30)))
            excess = single(1) + z * z * (single(1) / (nu - single(2)))
            log_weights[i] += _at(constant, i) - half * (x[i] + (nu + single(1)) * log(excess))
            # The normal part of a Student's t draw: of unit variance, and bounded for a crash.
            shocks[i] = z * np.sqrt((nu + single(1)) / (nu - single(2)) / excess)
    elif model.observation == NORMAL_RETURN:
        for i in range(len(x)):
            z = value * exp(min(-half * x[i], single(30)))
            log_weights[i] -= half * (x[i] + z * z) + _HALF_LOG_TWO_PI
    elif model.observation == RETURN_OF_VOLATILITY:
        drift, dt = coefficients[DRIFT], single(model.dt)
        for i in range(len(x)):
            variance = x[i] * x[i] * dt + single(1e-24)
            error = value - _at(drift, i) * dt + half * variance
            log_weights[i] -= half * (log(variance) + error * error / variance) + _HALF_LOG_TWO_PI
    else:
        for i in range(len(x)):
            log_weights[i] -= half * (value - x[i]) * (value - x[i]) + _HALF_LOG_TWO_PI
