"""Which pixels an inpainting job fills, and where another mask changes its result."""

import numpy as np

from napari_scs.inpainting.cells import CELL, CELL_PLANES, COARSE_CELL, DEPTH_MARGIN
from napari_scs.inpainting.first_fill import deeper_than
from napari_scs.inpainting.operation import Inpainting
from napari_scs.inpainting.texture.across_channels import in_all_channels, plane_of
from napari_scs.inpainting.texture.holes import meet
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Box, full_box, overlap, placed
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
    boxes += _refilled_from_afar(after, boxes) if boxes else []
    return boxes + _retextured(before, after, boxes)


def _refilled_from_afar(job: Job, changes: list[Box]) -> list[Box]:
    """Return the wide holes that changes reach through the coarser fills that they start from."""
    assert isinstance(job.operation, Inpainting)
    axes, missing, reach = job.axes, filled_pixels(job), job.operation.solver.reach
    depth, side = axes.extent[0], max(axes.extent[1:])
    margin = job.operation.halo[1]

    def wide_part(tile: Box) -> tuple[Box, int] | None:
        """Return the box around a tile's wide holes, and how often the widest is halved."""
        holes = np.moveaxis(read(missing, tile), (axes.y, axes.x), (-2, -1))
        # A hole that a window cuts looks twice as wide.
        if not holes.any() or not (deep := deeper_than(holes, reach // 2)).any():
            return None
        halvings = 1
        while reach << halvings < 4 * side and deeper_than(holes, (reach << halvings) // 2).any():
            halvings += 1
        box = placed(bounds(np.moveaxis(deep, (-2, -1), (axes.y, axes.x))), tile)
        return axes.grown(box, (CELL_PLANES + DEPTH_MARGIN, CELL + margin, CELL + margin)), halvings

    planes = [axes.grown(box, (depth, side, side)) for box in changes]
    near = [
        t for t in tiles(full_box(axes.shape), job.tile_shape()) if any(meet(t, p) for p in planes)
    ]
    wide = [part for part in parallel_map(wide_part, near) if part]
    distance = (COARSE_CELL + margin) << (max((halvings for _, halvings in wide), default=0) + 1)
    reached = [axes.grown(box, (depth, distance, distance)) for box in changes]
    return [
        box
        for box, _ in wide
        if any(meet(box, other) for other in reached)
        and not any(overlap(box, other) == box for other in changes)
    ]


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
