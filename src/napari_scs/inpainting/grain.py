"""Noise like the image's own, so that a fill does not stand out as a smooth patch."""

import numpy as np

from napari_scs.core.blocks import Array, Region, crop
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.stabiliser import to_colours
from napari_scs.noise.stains import Stains
from napari_scs.tiling.axes import box_shape, within


def grain(
    block: Array, noise: ChannelNoise, place: tuple[int, ...], cell: Region, region: Region
) -> Array:
    """Draw noise for a region of these intensities, as part of the noise of its whole cell."""
    if noise.stains:
        stains = Stains(tuple(stain.colour for stain in noise.stains))
        grains = [
            grain(stains.one(at, [block])[0], stain.noise, (*place, at), cell, region)
            * np.reshape(stain.colour, (3, 1, 1))
            for at, stain in enumerate(noise.stains)
        ]
        return np.sum(grains, axis=0)
    rng = np.random.default_rng((*place, *(part.start for part in cell)))
    curves, spectra = noise.for_components(block.shape[1])
    unit = to_colours(
        np.stack([spectrum.draw(box_shape(cell), rng) for spectrum in spectra], axis=1)
    )
    variances = [curve(block[:, colour]) for colour, curve in enumerate(curves)]
    return crop(unit, within(region, cell)) * np.sqrt(np.stack(variances, axis=1))
