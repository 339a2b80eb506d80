"""Giving back faint texture that was removed along with a fixed pattern.

A pattern does not average away, so the cascade must shrink hard, and stripes make it shrink harder.
Where a band has lost more than its noise, a Wiener filter returns the rest.
"""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.denoising.series.stillness import (
    STILLNESS_REACH,
    band_energies,
    band_variances,
    bands_of,
    joined,
)
from napari_scs.noise.map import FINEST_CELLS, NoiseMapper
from napari_scs.noise.spectrum import Spectrum
from napari_scs.series.scales import Placed, blurred

# Stripes are what this many pixels of a line share. Energies are pooled by so many blurs of a cell.
_LINE, _BLURS = 129, 8
# In pixels: half such a line, the bands there and back, and that pooling.
TEXTURE_REACH = _LINE // 2 + STILLNESS_REACH + 8 * _BLURS


@dataclass(frozen=True, eq=False)
class LostTexture:
    # The noise of the mean of a window of groups.
    mapper: NoiseMapper
    # As `band_variances` gives them, without the stripes.
    variances: Floats

    @classmethod
    def for_noise(cls, mapper: NoiseMapper) -> "LostTexture":
        return cls(mapper, band_variances([Spectrum(s.power) for s in mapper.spectra]))

    def __call__(self, denoised: Placed, removed: Floats) -> Floats:
        """Return what to add to the components of one plane."""
        from scipy import ndimage

        stripes = self.mapper.spectra[0].columns, self.mapper.spectra[0].rows
        for axis in np.flatnonzero(stripes):
            removed = removed - ndimage.uniform_filter1d(removed, _LINE, axis + 1)
        pyramid = [size.planes for size in denoised.pyramid(FINEST_CELLS + 1)]
        cells = self.mapper.from_curves(pyramid, denoised.top, denoised.left).variance[0]
        bands = bands_of(denoised.holding(removed))[: len(self.variances)]
        ratios = band_energies(bands) / (self.variances[..., None, None] * cells)
        pooled = ratios.reshape(-1, *cells.shape[1:])
        for _ in range(_BLURS):
            pooled = blurred(pooled)
        return joined(bands, 1 - 1 / np.maximum(pooled.reshape(ratios.shape), 1))
