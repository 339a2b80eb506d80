"""A tile of a series, whose planes are read as each stage needs them.

With its halo, all that a tile draws on would take half a gigabyte.
"""

import ctypes
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace

import numpy as np

from napari_scs.core.blocks import Array, Position, Region
from napari_scs.denoising.channel import Planes
from napari_scs.series.gaps import BORROWING_REACH, borrowed, with_specks_filled
from napari_scs.tiling.axes import grown

# One read takes up to this many planes, and fewer if they have more than so many pixels.
_READ_PLANES, _READ_PIXELS = 4, 1 << 21
# From this many pixels in a plane, a tile's arrays are too large to reuse freed memory.
_LARGE = 1 << 20


@dataclass(frozen=True)
class Tile:
    """Regions count planes from the start of the series, and pixels from the area's corner."""

    planes: Planes
    # Where the area of the planes starts in the image, and its height and width.
    corner: tuple[int, int]
    sides: tuple[int, int]
    keep: Region

    @classmethod
    def of(cls, block: Array, origin: Position, keep: Region, planes: Planes) -> "Tile":
        """Take the arguments of a `BlockDenoiser`."""
        kept = slice(origin[0] + keep[0].start, origin[0] + keep[0].stop)
        return cls(planes, origin[1:], block.shape[2:], (kept, *keep[1:]))

    def grown(self, planes: int, pixels: int) -> Region:
        return grown(self.keep, (planes, pixels, pixels), (self.planes.length, *self.sides))

    def keeping(self, keep: Region) -> "Tile":
        return replace(self, keep=keep)

    def corner_of(self, region: Region) -> tuple[int, int]:
        return self.corner[0] + region[1].start, self.corner[1] + region[2].start

    def make_room(self) -> None:
        """Hand freed memory back before a large stage. glibc would sit on some 200 MB of it."""
        if sys.platform == "linux" and self.sides[0] * self.sides[1] > _LARGE:
            getattr(ctypes.CDLL(None), "malloc_trim", int)(0)

    def shared(self, name: Hashable, compute: Callable[[], Array]) -> Array:
        """Compute an array once for all tiles that keep the same area of this series."""
        key = name, self.planes.key, *((side.start, side.stop) for side in self.keep[1:])
        return self.planes.cache.compute_once(key, compute)


class FilledPlanes:
    """Reads an area of a tile's planes in rising order, as `with_gaps_filled` would leave them."""

    def __init__(self, tile: Tile, area: Region = (slice(None), slice(None))) -> None:
        self._planes, self._area = tile.planes, area
        self._step = int(np.clip(_READ_PIXELS // np.prod(tile.sides), 1, _READ_PLANES))
        # By plane: with only specks filled, and the last block that was returned.
        self._read: dict[int, Array] = {}
        self._last: dict[int, Array] = {}

    def __call__(self, first: int, end: int) -> Array:
        block = None
        for at in range(first, end):
            plane = self._last[at] if at in self._last else self._filled(at)
            if block is None:
                block = np.empty((end - first, *plane.shape), plane.dtype)
            block[at - first] = plane
        assert block is not None
        self._last = dict(enumerate(block, first))
        return block

    def _filled(self, at: int) -> Array:
        plane, passed = self._plane(at), at
        if np.isnan(plane).any():
            plane, passed = borrowed(self._plane, at, self._planes.length), at - BORROWING_REACH
        self._read = {index: held for index, held in self._read.items() if index > passed}
        return plane

    def _plane(self, at: int) -> Array:
        if at not in self._read:
            first = at - at % self._step
            block = self._planes.read(first, min(first + self._step, self._planes.length))
            block = np.ascontiguousarray(block[:, :, *self._area])
            self._read.update(enumerate(with_specks_filled(block), first))
        return self._read[at]
