"""exp and log as plain arithmetic, in single precision and in double.

A loop that calls these can be vectorized, unlike one that calls the C library's versions.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volmodels.compiled import compiled, inner
from volmodels.vectors import fused

single = np.float32
Singles = NDArray[np.float32]

NEAR_ZERO = math.log(2) / 2
_LN_2 = math.log(2)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52  # adding this rounds a number to an integer, held in the low bits


@compiled(forceinline=True, fastmath={"contract"})
def exp(value: Any) -> Any:
    """Accurate to six digits. The argument is clipped to ±80, so the result is never 0 or inf."""
    x = min(max(single(value), single(-80)), single(80))
    twos = np.floor(x * single(1.442695041) + single(0.5))
    rest = x - twos * single(0.693359375) + twos * single(2.12194440e-4)
    series = single(1 / 120) + rest * single(1 / 720)
    series = single(1 / 24) + rest * series
    series = single(1 / 6) + rest * series
    series = single(1 / 2) + rest * series
    series = single(1) + rest * (single(1) + rest * series)
    return series * np.int32((np.int32(twos) + 127) << 23).view(np.float32)


@compiled(forceinline=True, fastmath={"contract"})
def log(value: Any) -> Any:
    """Accurate to six digits, for a positive argument."""
    bits = single(value).view(np.int32)
    twos = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = np.int32(bits - (twos << 23)).view(np.float32)
    ratio = (mantissa - single(1)) / (mantissa + single(1))
    square = ratio * ratio
    series = single(2 / 5) + square * single(2 / 7)
    series = single(2) + square * (single(2 / 3) + square * series)
    return ratio * series + single(twos) * single(0.693147181)


@inner(forceinline=True)
def exp_near_zero(x: float) -> float:
    """Accurate to 14 digits within `NEAR_ZERO`: a Taylor series, by Estrin's scheme."""
    square = x * x
    fourth = square * square
    low = fused(square, fused(x, 1 / 6, 1 / 2), 1 + x)
    middle = fused(square, fused(x, 1 / 5040, 1 / 720), fused(x, 1 / 120, 1 / 24))
    high = fused(square, fused(x, 1 / 39916800, 1 / 3628800), fused(x, 1 / 362880, 1 / 40320))
    return fused(fourth * fourth, high, fused(fourth, middle, low))


@inner(forceinline=True)
def double_exp(value: float) -> float:
    """Accurate to 13 digits. The argument is clipped to ±700."""
    x = min(max(value, -700.0), 700.0)
    rounded = fused(x, 1 / _LN_2, _ROUNDER)
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return exp_near_zero(fused(rounded - _ROUNDER, -_LN_2, x)) * power


@inner(forceinline=True)
def double_log(value: float) -> float:
    """Of a positive number 2^k · m, with m within √2 of 1: ln m = 2 artanh((m - 1) / (m + 1))."""
    bits = np.float64(value).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (k << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    u = s * s
    v = u * u
    low = fused(v, fused(u, 2 / 7, 2 / 5), fused(u, 2 / 3, 2.0))
    high = fused(v, fused(v, 2 / 17, fused(u, 2 / 15, 2 / 13)), fused(u, 2 / 11, 2 / 9))
    return fused(s, fused(v * v, high, low), float(np.int32(k)) * _LN_2)
