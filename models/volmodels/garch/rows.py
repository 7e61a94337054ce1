"""The likelihood's work table, with a column for each bar, and operations on its rows.

Nothing here uses fast-math: loops run element by element, so they vectorize without it.
"""

from functools import cache

import numpy as np

from volmodels.compiled import inner
from volmodels.elementary import double_log
from volmodels.garch.form import Form
from volmodels.model import Floats, Integers
from volmodels.vectors import dot, fused

(
    RETURN,
    MEASURE,  # the bar's measured variance, or NaN
    ONE,
    RESIDUAL,  # e
    SQUARE,  # x: the measure where there is one, else e²
    RISE,  # for GJR: x where e ≥ 0, else 0
    FALL,
    SIZE,  # for EGARCH: √x
    VARIANCE,  # h
    LOG_VARIANCE,  # for EGARCH
    PRECISION,  # 1 / √h
    STANDARD,  # z
    LOG_DENSITY,  # ln f(z)
    STANDARD_SCORE,  # ∂ ln f / ∂z
    VARIANCE_SCORE,  # ∂ (ln f - ½ ln h) / ∂ ln h
    TAIL_SCORE,
    SKEW_SCORE,
    SCRATCH,
    SLOPES,  # from here: ∂ ln h by each parameter before `tail_at`, then ∂e by each of the mean
) = range(19)

_LINE = 8  # numbers in a cache line


@cache
def pack(form: Form) -> Integers:
    """Passing an array to a compiled function is much faster than passing a named tuple."""
    return np.array(form, np.int64)


@inner()
def unpack(n: Integers) -> Form:
    return Form(n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12])


@inner(allocates=True)
def empty_table(form: Form, bars: int) -> Floats:
    """It starts on a cache line, so that fewer vector loads straddle two."""
    rows = SLOPES + form.tail_at + form.omega_at
    space = np.empty(rows * bars + _LINE)
    start = _LINE - np.int64(space.ctypes.data) // 8 % _LINE
    return space[start : start + rows * bars].reshape(rows, bars)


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
def filter_recursive(row: Floats, weights: Floats, sign: float, presample: float) -> None:
    """row[t] += sign · Σ weights[j] · row[t - 1 - j], from the first bar to the last."""
    done = 0
    if len(weights) == 1:
        # Unrolled by four, so that an iteration waits for one multiplication and not for four.
        w, last = sign * weights[0], presample
        w2 = w * w
        done = len(row) // 4 * 4
        for block in range(len(row) // 4):
            t = 4 * block
            first = fused(w, last, row[t])
            pair = fused(w, row[t], row[t + 1])
            second = fused(w2, last, pair)
            third = fused(w, second, row[t + 2])
            last = fused(w2 * w2, last, fused(w2, pair, fused(w, row[t + 2], row[t + 3])))
            row[t], row[t + 1], row[t + 2], row[t + 3] = first, second, third, last
    for t in range(done, len(row)):
        for j in range(len(weights)):
            row[t] += sign * weights[j] * (row[t - 1 - j] if t > j else presample)


@inner()
def sum_log_variances(table: Floats) -> float:
    """Σ ln h, with one logarithm for the product of every four."""
    row, count = table[VARIANCE], table.shape[1] // 4
    logs = table[SCRATCH, :count]
    second, third, fourth = row[count:], row[2 * count :], row[3 * count :]
    for t in range(count):
        logs[t] = double_log(row[t] * second[t] * (third[t] * fourth[t]))
    total = dot(logs, table[ONE])
    for t in range(4 * count, len(row)):
        total += double_log(row[t])
    return total
