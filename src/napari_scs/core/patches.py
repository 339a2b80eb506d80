"""Square patches on a strided grid: cutting them out, and adding them back.

A patch matrix has one flattened patch a row, in the reading order of the grid. Only a strip of grid
rows is ever held, small enough to stay in cache.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.core.jit import kernel, subroutine
from napari_scs.parallel.threads import helping_threads, run_all, shares, thread_count

_STRIP_VALUES = 1 << 16
# A band has at least so many rows of patches, and more if a busy thread may have to take it back.
_BAND_ROWS, _HELPED_BAND_ROWS = 8, 50


class PatchGrid(NamedTuple):
    """Every patch that touches a plane, of a grid with a patch corner at the image's (0, 0)."""

    shape: tuple[int, int]
    size: int
    stride: int
    top: int
    left: int
    rows: int
    columns: int

    @classmethod
    def covering(
        cls, shape: Sequence[int], size: int, stride: int, origin: Sequence[int] = (0, 0)
    ) -> "PatchGrid":
        """Lay the grid over a plane whose first pixel is at ``origin`` in the image."""
        height, width = shape
        top, left = (size - 1 - (size - 1 - start) % stride for start in origin)
        rows, columns = (top + height - 1) // stride + 1, (left + width - 1) // stride + 1
        return cls((height, width), size, stride, top, left, rows, columns)

    @property
    def padded_shape(self) -> tuple[int, int]:
        overlap = self.size - self.stride
        return self.rows * self.stride + overlap, self.columns * self.stride + overlap

    def pad(self, plane: Array) -> Floats:
        """Mirror a plane out to the edges of the outermost patches."""
        padded = np.empty(self.padded_shape, np.float32)
        mirror_into(np.asarray(plane, np.float32), self.top, self.left, padded)
        return padded

    def crop(self, padded: Array) -> Array:
        """Undo `pad`, as a view."""
        height, width = self.shape
        return padded[..., self.top : self.top + height, self.left : self.left + width]

    def bands(self, *, helped: bool = False) -> list[tuple[int, int]]:
        """Share the grid's rows among the threads.

        If ``helped``, a thread that has run out of tiles can take half of another's large grid.
        """
        halves = min(helping_threads(), 2, self.rows // _HELPED_BAND_ROWS) * helped
        count = max(min(thread_count(), self.rows // _BAND_ROWS), halves, 1)
        return [(band.start, band.stop) for band in shares(slice(0, self.rows), count)]


@subroutine
def mirrored(index: int, length: int) -> int:
    """Reflect an index into ``range(length)``, repeating the edge."""
    index %= 2 * length
    return index if index < length else 2 * length - 1 - index


@kernel
def mirror_into(plane: Floats, top: int, left: int, padded: Floats) -> None:
    """Copy a plane to ``(top, left)`` of a larger one, and fill the rest with its reflections."""
    height, width = plane.shape
    for y in range(padded.shape[0]):
        source, target = plane[mirrored(y - top, height)], padded[y]
        inside = target[left : left + width]
        for x in range(width):
            inside[x] = source[x]
        for x in range(left):
            target[x] = source[mirrored(x - left, width)]
        for x in range(left + width, len(target)):
            target[x] = source[mirrored(x - left, width)]


@kernel
def extract(padded: Floats, size: int, stride: int, first_row: int, patches: Floats) -> None:
    """Fill a patch matrix from whole grid rows, starting at ``first_row``."""
    columns = (padded.shape[1] - size) // stride + 1
    for index in range(len(patches)):
        top, left = (first_row + index // columns) * stride, index % columns * stride
        for y in range(size):
            for x in range(size):
                patches[index, np.uintp(y * size + x)] = padded[
                    np.uintp(top + y), np.uintp(left + x)
                ]


@kernel
def overlap_add(patches: Floats, size: int, stride: int, first_row: int, padded: Floats) -> None:
    """Add each patch where `extract` would have taken it."""
    columns = (padded.shape[1] - size) // stride + 1
    for index in range(len(patches)):
        top, left = (first_row + index // columns) * stride, index % columns * stride
        for y in range(size):
            for x in range(size):
                padded[np.uintp(top + y), np.uintp(left + x)] += patches[
                    index, np.uintp(y * size + x)
                ]


def sum_bands(grid: PatchGrid, add_band: Callable[[int, int, Floats], None], plane: Floats) -> None:
    """Overlap-add on threads, and add the sum to a plane.

    ``add_band(first, last, total)`` adds the patches of grid rows ``first:last`` to ``total``,
    which is zero and starts at the top of row ``first``.
    """

    def run(first: int, last: int) -> Floats:
        height = (last - first - 1) * grid.stride + grid.size
        part = np.zeros((height, grid.padded_shape[1]), np.float32)
        add_band(first, last, part)
        return part

    bands = grid.bands()
    parts = run_all([partial(run, *band) for band in bands])
    for (first, _), part in zip(bands, parts, strict=True):
        top = first * grid.stride - grid.top
        rows = plane[max(top, 0) : max(top + len(part), 0)]
        rows += part[max(-top, 0) :][: len(rows), grid.left : grid.left + grid.shape[1]]


def map_patches(
    transform: Callable[[Floats], Floats], plane: Array, grid: PatchGrid, chosen: Mask | None = None
) -> Floats:
    """Transform every patch, and average the results where they overlap.

    ``transform`` may overwrite the patch matrix it gets. With ``chosen``, of shape (rows, columns),
    the other patches count as zeros.
    """
    size, stride, padded = grid.size, grid.stride, grid.pad(plane)
    strip_rows = max(1, _STRIP_VALUES // (grid.columns * size * size))

    def add_band(first: int, last: int, total: Floats) -> None:
        strip = np.empty((strip_rows * grid.columns, size * size), np.float32)
        for row in range(first, last, strip_rows):
            end = min(row + strip_rows, last)
            patches = strip[: (end - row) * grid.columns]
            extract(padded, size, stride, row, patches)
            if chosen is None:
                result = transform(patches)
            else:
                wanted, result = chosen[row:end].ravel(), np.zeros_like(patches)
                result[wanted] = transform(patches[wanted])
            overlap_add(result, size, stride, row - first, total)

    def coverage(start: int, length: int) -> Floats:
        phase = np.arange(start, start + length) % stride
        return ((size - 1 - phase) // stride + 1).astype(np.float32)

    height, width = grid.shape
    result = np.zeros(grid.shape, np.float32)
    sum_bands(grid, add_band, result)
    return result / np.outer(coverage(grid.top, height), coverage(grid.left, width))


@kernel
def remove_means(patches: Floats) -> None:
    count, pixels = patches.shape
    for index in range(count):
        total = np.float32(0)
        for pixel in range(pixels):
            total += patches[index, pixel]
        for pixel in range(pixels):
            patches[index, pixel] -= total / np.float32(pixels)


def windows(planes: Sequence[Array], size: int, most: int) -> Array:
    """Return up to about ``most`` square windows without missing pixels, evenly spread.

    The planes may have a first axis of colours, which the windows then have too.
    """
    fitting = [plane for plane in planes if min(plane.shape[-2:]) >= size]
    places = sum(math.prod(side - size + 1 for side in plane.shape[-2:]) for plane in fitting)
    step = max(1, int(np.ceil(np.sqrt(places / most))))
    # An odd step does not lock onto JPEG blocks or a colour mosaic.
    step |= 1
    shape = (*planes[0].shape[:-2], size, size) if planes else (size, size)
    found = [np.empty((0, *shape), np.float32)]
    for plane in fitting:
        view = sliding_window_view(plane, (size, size), (-2, -1))[..., ::step, ::step, :, :]
        found.append(np.moveaxis(view, (-4, -3), (0, 1)).reshape(-1, *shape))
    patches = np.concatenate(found)
    return patches[np.isfinite(patches).all(axis=tuple(range(1, patches.ndim)))]
