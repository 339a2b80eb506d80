"""Windows of planes from made-up volumes and films, clean or as a detector records them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_scs.estimation.patch_features import describe
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.spectrum import BINS
from training import corpus
from training.estimation.labels import patches_of
from training.instruments import afterwards, detectors, noise_models
from training.instruments.exposures import pick
from training.scenes.pools import Scenes
from training.scenes.synthetic import log_uniform


def window(scenes: Scenes, count: int, side: int, rng: np.random.Generator) -> np.ndarray:
    """Return the axes (plane, y, x), on a scale of 0 to 255."""
    stack = corpus.random_crop(scenes.stacks[rng.integers(len(scenes.stacks))], side, rng)
    planes = np.moveaxis(stack, -1, 0)[rng.integers(stack.shape[-1] - count + 1) :][:count]
    if rng.random() < 0.1:
        planes = ndimage.gaussian_filter(planes, log_uniform(1, 4, rng), axes=(1, 2))
    elif rng.random() < 0.1:
        # Following motion by whole pixels leaves this much.
        shifts = rng.uniform(-0.5, 0.5, (count, 2))
        planes = np.array(
            [ndimage.shift(*pair, mode="mirror") for pair in zip(planes, shifts, strict=True)]
        )
    return planes[:: rng.choice((-1, 1))]


def recorded(
    scenes: Scenes, estimator: dict, count: int, side: int, rng: np.random.Generator
) -> tuple[ChannelNoise, np.ndarray]:
    """Return the estimated model, and a pair whose colours are the planes."""
    light = window(scenes, count, side, rng)
    light = (light - np.quantile(light, 0.002)).clip(0)
    light = light / max(np.quantile(light, 0.998), 20) + log_uniform(0.003, 0.5, rng)
    detector = pick(detectors.PHOTON_DETECTORS | {detectors.additive: 0.15}, rng)
    left = np.geomspace(1, rng.uniform(0.3, 1) if rng.random() < 0.1 else 1, count)[:, None, None]
    pair = (detector(light * left, rng) / left).astype(np.float32)
    if rng.random() < 0.15:
        # A sensor's fixed pattern.
        pair[0] += rng.normal(
            0, np.std(pair[0] - pair[1]) * log_uniform(0.1, 0.7, rng), (side, side)
        )
    if rng.random() < 0.1:
        pair = afterwards.registered(pair, rng)
    patches = patches_of(pair[0]).reshape(-1, 1, BINS, BINS)
    patches = patches[np.ptp(patches, axis=(1, 2, 3)) > 0]
    if len(patches) < count:
        return recorded(scenes, estimator, count, side, rng)
    model = noise_models.mistaken(noise_models.estimated(describe(patches), estimator), 0.12, rng)
    return (replace(model, drift=None) if rng.random() < 0.15 else model), pair
