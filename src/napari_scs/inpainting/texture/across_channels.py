"""Texture as a job has it: the channels of each plane are gathered, to be copied together."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Mask
from napari_scs.inpainting.plain import PlainFill, plane_name
from napari_scs.inpainting.texture.search import Effort
from napari_scs.inpainting.texture.texturing import Texturing
from napari_scs.tiling.axes import Axes, Box
from napari_scs.tiling.sources import Source, read


@dataclass(frozen=True, eq=False)
class Texture:
    effort: Effort
    seed: int
    # An aligned mask of where to copy from, or None for each hole's surroundings.
    region: Source | None

    def detail(self, plain: PlainFill, box: Box) -> Array | None:
        """Return the block to add to the plain fill in a box, or ``None`` if there is none."""
        axes = plain.axes
        first = axes.channel_of(box) * axes.components
        colours = slice(first, first + axes.components)
        detail = self.of_plane(plain, box).detail(axes.region(box)[1:], colours)
        return None if detail is None else detail[np.newaxis]

    def of_plane(self, plain: PlainFill, inside: Box) -> Texturing:
        """Return the texturing of the plane that a box lies in."""
        axes, region = plain.axes, self.region
        place = plane_of(axes, inside)

        def gathered(block_of: Callable[[Box], Array], area: Box) -> Array:
            parts = axes.split(in_all_channels(axes, inside, area))
            return np.concatenate([block_of(part)[0] for part in parts])

        def in_any(block_of: Callable[[Box], Mask]) -> Callable[[Box], Mask]:
            return lambda area: np.asarray(gathered(block_of, area).any(axis=0))

        def cached(key: Hashable, compute: Callable[[], Array]) -> Array:
            return plain.cache.compute_once((place, key), compute)

        return Texturing(
            plane_name(place),
            axes.extent[1:],
            in_any(plain.missing),
            partial(gathered, plain.filled),
            None if region is None else in_any(lambda box: axes.block(read(region, box))),
            self.effort,
            self.seed,
            cached,
        )


def plane_of(axes: Axes, box: Box) -> tuple[int, ...]:
    """Return a box's place along the independent axes other than the channels."""
    return tuple(box[axis].start for axis in axes.independent if axis != axes.channel)


def in_all_channels(axes: Axes, inside: Box, area: Box) -> Box:
    """Return the box of some rows and columns, in the plane that another box lies in."""
    box = axes.with_region(inside, (slice(0, 1), *area))
    return tuple(
        slice(0, axes.channels) if axis == axes.channel else part for axis, part in enumerate(box)
    )
