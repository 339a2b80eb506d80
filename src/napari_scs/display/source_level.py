"""The source's pixels at a level of the result's pyramid, to show where the result is not known."""

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Axes, Box, box_shape, within
from napari_scs.tiling.job import tiles
from napari_scs.tiling.sources import ComputedArray, Source, read

# The source is read in pieces of this side, to bound memory, but each gives at least a few pixels.
_READ_SIDE, _SMALLEST_PIECE = 2048, 8
# A level of the source with this share of the wanted resolution looks no worse, and saves 3 in 4.
_SHARP_ENOUGH = 0.7
# napari reads the whole plane of a coarsest level, so a wider lazy one is given more levels.
_LARGEST_WHOLE_PLANE, _OVERVIEW_SIDE = 4096, 2048


class SourceLevel(ComputedArray):
    """Every ``2**level``-th pixel of the plane, from the source's own pyramid, finest first."""

    def __init__(self, sources: Sequence[Source], axes: Axes, level: int) -> None:
        steps = [2**level if axis in (axes.y, axes.x) else 1 for axis in range(len(axes.shape))]
        shape = tuple(-(-length // step) for length, step in zip(axes.shape, steps, strict=True))
        least = _SHARP_ENOUGH * axes.shape[axes.x] / 2**level
        self._source = [source for source in sources if source.shape[axes.x] >= least][-1]
        super().__init__(shape, self._source.dtype)
        triples = zip(self._source.shape, axes.shape, steps, strict=True)
        # How many of the source's pixels there are to each of ours.
        self._ratios = [length / full * step for length, full, step in triples]
        side = max(int(_READ_SIDE / max(self._ratios)), _SMALLEST_PIECE)
        joint = axes.y, axes.x, axes.colour
        self.piece_shape = tuple(side if axis in joint else 1 for axis in range(self.ndim))

    def pieces(self, box: Box) -> list[Box]:
        """Cut a box into reads. Small planes go many to a read, or a volume would take minutes."""
        lengths = box_shape(box)
        shape = [max(min(pair), 1) for pair in zip(self.piece_shape, lengths, strict=True)]
        for axis in reversed(range(self.ndim)):
            if self.piece_shape[axis] == 1:
                room = max(self.piece_shape) ** 2 // math.prod(shape)
                shape[axis] = max(min(room, lengths[axis]), 1)
        return tiles(box, shape)

    def as_dask(self) -> da.Array:
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, self.piece_shape, name=False, fancy=False, meta=meta)

    def read_box(self, box: Box) -> Array:
        pixels = np.empty(box_shape(box), self.dtype)
        for piece in self.pieces(box):
            pixels[within(piece, box)] = self._nearest(piece)
        return pixels

    def _nearest(self, box: Box) -> Array:
        picks = [
            np.minimum((np.arange(part.start, part.stop) * ratio).astype(int), length - 1)
            for part, ratio, length in zip(box, self._ratios, self._source.shape, strict=True)
        ]
        pixels = read(self._source, tuple(slice(int(p[0]), int(p[-1]) + 1) for p in picks))
        for axis, (pick, ratio) in enumerate(zip(picks, self._ratios, strict=True)):
            if ratio != 1:
                pixels = pixels[(slice(None),) * axis + (pick - pick[0],)]
        return pixels


def shrunk_levels(source: Source, *, rgb: bool) -> list[Any]:
    """Return the coarser levels that a large lazy image needs to be shown."""
    axes = Axes.of(source.shape, rgb)
    side, levels = max(axes.extent[1:]), list[Any]()
    if side > _LARGEST_WHOLE_PLANE and not isinstance(source, np.ndarray):
        while side >> len(levels) > _OVERVIEW_SIDE:
            levels.append(SourceLevel([source], axes, len(levels) + 1).as_dask())
        # It takes a pass over the file, which the contrast and the thumbnail need not repeat.
        if not axes.independent:
            levels[-1] = np.asarray(levels[-1])
    return levels
