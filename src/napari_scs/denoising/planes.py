"""Reading any planes of a series, under the same area as a block."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

from napari_scs.core.blocks import Array
from napari_scs.series.gaps import well_covered_mean
from napari_scs.tiling.cache import ArrayCache


@dataclass(frozen=True)
class Planes:
    """With two depth axes, a block holds each plane of the series as a few planes of z in a row."""

    # Returns the block of the series' planes ``first:end``.
    read: Callable[[int, int], Array]
    # Tells this series and area from the others of the image.
    key: Hashable
    # How many planes the series has.
    length: int = 1
    # For what serves several tiles along depth.
    cache: ArrayCache = field(default_factory=ArrayCache)

    def mean(self, first: int, end: int) -> Array:
        return well_covered_mean(self.read(first, end))

    def through(self, change: Callable[[Array], Array]) -> "Planes":
        return replace(self, read=lambda first, end: change(self.read(first, end)))
