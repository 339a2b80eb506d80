"""What every denoising method shares: stabilise, denoise, restore, for each channel."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from napari_scs.core.blocks import Array, Denoiser, Floats, Mask, Position, Region, crop
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components
from napari_scs.series.gaps import FILL_REACH, fill_in_planes, well_covered_mean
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


class BlockDenoiser(Protocol):
    @property
    def halo(self) -> Position: ...

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        """Return the kept region in the input's units, with NaN wherever it was not finite.

        ``planes`` is for a denoiser that looks further along depth than its halo.
        """


def widened(halo: Position, reach: int) -> Position:
    """Return a halo that reaches further within the plane."""
    depth, down, sideways = halo
    return depth, down + reach, sideways + reach


def widest_halo(denoisers: Iterable[BlockDenoiser | None]) -> Position:
    depth, down, sideways = np.max([(0, 0, 0), *(d.halo for d in denoisers if d)], axis=0)
    return int(depth), int(down), int(sideways)


@dataclass(frozen=True, eq=False)
class ChannelDenoiser:
    # Makes the noise even, or only scales it for a denoiser that has a noise map.
    stabiliser: Stabiliser
    denoiser: Denoiser

    @property
    def halo(self) -> Position:
        return widened(self.denoiser.halo, FILL_REACH)

    def __call__(self, block: Array, origin: Position, keep: Region, _: object = None, /) -> Array:
        denoised, stable, missing = self._denoised(self.stabiliser.stabilise(block), origin, keep)
        result = self.stabiliser.restore(denoised, stable, crop(block, keep))
        result[missing] = np.nan
        return result

    def across_gaps(
        self, block: Array, origin: Position, keep: Region, *, overwrite: bool = False
    ) -> Array:
        """Return the kept region with its gaps filled."""
        raw = crop(block, keep).copy()
        stable = self.stabiliser.stabilise(block, overwrite=overwrite)
        denoised, stable, missing = self._denoised(stable, origin, keep)
        stable[missing], raw[missing] = 0, self.stabiliser.anchor
        return self.stabiliser.restore(denoised, stable, raw)

    def _denoised(
        self, stable: Floats, origin: Position, keep: Region
    ) -> tuple[Floats, Floats, Mask]:
        """Fill a stabilised block's gaps. Return the kept region's result, input and gaps."""
        missing = np.isnan(crop(stable, keep))
        fill_in_planes(stable)
        denoised = to_colours(self.denoiser(to_components(stable), origin, keep))
        return denoised, crop(stable, keep), missing
