"""Which pixels an inpainting job fills, and where another mask changes its result."""

from napari_scs.inpainting.cells import CELL, CELL_PLANES
from napari_scs.inpainting.operation import Inpainting
from napari_scs.inpainting.texture.channels import in_all_channels, plane_of
from napari_scs.inpainting.texture.holes import meet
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
    """Return where two jobs can have other pixels, if only their masks and regions differ."""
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

    boxes = [
        box for box in parallel_map(changed, tiles(full_box(axes.shape), after.tile_shape())) if box
    ]
    return boxes + _retextured(before, after, boxes)


def _retextured(before: Job, after: Job, changes: list[Box]) -> list[Box]:
    """Return the wide holes that changes reach: each is filled whole, and maybe from afar."""
    old, new, axes = before.operation, after.operation, after.axes
    assert isinstance(old, Inpainting)
    assert isinstance(new, Inpainting)
    if old.texture is None or new.texture is None:
        return []
    # With a region, a plane can change though its mask has not.
    everywhere = [] if old.texture.region is new.texture.region else [full_box(axes.shape)]
    planes = {
        plane_of(axes, part): part for box in changes + everywhere for part in axes.split(box)
    }
    boxes = []
    for part in planes.values():
        whole = in_all_channels(axes, part, full_box(axes.extent[1:]))
        areas = [axes.region(box)[1:] for box in changes if meet(box, whole)]
        earlier = old.texture.of_plane(old.plain(), part)
        later = new.texture.of_plane(new.plain(), part)
        boxes += [in_all_channels(axes, part, area) for area in later.changed_since(earlier, areas)]
    return boxes
