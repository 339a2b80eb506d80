"""What is added to a finished fill: grain like the image's noise, and dither before rounding."""

import numpy as np

from napari_scs.core.blocks import Array, Region, crop
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.stabiliser import to_colours
from napari_scs.noise.stains import Stains
from napari_scs.tiling.axes import box_shape, within

# Steps in depth, y and x whose multiples are spread evenly along any line and over any area:
# the golden ratio's inverse, and the plastic number's first two inverse powers.
_STEPS = 0.6180339887498949, 0.5698402909980532, 0.7548776662466927
# A value this near a whole number is that number, so that a flat fill stays flat.
_FLAT = 0.005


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


def dither(region: Region) -> Array:
    """Return offsets that keep the local mean through rounding. They depend only on the place."""
    depth, rows, columns = (at * step for at, step in zip(np.ogrid[region], _STEPS, strict=True))
    return ((depth + rows + columns)[:, np.newaxis] % 1 - 0.5) * (1 - 2 * _FLAT)
