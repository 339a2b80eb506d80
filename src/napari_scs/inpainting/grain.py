"""Noise like the image's own, so that a fill does not stand out as a smooth patch."""

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.stabiliser import to_colours


def grain(block: Array, noise: ChannelNoise, seed: tuple[int, ...]) -> Array:
    """Draw noise for a block of these intensities."""
    rng = np.random.default_rng(seed)
    curves, spectra = noise.for_components(block.shape[1])
    unit = to_colours(np.stack([each.draw(block[:, 0].shape, rng) for each in spectra], axis=1))
    variances = [curve(block[:, colour]) for colour, curve in enumerate(curves)]
    return unit * np.sqrt(np.stack(variances, axis=1))
