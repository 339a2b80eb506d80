"""Vectors of single-precision numbers for kernels, and the matrix product on them.

In a kernel, ``+ - * /``, `min`, `max` and `math.sqrt` act on each lane, and a float32 stands for a
vector full of it. LLVM splits a vector over whatever registers the processor has.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from napari_scs.core.blocks import Floats
from napari_scs.core.jit import subroutine

# A packed matrix has blocks of so many outputs. It is the same on every processor of a cluster.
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


@subroutine
def aligned(count: int) -> Floats:
    """Return room for vectors, one a row. None straddles two cache lines, which is slow to load."""
    room = np.empty((count + 1) * LANES, np.float32)
    first = -np.intp(room.ctypes.data // 4) % LANES
    return room[first : first + count * LANES].reshape(count, LANES)


def in_lanes(count: int) -> int:
    """Round a count up to whole vectors."""
    return -(-count // LANES) * LANES


def packed(matrix: Floats, bias: Floats | float = 0) -> Floats:
    """Lay out a matrix of (input, output) in the order in which `multiply` reads it."""
    inputs, outputs = matrix.shape
    padded = np.zeros((1 + inputs, -(-outputs // _SUMS) * _SUMS), np.float32)
    padded[0, :outputs], padded[1:, :outputs] = bias, matrix
    return np.ascontiguousarray(padded.reshape(1 + inputs, -1, _SUMS).swapaxes(0, 1))


def _blocks_at_once(context: Any) -> int:
    """Four sums of 16 lanes fill the registers and both multipliers of an AVX2 core, but only half
    of an AVX-512 one. The features that are asked here are part of the key of numba's cache."""
    _, _, features = context.codegen().magic_tuple()
    return 2 if "+avx512f" in features else 1


@_intrinsic
def multiply(typing: Any, weights: Any, inputs: Any, outputs: Any) -> Any:
    """``multiply(weights, inputs, outputs)`` applies a `packed` matrix and its bias to rows that
    are one vector each."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        blocks, start = builder.extract_value(arrays[0].shape, 0), cgutils.intp_t(0)
        for count in range(_blocks_at_once(context), 0, -1):
            step = cgutils.intp_t(count)
            stop = builder.sub(blocks, builder.urem(blocks, step))
            with cgutils.for_range_slice(builder, start, stop, step) as (first, _):
                _multiply_blocks(builder, first, count, *arrays)
            start = stop

    arrays = weights, inputs, outputs
    return (types.void(*arrays), emit) if all(map(_is_dense, arrays)) else None


def _multiply_blocks(
    builder: Any, first: Any, count: int, weights: Any, inputs: Any, outputs: Any
) -> None:
    """Emit the loop for so many blocks from the first, with each of their sums in a register."""
    index, rows = cgutils.intp_t, builder.extract_value(weights.shape, 1)

    def element(pointer: Any, *offsets: Any) -> Any:
        for offset in offsets:
            pointer = builder.gep(pointer, [offset], inbounds=True)
        return pointer

    def vector(array: Any, *offsets: Any) -> Any:
        return element(builder.bitcast(array.data, _FLOATS.as_pointer()), *offsets)

    def weights_in(row: Any) -> Iterator[Any]:
        for block, output in np.ndindex(count, _SUMS):
            line = builder.add(builder.mul(builder.add(first, index(block)), rows), row)
            address = element(weights.data, builder.mul(line, index(_SUMS)), index(output))
            yield _spread(builder, builder.load(address))

    sums = [cgutils.alloca_once_value(builder, bias) for bias in weights_in(index(0))]
    with cgutils.for_range(builder, rows, start=index(1)) as loop:
        given = builder.load(vector(inputs, loop.index, index(-1)), align=4)
        for total, weight in zip(sums, weights_in(loop.index), strict=True):
            term = builder.fmul(weight, given, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for output, total in enumerate(sums):
        address = vector(outputs, builder.mul(first, index(_SUMS)), index(output))
        builder.store(builder.load(total), address, align=4)
