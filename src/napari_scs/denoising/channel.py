"""What every denoising method shares: stabilise, denoise, restore, for each channel."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from napari_scs.core.blocks import Array, Denoiser, Position, Region, crop
from napari_scs.core.gaps import GAP_REACH, fill_gaps
from napari_scs.denoising.planes import Planes
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components


class BlockDenoiser(Protocol):
    @property
    def halo(self) -> Position: ...

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        """Return the kept region in the input's units, with NaN wherever it was not finite.

        ``planes`` is for a plan that looks further along depth than its halo.
        """


def widest_halo(plans: Iterable[BlockDenoiser | None]) -> Position:
    depth, down, sideways = np.max([(0, 0, 0), *(plan.halo for plan in plans if plan)], axis=0)
    return int(depth), int(down), int(sideways)


@dataclass(frozen=True, eq=False)
class ChannelDenoiser:
    # Makes the noise even, or only scales it for a denoiser that has a noise map.
    stabiliser: Stabiliser
    denoiser: Denoiser

    @property
    def halo(self) -> Position:
        depth, down, sideways = self.denoiser.halo
        return depth, down + GAP_REACH, sideways + GAP_REACH

    def __call__(self, block: Array, origin: Position, keep: Region, _: object = None, /) -> Array:
        stable = self.stabiliser.stabilise(block)
        missing = np.isnan(stable)
        if holed := missing.any():
            for plane in np.ndindex(stable.shape[:2]):
                stable[plane] = fill_gaps(stable[plane])
        denoised = to_colours(self.denoiser(to_components(stable), origin, keep))
        result = self.stabiliser.restore(denoised, crop(stable, keep), crop(block, keep))
        if holed:
            result[crop(missing, keep)] = np.nan
        return result
