"""The noise models that denoising would have of a simulated exposure."""

from dataclasses import replace

import numpy as np

from napari_scs.estimation.interpretation import interpret
from napari_scs.estimation.network import read_noise
from napari_scs.estimation.patch_features import PatchFeatures
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.map import NoiseMapper, working_units
from napari_scs.noise.spectrum import BINS, Spectrum
from napari_scs.noise.stabiliser import to_components
from training.estimation.labels import Example

_RING = np.log1p(np.hypot(*np.indices((BINS, BINS))))


def estimated(patches: PatchFeatures, network: dict) -> ChannelNoise:
    return interpret(patches, read_noise(patches, network), float(np.median(patches.intensities)))


def known(example: Example) -> ChannelNoise:
    """Return the true noise, as a user who had measured it would give it."""
    typical = float(np.median(example.patches.intensities))
    return replace(interpret(example.patches, example.truth, typical), drift=None)


def mistaken(noise: ChannelNoise, spread: float, rng: np.random.Generator) -> ChannelNoise:
    """Return a model whose level is off by a log-normal factor."""
    factor = rng.lognormal(0, spread)
    return replace(noise, curves=tuple(curve.scaled(factor) for curve in noise.curves))


def tilted(noise: ChannelNoise, spread: float, rng: np.random.Generator) -> ChannelNoise:
    """Return a model whose coarse frequencies are off, as they are most on real instruments."""
    tilt = np.exp(rng.normal(0, spread) * (1 - _RING / _RING.max()))
    spectra = [
        one if len(one.power) == 1 else Spectrum.of(one.power * tilt, one.rows, one.columns)
        for one in noise.spectra
    ]
    return replace(noise, spectra=tuple(spectra))


def in_working_units(noise: ChannelNoise, pair: np.ndarray) -> tuple[NoiseMapper, np.ndarray]:
    """Return the mapper, and the components of a pair of blocks of planes or colours."""
    stabiliser, mapper = working_units(noise, len(noise.spectra), noise.typical)
    blocks = pair.reshape(-1, len(noise.spectra), *pair.shape[2:])
    return mapper, to_components(stabiliser.stabilise(blocks)).reshape(pair.shape)
