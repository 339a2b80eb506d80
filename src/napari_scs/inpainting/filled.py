"""Which pixels an inpainting job fills, and where another mask changes its result."""

from napari_scs.inpainting.cells import CELL, CELL_PLANES
from napari_scs.inpainting.operation import Inpainting
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Box, full_box, placed
from napari_scs.tiling.job import Job, tiles
from napari_scs.tiling.masks import MissingPixels, bounds
from napari_scs.tiling.sources import Source, read


def filled_pixels(job: Job) -> Source:
    """Return the mask of the pixels that an inpainting job fills."""
    assert isinstance(job.operation, Inpainting)
    return MissingPixels(job.source, job.operation.mask)


def reach_of_change(before: Job, after: Job) -> list[Box]:
    """Return the boxes in which two jobs that differ only in their masks can have other pixels."""
    old, new, axes = filled_pixels(before), filled_pixels(after), after.axes
    planes, margin, _ = after.operation.halo

    def changed(tile: Box) -> Box | None:
        differs = read(old, tile) != read(new, tile)
        return (
            axes.grown(
                placed(bounds(differs), tile), (CELL_PLANES + planes, CELL + margin, CELL + margin)
            )
            if differs.any()
            else None
        )

    return [
        box for box in parallel_map(changed, tiles(full_box(axes.shape), after.tile_shape())) if box
    ]
