"""Vector instructions that Numba uses only under fast-math.

Fast-math lets the compiler choose the order of the arithmetic, and a fresh and a cached
compilation may choose differently. Here the order is written out.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from volmodels.compiled import inner
from volmodels.model import Floats

_LANES = 16
_BLOCK = ir.VectorType(ir.DoubleType(), _LANES)


def _multiply_add(builder: Any, name: str, operands: Any) -> Any:
    kind = operands[0].type
    signature = ir.FunctionType(kind, [kind] * 3)
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), operands)


@intrinsic  # type: ignore[untyped-decorator]
def _fused(_typing: Any, first: Any, second: Any, addend: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _multiply_add(builder, "llvm.fmuladd.f64", arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


# a·b + c, in one instruction on a processor that has it.
fused: Callable[[float, float, float], float] = _fused


@intrinsic  # type: ignore[untyped-decorator]
def _dot_of_blocks(_typing: Any, first: Any, second: Any, blocks: Any) -> Any:
    """Keeps a running sum in each lane, and adds the lanes at the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = []
        for k in (0, 1):
            row = context.make_array(signature.args[k])(context, builder, arguments[k])
            starts.append(builder.bitcast(row.data, _BLOCK.as_pointer()))
        sums = cgutils.alloca_once_value(builder, ir.Constant(_BLOCK, None))
        with cgutils.for_range(builder, arguments[2]) as loop:
            pair = [builder.load(builder.gep(start, [loop.index]), align=8) for start in starts]
            operands = [*pair, builder.load(sums)]
            builder.store(_multiply_add(builder, f"llvm.fmuladd.v{_LANES}f64", operands), sums)
        block = builder.load(sums)
        lanes = [builder.extract_element(block, ir.IntType(32)(k)) for k in range(_LANES)]
        while len(lanes) > 1:
            lanes = list(map(builder.fadd, lanes[: len(lanes) // 2], lanes[len(lanes) // 2 :]))
        return lanes[0]

    rows_fit = all(row.layout == "C" and row.dtype == types.float64 for row in (first, second))
    return (types.float64(first, second, types.intp), generate) if rows_fit else None


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _stack_zeros(_typing: Any, rows: Any, columns: Any) -> Any:
    kind = types.float32[:, ::1]

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        height, width = rows.literal_value, columns.literal_value
        data = cgutils.alloca_once(builder, ir.FloatType(), height * width)
        data.align = 64
        cgutils.memset(builder, data, cgutils.intp_t(4 * height * width), 0)
        array = context.make_array(kind)(context, builder)
        shape = [cgutils.intp_t(height), cgutils.intp_t(width)]
        strides = [cgutils.intp_t(4 * width), cgutils.intp_t(4)]
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=4, meminfo=None
        )
        return array._getvalue()

    return kind(rows, columns), generate


# Single-precision zeros of a constant shape, which last until the function returns. The compiler
# knows that they overlap no other array, so it vectorizes their loops without checking that.
stack_zeros: Callable[[int, int], NDArray[np.float32]] = _stack_zeros


@inner()
def dot(first: Floats, second: Floats) -> float:
    """The dot product over the length of `first`; `second` may be longer."""
    blocks = len(first) // _LANES
    total: float = _dot_of_blocks(first, second, blocks)
    for t in range(blocks * _LANES, len(first)):
        total = fused(first[t], second[t], total)
    return total
