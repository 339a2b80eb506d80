"""Reading any part of one series."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from napari_scs.core.blocks import Array, Position, Region, crop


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
