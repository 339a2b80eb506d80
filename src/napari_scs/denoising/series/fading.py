"""Keeping the ratios between planes where a series fades, as along a lifetime or spectral axis.

Shrinkage makes a faint plane look like the bright ones beside it. What it removed is therefore
fitted, place by place, as a multiple of the scene plus a constant (the guided filter of He et al.
2013), and given back. That leaves each cell the photons it had.
"""

import numpy as np

from napari_scs.core.blocks import Floats

# In pixels: the Gaussian window of a fit, and where it ends.
_WIDTH, FADING_REACH = 3.5, 10
# Where the scene varies by less than this share of the noise's variance, only the constant counts.
_FLAT = 0.002


def lost_light(removed: Floats, scene: Floats, noise: Floats) -> Floats:
    """Return the part of ``removed`` that follows a scene, given the variance of its noise."""
    from scipy import ndimage

    def around(planes: Floats) -> Floats:
        return ndimage.gaussian_filter(planes, _WIDTH, radius=FADING_REACH, axes=(-2, -1))

    # In double precision, since a bright scene's variance is a difference of large squares.
    scene = scene.astype(float)
    mean, constant = around(scene), around(removed)
    variance = around(scene**2) - mean**2 + _FLAT * np.maximum(noise, 1e-6)
    multiple = (around(removed * scene) - constant * mean) / variance
    return (constant + multiple * (scene - mean)).astype(np.float32)
