"""Vectors of single-precision numbers for kernels.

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

LANES = 32
# So many numbers fill a line of the cache.
_LINE = 16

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


def emit_spread(builder: Any, value: Any, kind: Any = _FLOATS) -> Any:
    if value.type == kind:
        return value
    first = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _define(function: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a function of two operands, of which at least one is a vector."""
    pairs = (_VECTOR, _VECTOR), (_VECTOR, types.float32), (types.float32, _VECTOR)
    type_callable(function)(lambda _: lambda a, b: _VECTOR if (a, b) in pairs else None)
    for pair in pairs:
        lower_builtin(function, *pair)(
            lambda _, builder, __, both: emit(
                builder, *(emit_spread(builder, operand) for operand in both)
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
    return _VECTOR(types.float32), lambda _, builder, __, given: emit_spread(builder, *given)


def is_dense(array: Any) -> bool:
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

    return (_VECTOR(array, index), emit) if is_dense(array) else None


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """``store(array, index, vector)`` writes where `load` reads."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, _VECTOR), emit) if is_dense(array) else None


@_intrinsic
def stretched(typing: Any, vector: Any, is_odd: Any) -> Any:
    """``stretched(vector, is_odd)`` has the vector's lane ``(i + is_odd) // 2`` as its lane i."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, lanes = arguments[0], np.arange(LANES + 1) // 2
        odd, even = (_INTEGERS(part.tolist()) for part in (lanes[1:], lanes[:-1]))
        shuffled = (builder.shuffle_vector(given, given, picks) for picks in (odd, even))
        return builder.select(arguments[1], *shuffled)

    return _VECTOR(_VECTOR, types.boolean), emit


@_intrinsic
def _prefetch(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        first = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(first, [arguments[1]]), cgutils.voidptr_t)
        # For reading, into the second level, as data.
        given = [address, *map(ir.IntType(32), (0, 2, 1))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, given)

    return types.void(array, types.intp), emit


@subroutine
def prefetch(array: Floats, row: int, rows: int, column: int, columns: int) -> None:
    """Have some rows of an array brought to the cache, a share at each step of a loop over vectors.

    The rows need not exist.
    """
    length, part, parts = array.strides[0] // 4, column // LANES, columns // LANES
    count = rows * length // (parts * _LINE) + 1
    for line in range(part * count, (part + 1) * count if len(array) else 0):
        _prefetch(array, row * length + line * _LINE)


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


@subroutine
def aligned(count: int) -> Floats:
    """Return room for vectors, one a row. None straddles two cache lines, which is slow to load."""
    # Spare lanes are computed on too, and what they held by chance might be slow denormals.
    room = np.zeros((count + 1) * LANES, np.float32)
    first = -np.intp(room.ctypes.data // 4) % LANES
    return room[first : first + count * LANES].reshape(count, LANES)


def in_lanes(count: int) -> int:
    """Round a count up to whole vectors."""
    return -(-count // LANES) * LANES
