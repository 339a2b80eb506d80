"""The source's pixels at a level of the result's pyramid, to show where the result is not known."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Axes, Box, box_shape, within
from napari_scs.tiling.job import tiles
from napari_scs.tiling.sources import ComputedArray, Source, read

# The source is read in pieces of this side, to bound memory, but each gives at least a few pixels.
_READ_SIDE, _SMALLEST_PIECE = 2048, 8
# A level of the source with this share of the wanted resolution looks no worse, and saves 3 in 4.
_SHARP_ENOUGH = 0.7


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
        self._ratios = [own / full * step for own, full, step in triples]
        side = max(int(_READ_SIDE / max(self._ratios)), _SMALLEST_PIECE)
        joint = axes.y, axes.x, axes.colour
        self.piece_shape = tuple(side if axis in joint else 1 for axis in range(self.ndim))

    def read_box(self, box: Box) -> Array:
        pixels = np.empty(box_shape(box), self.dtype)
        for piece in tiles(box, self.piece_shape):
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
