"""Inpainting as an operation on tiles."""

from dataclasses import dataclass, field

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop, store, working_dtype
from napari_scs.inpainting.cells import DEPTH_MARGIN, Level, Solver, widest_margin
from napari_scs.inpainting.grain import grain
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Axes, Box, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.sources import Source, read


@dataclass(frozen=True, eq=False)
class Inpainting:
    # Only a wide hole makes it read more of the source than the window it is given.
    source: Source
    axes: Axes
    mask: Source | None
    solver: Solver
    grain: NoiseModel | None = None
    cache: ArrayCache = field(default_factory=ArrayCache)

    @property
    def halo(self) -> Position:
        return DEPTH_MARGIN, widest_margin(self.solver), widest_margin(self.solver)

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes, region = self.axes, self.axes.region(wanted)
        result[...] = window[within(wanted, held)]
        target = axes.block(result)
        missing = self._missing(result, wanted)
        if not missing.any():
            return

        def read_region(other: Region) -> Array:
            box = axes.with_region(wanted, other)
            piece = (
                window[within(box, held)] if overlap(box, held) == box else read(self.source, box)
            )
            block = axes.block(piece).astype(working_dtype(piece.dtype), order="C")
            block[self._missing(piece, box)] = np.nan
            return block

        place = tuple(wanted[axis].start for axis in axes.independent)
        name = f"the plane at {place}" if place else "the image"
        level = Level(read_region, axes.extent, self.solver, self.cache, name)

        def fill(cell: Region) -> None:
            shared = overlap(cell, region)
            values = level.fill(cell, shared)
            if self.grain is not None:
                seed = (*place, *(part.start for part in cell))
                values = values + grain(values, self.grain.channels[axes.channel_of(wanted)], seed)
            holes, own = crop(missing, within(shared, region)), crop(target, within(shared, region))
            filled = np.empty(holes.sum(), own.dtype)
            store(crop(values, within(shared, cell))[holes], filled)
            own[holes] = filled

        cells = level.cells_in(region)
        parallel_map(
            fill, [c for c in cells if crop(missing, within(overlap(c, region), region)).any()]
        )

    def _missing(self, piece: Array, box: Box) -> Array:
        block = self.axes.block(piece)
        masked = (
            np.broadcast_to(False, block.shape)
            if self.mask is None
            else self.axes.block(read(self.mask, box))
        )
        finite = block.dtype.kind != "f" or (np.isfinite(block.max()) and np.isfinite(block.min()))
        return masked if finite else masked | ~np.isfinite(block)
