"""The table that a likelihood works in, a column for each bar, and operations on its rows.

Nothing here uses fast-math, whose results may differ between a fresh and a cached compilation.
Loops run element by element, which vectorises as it stands, and sums are left to BLAS.
"""

import math
from functools import partial

import numpy as np

from volmodels.compiled import compiled
from volmodels.garch.form import Form
from volmodels.model import Floats

# For functions that only compiled code calls: without wrappers they compile in half the time.
inner = partial(compiled, no_cpython_wrapper=True, no_cfunc_wrapper=True)

(
    RETURN,
    MEASURE,  # the bar's measured variance, or NaN
    ONE,
    RESIDUAL,  # e
    SQUARE,  # x: the measure where there is one, else e²
    RISE,  # x where e ≥ 0, else 0
    FALL,
    VARIANCE,  # h
    LOG_VARIANCE,
    PRECISION,  # 1 / √h
    STANDARD,  # z
    LOG_DENSITY,  # ln f(z)
    STANDARD_SCORE,  # ∂ ln f / ∂z
    VARIANCE_SCORE,  # ∂ (ln f - ½ ln h) / ∂ ln h
    TAIL_SCORE,
    SKEW_SCORE,
    SCRATCH,
    SLOPES,  # from here: ∂ ln h by each parameter before `tail_at`, then ∂e by each of the mean
) = range(18)

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_LN_2 = math.log(2)


def empty_table(form: Form, bars: int) -> Floats:
    return np.empty((SLOPES + form.tail_at + form.omega_at, bars))


@inner()
def fill(row: Floats, value: float) -> None:
    for t in range(len(row)):
        row[t] = value


@inner()
def add_lagged(row: Floats, weight: float, source: Floats, lag: int, presample: float) -> None:
    """row[t] += weight · source[t - lag]"""
    for t in range(lag):
        row[t] += weight * presample
    later = row[lag:]
    for t in range(len(later)):
        later[t] += weight * source[t]


@inner()
def recur(row: Floats, weights: Floats, sign: float, presample: float) -> None:
    """row[t] += sign · Σ weights[j] · row[t - 1 - j], from the first bar to the last."""
    done = 0
    if len(weights) == 1:
        # Four bars a turn, so that each waits for one multiplication and not for four.
        w, last = sign * weights[0], presample
        w2 = w * w
        done = len(row) // 4 * 4
        for turn in range(len(row) // 4):
            t = 4 * turn
            first = row[t] + w * last
            pair = row[t + 1] + w * row[t]
            second = pair + w2 * last
            third = row[t + 2] + w * second
            last = (row[t + 3] + w * row[t + 2] + w2 * pair) + w2 * w2 * last
            row[t], row[t + 1], row[t + 2], row[t + 3] = first, second, third, last
    for t in range(done, len(row)):
        for j in range(len(weights)):
            row[t] += sign * weights[j] * (row[t - 1 - j] if t > j else presample)


@inner()
def take_logs(logs: Floats, row: Floats) -> None:
    """Logarithms of positive numbers, in a form that vectorises, as calls to `math.log` do not.

    With x = 2^k · m and m within √2 of 1, ln m = 2 artanh((m - 1) / (m + 1)).
    """
    for t in range(len(row)):
        bits = np.float64(row[t]).view(np.int64)
        k = (bits - _ROOT_HALF_BITS) >> 52
        m = np.int64(bits - (k << 52)).view(np.float64)
        s = (m - 1) / (m + 1)
        u = s * s
        v = u * u
        low = 1 + u * (1 / 3) + v * (1 / 5 + u * (1 / 7))
        high = 1 / 9 + u * (1 / 11) + v * (1 / 13 + u * (1 / 15) + v * (1 / 17))
        logs[t] = np.int32(k) * _LN_2 + 2 * s * (low + v * v * high)
