"""Vectors of single-precision numbers for kernels, and the matrix product on them.

In a kernel, ``+ - * /``, `min`, `max` and `math.sqrt` act on each lane, and a float32 stands for a
vector full of it. LLVM splits a vector over whatever registers the processor has.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from napari_scs.core.blocks import Floats
from napari_scs.core.jit import subroutine

# Four sums of 16 lanes keep both multipliers of an AVX2 core busy, and fit its registers.
LANES, _SUMS = 16, 4
# `multiply` may write this many rows more than its matrix has outputs.
SPARE_ROWS = _SUMS - 1

# A vector, or one float32. Only numba knows the type.
Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_intrinsic: Callable[[Any], Any] = intrinsic


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"napari_scs.float32x{LANES}")


_VECTOR = _VectorType()
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a function of two operands, of which at least one is a vector."""
    pairs = (_VECTOR, _VECTOR), (_VECTOR, types.float32), (types.float32, _VECTOR)
    type_callable(function)(lambda _: lambda a, b: _VECTOR if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda _, builder, __, both: emit(
                builder, *(_spread(builder, operand) for operand in both)
            )
        )


def _root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.sqrt.v{LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.iadd, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
_define(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
type_callable(math.sqrt)(lambda _: lambda value: _VECTOR if value == _VECTOR else None)
lower_builtin(math.sqrt, _VECTOR)(_root)


@_intrinsic
def spread(typing: Any, value: Any) -> Any:
    """``spread(value)`` is a vector with a float32 in every lane."""
    return _VECTOR(types.float32), lambda _, builder, __, given: _spread(builder, *given)


def _is_dense(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, index_kinds = signature.args[:2]
    indices = [
        context.cast(builder, index, kind_of_index, types.intp)
        for index, kind_of_index in zip(
            cgutils.unpack_tuple(builder, arguments[1]), index_kinds, strict=True
        )
    ]
    array = context.make_array(kind)(context, builder, arguments[0])
    pointer = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(pointer, _FLOATS.as_pointer())


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """``load(array, index)`` is the vector that starts at an element. No bound is checked."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_VECTOR(array, index), emit) if _is_dense(array) else None


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """``store(array, index, vector)`` writes where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, _VECTOR), emit) if _is_dense(array) else None


@_intrinsic
def binary_parts(typing: Any, value: Any) -> Any:
    """``binary_parts(value)`` is ``(e, m)`` with ``value = 2**e * (1 + m)``, if it is positive."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = arguments[0].type
        integers = _INTEGERS if floats == _FLOATS else ir.IntType(32)
        bits = builder.bitcast(arguments[0], integers)
        exponent = builder.sub(builder.lshr(bits, integers(23)), integers(127))
        rest = builder.or_(builder.and_(bits, integers(2**23 - 1)), integers(127 << 23))
        mantissa = builder.fsub(builder.bitcast(rest, floats), floats(1.0))
        parts = builder.sitofp(exponent, floats), mantissa
        return context.make_tuple(builder, signature.return_type, parts)

    kind = _VECTOR if value == _VECTOR else types.float32
    return types.UniTuple(kind, 2)(kind), emit


def in_lanes(count: int) -> int:
    """Round a count up to whole vectors."""
    return -(-count // LANES) * LANES


def packed(matrix: Floats, bias: Floats | float = 0) -> Floats:
    """Lay out a matrix of (input, output) in the order in which `multiply` reads it."""
    inputs, outputs = matrix.shape
    padded = np.zeros((1 + inputs, -(-outputs // _SUMS) * _SUMS), np.float32)
    padded[0, :outputs], padded[1:, :outputs] = bias, matrix
    return np.ascontiguousarray(padded.reshape(1 + inputs, -1, _SUMS).swapaxes(0, 1))


@subroutine
def multiply(weights: Floats, inputs: Floats, outputs: Floats) -> None:
    """Apply a `packed` matrix and its bias to rows that are one vector each."""
    for block in range(len(weights)):
        a, b = spread(weights[block, 0, 0]), spread(weights[block, 0, 1])
        c, d = spread(weights[block, 0, 2]), spread(weights[block, 0, 3])
        for row in range(1, weights.shape[1]):
            vector = load(inputs, (row - 1, 0))
            a += weights[block, row, 0] * vector
            b += weights[block, row, 1] * vector
            c += weights[block, row, 2] * vector
            d += weights[block, row, 3] * vector
        store(outputs, (_SUMS * block, 0), a)
        store(outputs, (_SUMS * block + 1, 0), b)
        store(outputs, (_SUMS * block + 2, 0), c)
        store(outputs, (_SUMS * block + 3, 0), d)
