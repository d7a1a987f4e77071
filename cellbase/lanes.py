"""A numba type of eight floats side by side, or 16 in single precision, which lives in vector registers.

With loops over plain arrays, running sums go through memory, and short rows are not vectorised at all. Each
operation here is one IEEE operation on each lane, so the bits are the same on every processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.cpython.unsafe import numbers
from numba.extending import models, overload, register_model

LANES, SINGLE_LANES = 8, 16

intrinsic: Any = extending.intrinsic  # its stub does not know that callers leave out the first argument
trailing_zeros: Any = numbers.trailing_zeros

_INDEX = ir.IntType(32)
_VECTORS = {
    types.float64: ir.VectorType(ir.DoubleType(), LANES),
    types.float32: ir.VectorType(ir.FloatType(), SINGLE_LANES),
}


def padded(rows: int, columns: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros, with columns added so that each row is whole vectors, which start at cache lines."""
    size = np.dtype(dtype).itemsize
    lanes = 8 * LANES // size
    width = columns + -columns % lanes
    memory: np.ndarray = np.zeros(rows * width + lanes, dtype)
    start = -memory.ctypes.data // size % lanes
    return memory[start : start + rows * width].reshape(rows, width)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"cellbase.Lanes({dtype})")


_lanes = _Lanes(types.float64)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTORS[kind.dtype])


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data, vector = context.make_array(array)(context, builder, arguments[0]).data, _VECTORS[array.dtype]
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[1]], source_etype=vector)


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous float array, read as having one column for each lane. Nothing is checked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=4, typ=_VECTORS[array.dtype])

    return _Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _Lanes(array.dtype)), generate


@intrinsic
def zeros(typing: Any) -> Any:
    """Zero in every lane, in double precision."""
    return _lanes(), lambda *_: ir.Constant(_VECTORS[types.float64], [0.0] * LANES)


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One value in every lane."""
    dtype = value if value == types.float32 else types.float64
    vector = _VECTORS[dtype]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(ir.Constant(vector, ir.Undefined), arguments[0], _INDEX(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, vector.count), None))

    return _Lanes(dtype)(dtype), generate


@intrinsic
def across(typing: Any, value: Any) -> Any:
    """The sum of the lanes, in pairs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [sums] = arguments
        for step in (4, 2, 1):
            partners = ir.Constant(ir.VectorType(_INDEX, LANES), [lane ^ step for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, partners))
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_lanes), generate


@intrinsic
def larger(typing: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)

    return first(first, first), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        return first(first, first), lambda _, builder, __, arguments: getattr(builder, instruction)(
            *arguments
        )

    @overload(operation)
    def choose(first, second):  # type: ignore[no-untyped-def]  # numba compares it with the lambda
        alike = isinstance(first, _Lanes) and first == second
        return (lambda first, second: apply(first, second)) if alike else None  # type: ignore


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
