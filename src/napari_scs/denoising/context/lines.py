"""Cutting out patches and adding them back, a vector of neighbouring patches at a time.

A *line* is a row of pixels with the axes (phase, column): its pixel ``column * stride + phase``,
counted from the grid's edge. The same pixel of successive patches then lies side by side. A ring of
``size`` lines holds one row of patches.
"""

from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import subroutine
from napari_scs.core.patches import PatchGrid, mirrored
from napari_scs.core.vectors import load, store

# Nearly every pass has it. Only with a stride that is known when they are compiled do the loops
# over a line vectorise.
_USUAL_STRIDE = 4


class Part(NamedTuple):
    """The pixels of a contiguous plane from a corner on."""

    plane: Floats
    top: int
    left: int


@subroutine
def _whole_columns(stride: int, left: int, width: int) -> tuple[int, int]:
    """Return the first and the end of the columns for the quick loops: those within a row."""
    first = -(-left // _USUAL_STRIDE)
    return (
        (first, max((left + width) // _USUAL_STRIDE, first)) if stride == _USUAL_STRIDE else (0, 0)
    )


@subroutine
def read_line(part: Part, y: int, grid: PatchGrid, sources: Array, ring: Floats, slot: int) -> None:
    """``sources`` is the x of each place in a line."""
    plane, row, line = part.plane, np.uintp(part.top + y), np.uintp(slot)
    stride, columns = sources.shape
    first, end = _whole_columns(stride, grid.left, grid.shape[1])
    for column in range(first, end):
        for phase in range(_USUAL_STRIDE):
            x = np.uintp(part.left - grid.left + column * _USUAL_STRIDE + phase)
            ring[line, phase, np.uintp(column)] = plane[row, x]
    for other in range(columns - end + first):
        at = np.uintp(other if other < first else other + end - first)
        for phase in range(stride):
            ring[line, phase, at] = plane[row, np.uintp(part.left) + sources[phase, at]]


@subroutine
def write_line(ring: Floats, slot: int, left: int, part: Part, y: int, result: Floats) -> None:
    """Set a row of the result to that of ``part`` plus a line, which starts ``left`` before it."""
    stride, width, line, row = ring.shape[1], result.shape[1], np.uintp(slot), np.uintp(y)
    first, end = _whole_columns(stride, left, width)
    for column in range(first, end):
        for phase in range(_USUAL_STRIDE):
            x = np.uintp(column * _USUAL_STRIDE + phase - left)
            result[row, x] = ring[line, phase, np.uintp(column)]
    for other in range(-(-(left + width) // stride) - end + first):
        at = other if other < first else other + end - first
        for phase in range(max(left - at * stride, 0), min(left + width - at * stride, stride)):
            result[row, np.uintp(at * stride + phase - left)] = ring[
                line, np.uintp(phase), np.uintp(at)
            ]
    for column in range(width):
        result[row, column] += part.plane[np.uintp(part.top + y), np.uintp(part.left + column)]


@subroutine
def find_sources(left: int, width: int, sources: Array) -> None:
    """Fill the table for `read_line`. Outside its width, a row is mirrored."""
    stride = len(sources)
    for phase in range(stride):
        for column in range(sources.shape[1]):
            sources[phase, column] = mirrored(column * stride + phase - left, width)


@subroutine
def find_places(ring: Floats, row: int, places: Array) -> None:
    """Note where each pixel of a grid row's first patch is, in a flattened ring."""
    size, stride, length = ring.shape
    for y in range(size):
        line = (row * stride + y) % size
        for x in range(size):
            places[y * size + x] = (line * stride + x % stride) * length + x // stride


@subroutine
def cut_patches(ring: Floats, places: Array, column: int, patches: Floats) -> None:
    for pixel in range(len(places)):
        store(patches, (pixel, 0), load(ring, (0, 0, places[pixel] + column)))


@subroutine
def add_patches(patches: Floats, places: Array, column: int, ring: Floats) -> None:
    for pixel in range(len(places)):
        at = 0, 0, places[pixel] + column
        store(ring, at, load(ring, at) + load(patches, (pixel, 0)))


@subroutine
def clear_line(ring: Floats, slot: int) -> None:
    for phase in range(ring.shape[1]):
        for column in range(ring.shape[2]):
            ring[np.uintp(slot), phase, column] = 0
