"""Films of a made-up tissue, for the tests of series."""

import numpy as np
from scipy import ndimage

import napari_scs as scs

PHOTONS = scs.NoiseModel.from_camera(1)


def tissue(seed=0, shape=(192, 192)):
    """Return fibres and cells, from 0 to about 1."""
    rng = np.random.default_rng(seed)
    fibres, cells = (ndimage.gaussian_filter(rng.normal(size=shape), width) for width in (4, 7))
    scene = np.exp(-((5 * fibres / fibres.std()) ** 2)) + 0.4 * (cells > 0.5 * cells.std())
    return ndimage.gaussian_filter(scene, 1)


def moving(path, side=96, photons=10, seed=0):
    """Return the light of a tissue that lies at each (y, x) of a path in turn."""
    light = photons * (tissue(seed) + 0.2)
    middle = slice(96 - side // 2, 96 + side // 2)
    return np.array([ndimage.shift(light, by, mode="reflect")[middle, middle] for by in path])


def stretching(planes, shape=(128, 128), strain=0.06):
    light, (y, x) = 10 * tissue(0, shape) + 2, np.indices(shape)
    reach = 20 * np.pi * np.sin((x - shape[1] / 2) / 60)
    beats = strain * np.sin(1.1 * np.arange(planes))
    return np.array(
        [
            ndimage.map_coordinates(light, [y + b * reach, x + b * reach], mode="reflect")
            for b in beats
        ]
    )


def jitter(planes, size=2):
    return np.random.default_rng(1).normal(0, size, (planes, 2))


def error(result, truth):
    return 10 * np.log10(np.nanmean((result - truth) ** 2))


def share_of(pattern, image):
    """Return how much of a pattern an image holds."""
    pattern = pattern - pattern.mean()
    return np.sum(pattern * image) / np.sum(pattern**2)
