"""The noise of a batch of a noisy sample's crops, as denoising would take it to be."""

from dataclasses import replace

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import Cascade
from napari_scs.core.pyramid import double
from napari_scs.denoising.context.tuning import PassNoise
from napari_scs.learning.context.batch_noise import BatchNoise, map_of
from napari_scs.learning.sample import ChannelSample


class SampleNoise:
    def __init__(self, sample: ChannelSample, cascade: Cascade) -> None:
        self._sample, mapper = sample, sample.mapper
        self.estimated = mapper is not None and mapper.drift is not None
        self._passes = PassNoise.of(cascade.layouts, sample.noises, self.estimated)

    def of(self, crops: Floats, strength: float = 1.0) -> BatchNoise:
        if (mapper := self._sample.mapper) is None:
            return BatchNoise(self._passes, [])
        mapper = replace(mapper, strength=mapper.strength * strength)
        return BatchNoise(self._passes, map_of(mapper, crops))

    def variance(self, crops: Floats, noise: BatchNoise) -> Floats:
        """Return the variance of each pixel."""
        spectra = np.array([spectrum.variance for spectrum in self._sample.noises], np.float32)
        return spectra[:, None, None, None] * _level(crops, noise)

    def draw(self, crops: Floats, noise: BatchNoise, rng: np.random.Generator) -> Floats:
        """Return Gaussian noise like the crops' spectrum."""
        even = np.array([spectrum.draw(crops.shape[1:], rng) for spectrum in self._sample.noises])
        return even * np.sqrt(_level(crops, noise))


def _level(crops: Floats, noise: BatchNoise) -> Floats:
    """Return the map's variance at full size."""
    if not noise.map:
        return np.ones_like(crops)
    cells = noise.map[0]
    level = cells.variance.reshape(-1, *cells.variance.shape[2:])
    for halvings in reversed(range(cells.level)):
        level = double(level, 0, 0, *(-(-side >> halvings) for side in crops.shape[2:]))
    return level.reshape(crops.shape)
