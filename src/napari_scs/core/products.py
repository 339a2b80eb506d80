"""The matrix product on rows of vectors, with as many sums as the processor's registers hold."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_scs.core.blocks import Floats
from napari_scs.core.vectors import LANES, emit_spread, is_dense

# A packed matrix has blocks of so many outputs. It is the same on every processor of a cluster.
_BLOCK = 4
# `multiply` may write this many rows more than its matrix has outputs.
SPARE_ROWS = _BLOCK - 1

_HALF = ir.VectorType(ir.FloatType(), LANES // 2)
_index = cgutils.intp_t
_intrinsic: Callable[[Any], Any] = intrinsic


def packed(matrix: Floats, bias: Floats | float = 0) -> Floats:
    """Lay out a matrix of (input, output) in the order in which `multiply` reads it."""
    inputs, outputs = matrix.shape
    padded = np.zeros((1 + inputs, -(-outputs // _BLOCK) * _BLOCK), np.float32)
    padded[0, :outputs], padded[1:, :outputs] = bias, matrix
    return np.ascontiguousarray(padded.reshape(1 + inputs, -1, _BLOCK).swapaxes(0, 1))


def _blocks_at_once(context: Any) -> dict[int, tuple[int, ...]]:
    """Return the sizes of the steps over blocks, by how many halves of a vector a step takes.

    One block of one half fills the registers and both multipliers of an AVX2 core. AVX-512 has room
    for four. Of those, two blocks of both halves need the fewest loads.
    """
    # The features are part of the key of numba's cache.
    _, _, features = context.codegen().magic_tuple()
    return {2: (2, 1), 1: (4, 1)} if "+avx512f" in features else {1: (1,)}


@_intrinsic
def multiply(typing: Any, weights: Any, inputs: Any, outputs: Any, lanes: Any) -> Any:
    """``multiply(weights, inputs, outputs, lanes)`` applies a `packed` matrix and its bias to rows
    that are one vector each. Beyond so many lanes, the outputs may stay as they were."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:3], arguments, strict=False)
        ]
        blocks, rows, _ = cgutils.unpack_tuple(builder, arrays[0].shape)
        given = [arguments[3], blocks, rows, *(array.data for array in arrays)]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        # A kernel's products all call one function. Copies of it would be slow to compile.
        function = cgutils.get_or_insert_function(builder.module, kind, "napari_scs.multiply")
        if function.is_declaration:
            _emit_product(function, _blocks_at_once(context))
        builder.call(function, given)

    arrays = weights, inputs, outputs
    return (types.void(*arrays, types.intp), emit) if all(map(is_dense, arrays)) else None


def _emit_product(function: Any, steps: dict[int, tuple[int, ...]]) -> None:
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    lanes, blocks, *others = function.args
    is_wide = builder.icmp_signed(">", lanes, _index(_HALF.count))
    for halves in _emit_loops(builder, builder.select(is_wide, _index(2), _index(1)), steps):
        for some_blocks in _emit_loops(builder, blocks, steps[len(halves)]):
            _emit_sums(builder, some_blocks, halves, *others)
    builder.ret_void()


def _emit_loops(builder: Any, count: Any, steps: Iterable[int]) -> Iterator[list[Any]]:
    """Count in steps of each size for as long as those fit. Yield a step's indices in each loop."""
    start = _index(0)
    for step in steps:
        stop = builder.sub(count, builder.urem(builder.sub(count, start), _index(step)))
        with cgutils.for_range_slice(builder, start, stop, _index(step)) as (first, _):
            yield [builder.add(first, _index(ahead)) for ahead in range(step)]
        start = stop


def _emit_sums(builder: Any, blocks: list[Any], halves: list[Any], rows: Any, *arrays: Any) -> None:
    """Emit the loop over the inputs for some blocks and halves, with each sum in a register."""
    weights, inputs, outputs = arrays

    def flat(outer: Any, length: Any, inner: Any) -> Any:
        return builder.add(builder.mul(outer, length), inner)

    def half_of(array: Any, row: Any, half: Any) -> Any:
        first = builder.bitcast(array, _HALF.as_pointer())
        return builder.gep(first, [flat(row, _index(2), half)], inbounds=True)

    def weight(block: Any, output: Any, row: Any) -> Any:
        at = flat(flat(block, rows, row), _index(_BLOCK), output)
        return emit_spread(builder, builder.load(builder.gep(weights, [at], inbounds=True)), _HALF)

    sums = [
        (block, output, half, cgutils.alloca_once_value(builder, weight(block, output, _index(0))))
        for block in blocks
        for output in map(_index, range(_BLOCK))
        for half in halves
    ]
    with cgutils.for_range(builder, rows, start=_index(1)) as loop:
        row = builder.sub(loop.index, _index(1))
        given = {half: builder.load(half_of(inputs, row, half), align=4) for half in halves}
        for block, output, half, total in sums:
            term = builder.fmul(weight(block, output, loop.index), given[half], flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    for block, output, half, total in sums:
        address = half_of(outputs, flat(block, _index(_BLOCK), output), half)
        builder.store(builder.load(total), address, align=4)
