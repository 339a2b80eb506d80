"""Lazy views of lazy arrays. Unlike dask's, they cost nothing however large the image is."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array, store
from napari_scs.tiling.axes import Axes, Box, full_box
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.grid import Grid
from napari_scs.tiling.sources import (
    ComputedArray,
    Source,
    assembled,
    chunk_box,
    chunk_shape,
    chunks_touching,
    is_dask,
    read,
)

# Smaller chunks are read and kept several together.
_BLOCK_SIDE = 512
# Larger blocks would crowd the cache, and sooner where a tile takes many planes.
_MOST_BLOCK_BYTES, _MOST_DEEP_BLOCK_BYTES = 1 << 25, 1 << 22
_WIDE_BLOCK_BYTES = 1 << 23


def as_array(source: Source) -> Any:
    """Return a NumPy array as it is, and any other as a dask array."""
    if isinstance(source, np.ndarray):
        return source
    # Imported late: an image in memory should not wait for dask.
    from napari_scs.tiling.lazy import wrapped

    return wrapped(source)


def part(source: Source, index: dict[int, int | slice]) -> Any:
    """Index some axes: by a number, which drops the axis, or by a slice with both ends."""
    if isinstance(source, ComputedArray):
        return _Part(source, index)
    return as_array(source)[tuple(index.get(a, slice(None)) for a in range(len(source.shape)))]


def rearranged(source: Source, order: Sequence[int], flipped: Collection[int] = ()) -> Any:
    """Reverse some axes, and then transpose."""
    if list(order) == sorted(order) and not flipped:
        return source
    if isinstance(source, ComputedArray):
        return _Rearranged(source, tuple(order), tuple(flipped))
    steps = tuple(slice(None, None, -1 if axis in flipped else 1) for axis in range(len(order)))
    return as_array(source)[steps].transpose(order)


class _Part(ComputedArray):
    def __init__(self, source: Source, index: dict[int, int | slice]) -> None:
        self._source, self._held = source, list(full_box(source.shape))
        for axis, at in index.items():
            self._held[axis] = at if isinstance(at, slice) else slice(at, at + 1)
        self._kept = [a for a in range(len(source.shape)) if not isinstance(index.get(a), int)]
        shape = tuple(self._held[axis].stop - self._held[axis].start for axis in self._kept)
        super().__init__(shape, source.dtype)
        chunks = chunk_shape(source)
        self.chunks = chunks and tuple(
            min(chunks[a], n) for a, n in zip(self._kept, shape, strict=True)
        )

    def read_box(self, box: Box) -> Array:
        whole = list(self._held)
        for axis, span in zip(self._kept, box, strict=True):
            whole[axis] = slice(whole[axis].start + span.start, whole[axis].start + span.stop)
        dropped = tuple(axis for axis in range(len(whole)) if axis not in self._kept)
        return read(self._source, tuple(whole)).squeeze(dropped)


class _Rearranged(ComputedArray):
    def __init__(self, source: Source, order: tuple[int, ...], flipped: tuple[int, ...]) -> None:
        super().__init__(tuple(source.shape[axis] for axis in order), source.dtype)
        self._source, self._order, self._flipped = source, order, flipped
        chunks = chunk_shape(source)
        self.chunks = chunks and tuple(chunks[axis] for axis in order)

    def read_box(self, box: Box) -> Array:
        stored = [box[axis] for axis in np.argsort(self._order)]
        for axis in self._flipped:
            length = self._source.shape[axis]
            stored[axis] = slice(length - stored[axis].stop, length - stored[axis].start)
        return np.flip(read(self._source, tuple(stored)), self._flipped).transpose(self._order)


class Converted(ComputedArray):
    """A picklable function of each pixel, which may take or give a last axis of samples."""

    def __init__(
        self, source: Source, convert: Callable[[Array], Array], *, has_samples: bool = False
    ) -> None:
        self.source, self.convert = source, convert
        self._outer = len(source.shape) - has_samples
        pixel = convert(np.zeros((1, *source.shape[self._outer :]), source.dtype))
        super().__init__((*source.shape[: self._outer], *pixel.shape[1:]), pixel.dtype)
        chunks = chunk_shape(source)
        self.chunks = chunks and (*chunks[: self._outer], *pixel.shape[1:])

    def read_box(self, box: Box) -> Array:
        held = (*box[: self._outer], *full_box(self.source.shape[self._outer :]))
        converted = self.convert(read(self.source, held))
        return converted[(*[slice(None)] * self._outer, *box[self._outer :])]


def with_cached_chunks(source: Source, axes: Axes, cache: ArrayCache, key: int) -> Any:
    """Return a file's array so that neighbouring tiles share what is read."""
    chunks = None if is_dask(source) else chunk_shape(source)
    if chunks is None:
        is_raw = isinstance(source, ComputedArray)
        return _ReadAhead(source, _wide_block(source, axes), cache, key) if is_raw else source
    plane = axes.y, axes.x
    sides = [n * -(-_BLOCK_SIDE // n) if axis in plane else n for axis, n in enumerate(chunks)]
    block = tuple(map(min, sides, source.shape))
    most = _MOST_BLOCK_BYTES if axes.depth is None else _MOST_DEEP_BLOCK_BYTES
    is_small = math.prod(block) * source.dtype.itemsize <= most
    return _Cached(source, block, cache, key) if is_small else source


class _Cached(ComputedArray):
    def __init__(self, source: Source, block: tuple[int, ...], cache: ArrayCache, key: int) -> None:
        super().__init__(source.shape, source.dtype)
        self._source, self._cache, self._key, self.chunks = source, cache, key, block
        self._edges = Grid.regular(source.shape, block).edges

    def read_box(self, box: Box) -> Array:
        blocks = map(self._block, chunks_touching(box, self._edges))
        return assembled(box, self._edges, blocks, self.dtype)

    def prefetch(self, box: Box) -> None:
        for index in chunks_touching(box, self._edges):
            self._block(index)

    def _block(self, index: tuple[int, ...]) -> Array:
        load = partial(read, self._source, chunk_box(index, self._edges))
        return self._cache.compute_once((self._key, index), load)


class _ReadAhead(_Cached):
    """For uncompressed rows, of which a tile's part takes about as long to map as the whole."""

    def __init__(self, source: Source, block: tuple[int, ...], cache: ArrayCache, key: int) -> None:
        super().__init__(source, block, cache, key)
        del self.chunks

    def read_box(self, box: Box) -> Array:
        held = (self._cache.get((self._key, at)) for at in chunks_touching(box, self._edges))
        is_ready = all(block is not None for block in held)
        return super().read_box(box) if is_ready else read(self._source, box)


def _wide_block(source: Source, axes: Axes) -> tuple[int, ...]:
    colours = 1 if axes.colour is None else source.shape[axes.colour]
    width = _WIDE_BLOCK_BYTES // (_BLOCK_SIDE * colours * source.dtype.itemsize)
    sides = {axes.y: _BLOCK_SIDE, axes.x: width, axes.colour: colours}
    return tuple(sides.get(axis, 1) for axis in range(len(source.shape)))


def mapped(source: Any, convert: Callable[[Array], Array]) -> Any:
    """Apply a function to each value, lazily."""
    if is_dask(source):
        return source.map_blocks(convert, dtype=convert(np.zeros(1, source.dtype)).dtype)
    return Converted(source, convert)


def rounded(source: Source, dtype: Any) -> Any:
    """Return an array in another type, rounded and clipped to it."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "iuf":
        raise TypeError(f"dtype must be an integer or a float type, not {dtype}.")
    return source if dtype == source.dtype else mapped(source, partial(_rounded, dtype))


def _rounded(dtype: np.dtype[Any], values: Array) -> Array:
    result = np.empty(values.shape, dtype)
    store(values, result)
    return result


class Joined(ComputedArray):
    """Two arrays, one after the other along their last axis."""

    def __init__(self, first: Source, second: Source) -> None:
        super().__init__((*first.shape[:-1], first.shape[-1] + second.shape[-1]), first.dtype)
        self._parts = first, second

    def read_box(self, box: Box) -> Array:
        pieces, start = [], 0
        for source in self._parts:
            wanted = range(source.shape[-1])[
                max(box[-1].start - start, 0) : max(box[-1].stop - start, 0)
            ]
            if wanted:
                pieces.append(read(source, (*box[:-1], slice(wanted.start, wanted.stop))))
            start += source.shape[-1]
        return np.concatenate(pieces, -1)
