"""Training the network that finds the local level of noise."""

from dataclasses import replace

import numpy as np

from napari_scs.core.pyramid import halve
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.local_level import FEATURES, log_factors
from napari_scs.noise.map import with_halvings
from training.estimation.descent import descend, first_weights, huber, xp
from training.instruments.noise_models import in_working_units, mistaken
from training.recipes import NetworkSize

_CELLS = 1024
# Ratios below this are all the same to the denoiser.
_LEAST_RATIO = 0.04


def cells(noise: ChannelNoise, pair: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a row for each cell with noise in it: its features, then its true level."""
    if (kind := rng.random()) < 0.15:
        # One plane of a stack that bleaches. The sample has seen others, or now and then has not.
        spread = rng.uniform(0.2, 1)
        noise = mistaken(noise, spread, rng)
        noise = replace(noise, drift=float(np.hypot(noise.drift, spread * (kind > 0.02))))
    mapper, (noisy, clean) = in_working_units(noise, pair)
    pyramid = with_halvings(noisy)
    expected = mapper.from_curves(pyramid, 0, 0)
    features = mapper.level_features(pyramid, 0, 0, expected)
    errors = noisy - clean
    errors -= errors.mean(axis=(1, 2), keepdims=True)
    errors /= np.sqrt([spectrum.variance for spectrum in mapper.spectra], dtype="f4")[:, None, None]
    # Padding has no noise, but must not lower the level beside it.
    live = (np.diff(pair, prepend=0) != 0).any(axis=0).astype(np.float32)
    energy = errors**2 * live
    for _ in range(4):
        energy, live = halve(energy, 0, 0), halve(live, 0, 0)
    levels = energy / np.maximum(live, 0.1) / expected.halved().halved().variance[0]
    return np.concatenate([features, levels[..., None]], axis=-1)[live > 0.1]


def train(rows: np.ndarray, size: NetworkSize, steps: int, rng: np.random.Generator) -> dict:
    hidden = {"first": (FEATURES, size.hidden), "second": (size.hidden, size.hidden)}

    def loss(network: dict) -> float:
        batch = rows[rng.integers(len(rows), size=_CELLS)]
        found = xp.logaddexp(
            log_factors(network, batch[:, :-1], xp), np.float32(np.log(_LEAST_RATIO))
        )
        return xp.mean(huber(found - np.log(batch[:, -1] + _LEAST_RATIO), 0.3))

    network = first_weights(hidden, {"out": (size.hidden, 1)}, rng)
    return descend("level", network, loss, steps, size.rate)
