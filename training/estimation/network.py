"""Training the estimator of curve, spectrum and colour."""

import numpy as np
from autograd.tracer import getval

from napari_scs.estimation.network import Reading, read_batch
from napari_scs.estimation.patch_features import BAND_EDGES, BANDS, LOG_SCALE, PatchFeatures
from training.estimation.descent import descend, first_weights, huber, xp
from training.estimation.labels import Example
from training.recipes import NetworkSize

_IMAGES, _PATCHES, _HEADS, _OVERALL = 40, 48, 3, 128
_BAND_SIZES = np.outer(*2 * [np.diff(BAND_EDGES)]).ravel().astype(np.float32)
# The network's doubt is this quantile of how far its own estimate is too high.
_DOUBT_QUANTILE = 0.9
_UNIT_JITTER, _DROPOUT = 0.2, 0.1
_TRANSPOSED = np.arange(BANDS).reshape(len(BAND_EDGES) - 1, -1).T.ravel()


def _untrained(patches: PatchFeatures, units: int, rng: np.random.Generator) -> dict:
    colours, features = patches.intensities.shape[1], patches.features.shape[1]
    bands = colours * BANDS
    hidden = {
        "quantiles": (2 * bands, _OVERALL // 2),
        "first": (features, units),
        "second": (units, units),
        "gather": (_HEADS * units + _OVERALL // 2, _OVERALL),
        "third": (units, units),
        "regather": (_HEADS * units + _OVERALL, _OVERALL),
        "last": (_OVERALL, _OVERALL),
        "attention": (units, _HEADS),
        "reattention": (units, _HEADS),
    }
    outputs = {
        "first_context": (_OVERALL // 2, units),
        "third_context": (_OVERALL, units),
        "variance": (units, colours),
        "flatness": (units, 1),
        "spectra": (_OVERALL, bands),
        "trust": (_OVERALL, bands),
        "rest": (_OVERALL, 3),
    }
    return first_weights(hidden, outputs, rng)


def _surprise(logits: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return xp.mean(xp.logaddexp(0, logits) - truth * logits)


def _variant(example: Example, rng: np.random.Generator) -> tuple[np.ndarray, Reading]:
    """Return some of the patches, perhaps transposed and in another unit: images are few."""
    features, truth = example.patches.features, example.truth
    picks = rng.choice(len(features), _PATCHES, replace=len(features) < _PATCHES)
    features, shift = features[picks], rng.normal(0, _UNIT_JITTER)
    energies = features[:, : truth.spectra.size].reshape(_PATCHES, -1, BANDS)
    energies += shift / LOG_SCALE
    if rng.random() < 0.5:
        energies[:] = energies[..., _TRANSPOSED]
        truth = truth._replace(spectra=truth.spectra[:, _TRANSPOSED])
    return features, truth._replace(variances=truth.variances[picks] + shift)


def loss(network: dict, examples: list[Example], rng: np.random.Generator) -> float:
    def dropout(units: np.ndarray) -> np.ndarray:
        return units * ((rng.random(units.shape) >= _DROPOUT) / np.float32(1 - _DROPOUT))

    features, truths = zip(*(_variant(example, rng) for example in examples), strict=True)
    truth = Reading(*(np.array(part, np.float32) for part in zip(*truths, strict=True)))
    found = read_batch(network, np.array(features), xp, dropout)

    # The curve answers for how patches differ, and the spectra for the level as well.
    errors = found.variances - truth.variances
    level = xp.mean(errors, axis=(1, 2), keepdims=True)
    spectra = found.spectra - truth.spectra + level
    # Bands count by their share of the noise, though not so much that the faint ones go astray.
    shares = np.sqrt(np.exp(truth.spectra) * _BAND_SIZES)
    shares = 0.7 * shares / shares.mean(axis=(1, 2), keepdims=True) + 0.3
    beyond = (shares * getval(spectra)).mean(axis=(1, 2)) - found.doubt
    return (
        xp.mean(shares * huber(spectra, 0.1))
        + 0.7 * xp.mean(huber(errors - level, 0.1))
        + 0.2 * xp.mean(huber(level, 0.1))
        + 0.3 * xp.mean(huber(found.drift - truth.drift, 0.2))
        + 0.1 * _surprise(found.plain, truth.plain)
        + 0.5 * xp.mean(beyond * np.float32(_DOUBT_QUANTILE - (getval(beyond) < 0)))
    )


def train(examples: list[Example], size: NetworkSize, steps: int, rng: np.random.Generator) -> dict:
    def batch_loss(network: dict) -> float:
        picks = rng.integers(len(examples), size=_IMAGES)
        return loss(network, [examples[at] for at in picks], rng)

    network = _untrained(examples[0].patches, size.hidden, rng)
    return descend("estimator", network, batch_loss, steps, size.rate)
