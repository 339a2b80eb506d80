"""The plain fill of any part of an image: what the method gives, before anything is added."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Mask, Region, crop, working_dtype
from napari_scs.inpainting.cells import Level, Solver
from napari_scs.tiling.axes import Axes, Box, box_shape, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.sources import Source, read


def plane_name(place: tuple[int, ...]) -> str:
    return f"the plane at {place}" if place else "the image"


@dataclass(frozen=True, eq=False)
class PlainFill:
    """Every box given to it holds one block, and every array that it returns is a block."""

    source: Source
    axes: Axes
    mask: Source | None
    solver: Solver
    cache: ArrayCache
    # A box of the source that has been read already, and its pixels.
    at_hand: tuple[Box, Array] | None = None

    def recorded(self, box: Box) -> Array:
        if self.at_hand is not None and overlap(box, self.at_hand[0]) == box:
            return self.axes.block(self.at_hand[1][within(box, self.at_hand[0])])
        return self.axes.block(read(self.source, box))

    def missing(self, box: Box, recorded: Array | None = None) -> Mask:
        masked = self.axes.block(
            np.broadcast_to(False, box_shape(box)) if self.mask is None else read(self.mask, box)
        )
        if self.source.dtype.kind != "f":
            return masked
        block = self.recorded(box) if recorded is None else recorded
        # The sums of rows, as a product, are the quickest way to tell that all is finite.
        with np.errstate(all="ignore"):
            finite = np.isfinite(block @ np.ones(block.shape[-1], block.dtype)).all()
        return masked if finite else masked | ~np.isfinite(block)

    def holed(self, box: Box) -> Array:
        """Return floats, with NaN where pixels are missing."""
        recorded = self.recorded(box)
        block = recorded.astype(working_dtype(recorded.dtype), order="C")
        block[self.missing(box, recorded)] = np.nan
        return block

    def level(self, box: Box) -> Level:
        """Return the whole of the independent part that a box lies in."""

        def read_region(region: Region) -> Array:
            return self.holed(self.axes.with_region(box, region))

        name = plane_name(self.axes.place(box))
        return Level(read_region, self.axes.extent, self.solver, self.cache, name)

    def filled(self, box: Box) -> Array:
        """Return floats with the holes filled, from whole cells that are cached."""
        block, region, level = self.holed(box), self.axes.region(box), self.level(box)
        for cell in level.cells_in(region):
            shared = overlap(cell, region)
            target = crop(block, within(shared, region))
            if np.isnan(target).any():
                key = "cell", self.axes.place(box), *(part.start for part in cell)
                values = self.cache.compute_once(key, partial(level.fill, cell, cell))
                target[:] = crop(values, within(shared, cell))
        return block
