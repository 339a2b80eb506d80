"""What every denoising method shares: stabilise, denoise, restore, for each channel."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Denoiser, Position, Region, crop
from napari_scs.core.gaps import GAP_REACH, fill_gaps
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components


@dataclass(frozen=True, eq=False)
class ChannelPlan:
    stabiliser: Stabiliser
    denoiser: Denoiser

    @property
    def halo(self) -> Position:
        depth, down, sideways = self.denoiser.halo
        return depth, down + GAP_REACH, sideways + GAP_REACH

    def __call__(self, block: Array, origin: Position, keep: Region) -> Array:
        """Return the kept region in the input's units, with NaN wherever it was not finite."""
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
