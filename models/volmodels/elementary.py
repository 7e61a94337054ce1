"""exp and log in single precision, as plain arithmetic.

A loop that calls the C library's cannot use vector instructions; a loop that calls these can.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from volmodels.compiled import compiled

single = np.float32
Singles = NDArray[np.float32]


@intrinsic  # type: ignore[untyped-decorator]
def _from_bits(_typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float32))

    return types.float32(types.int32), generate


@intrinsic  # type: ignore[untyped-decorator]
def _to_bits(_typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int32))

    return types.int32(types.float32), generate


@compiled(forceinline=True, fastmath={"contract"})
def exp(value: Any) -> Any:
    """Good to six digits. The argument is held within ±80, so the result is never 0 or inf."""
    x = min(max(single(value), single(-80)), single(80))
    twos = np.floor(x * single(1.442695041) + single(0.5))
    rest = x - twos * single(0.693359375) + twos * single(2.12194440e-4)
    series = single(1 / 120) + rest * single(1 / 720)
    series = single(1 / 24) + rest * series
    series = single(1 / 6) + rest * series
    series = single(1 / 2) + rest * series
    series = single(1) + rest * (single(1) + rest * series)
    return series * _from_bits(np.int32((np.int32(twos) + 127) << 23))


@compiled(forceinline=True, fastmath={"contract"})
def log(value: Any) -> Any:
    """Good to six digits, for a positive argument."""
    bits = _to_bits(single(value))
    twos = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # leaves a mantissa between √½ and √2
    mantissa = _from_bits(np.int32(bits - (twos << 23)))
    ratio = (mantissa - single(1)) / (mantissa + single(1))
    square = ratio * ratio
    series = single(2 / 5) + square * single(2 / 7)
    series = single(2) + square * (single(2 / 3) + square * series)
    return ratio * series + single(twos) * single(0.693147181)
