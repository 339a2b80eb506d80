"""Reading any part of one series."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop
from napari_scs.tiling.axes import within
from napari_scs.tiling.cache import ArrayCache

# Planes are remembered so many at a time.
_CHUNK = 4


@dataclass(frozen=True)
class Frames:
    # Returns the block of a region, in the image's own type. It may be a view.
    read: Callable[[Region], Array]
    # The length in depth, y and x.
    extent: Position
    # Tells this series from the others of the image, in a cache.
    key: Hashable = None

    @classmethod
    def of(cls, block: Array) -> "Frames":
        depth, _, height, width = block.shape
        return cls(lambda region: crop(block, region), (depth, height, width))

    def part(self, planes: slice) -> "Frames":
        """Return some consecutive planes as a series of their own."""
        first = planes.start

        def read(region: Region) -> Array:
            return self.read((slice(first + region[0].start, first + region[0].stop), *region[1:]))

        return Frames(read, (planes.stop - first, *self.extent[1:]), (self.key, first, planes.stop))

    def remembered(self, area: Region, cache: ArrayCache) -> "Frames":
        """Return frames that read each plane of an area once, and nothing outside it."""
        key = self.key, *((side.start, side.stop) for side in area)

        def chunk(first: int) -> Array:
            planes = slice(first, min(first + _CHUNK, self.extent[0]))
            return cache.get_or_compute((key, first), partial(self.read, (planes, *area)))

        def read(region: Region) -> Array:
            planes, inside = region[0], within(region[1:], area)
            parts = [
                crop(chunk(at), (slice(max(planes.start - at, 0), planes.stop - at), *inside))
                for at in range(planes.start - planes.start % _CHUNK, planes.stop, _CHUNK)
            ]
            return np.concatenate(parts)

        return replace(self, read=read)
