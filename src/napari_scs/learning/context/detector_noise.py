"""Noise to add to a user's clean images, varied so that a cascade forgets no kind of detector."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import PassLayout
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import NoiseMapper
from napari_scs.noise.spectrum import BINS, Spectrum

_CORRELATED_SHARE, _MOST_GAIN, _MOST_READ_SPREAD, _MODEL_ERROR = 0.3, 0.3, 0.55, 0.15
_FREQUENCIES = np.pi * np.hypot(*np.indices((BINS, BINS))) / BINS


def detector_noise(
    layouts: Sequence[PassLayout], crops: Floats, rng: np.random.Generator
) -> tuple[Floats, BatchNoise]:
    """Return noise of variance near 1 for a batch of grey crops, and its estimated model."""
    drawn, models = np.empty_like(crops), []
    for index, crop in enumerate(crops[0]):
        gain, darkest = _MOST_GAIN * rng.random() ** 3, float(crop.min())
        light, spectrum = crop - darkest, Spectrum()
        if rng.random() < _CORRELATED_SHARE:
            spectrum = Spectrum.of(np.exp(-((rng.uniform(0.4, 1.5) * _FREQUENCIES) ** 2)) + 0.02)
            spectrum = spectrum.scaled(1 / spectrum.variance)
            noise = spectrum.draw(crop.shape, rng) * np.sqrt(1 + gain * light)
        else:
            # Photons, and a read noise that differs from pixel to pixel.
            spread = rng.uniform(0, _MOST_READ_SPREAD)
            noise = rng.normal(0, rng.lognormal(-(spread**2), spread, crop.shape))
            gain = max(gain, 1e-6)
            noise += gain * rng.poisson(light / gain) - light
        drawn[0, index] = noise
        curve = VarianceCurve((darkest,), (1.0,), gain).scaled(rng.lognormal(0, _MODEL_ERROR))
        mapper = NoiseMapper((curve,), (spectrum,), drift=0.0)
        models.append(BatchNoise.mapped(layouts, mapper, crop + drawn[:, index]))
    return drawn, BatchNoise.joined(models)
