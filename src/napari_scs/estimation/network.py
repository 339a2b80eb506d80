"""The learned estimator: from the statistics of a set of patches to the noise in them.

Each patch is described on its own. Weighted means over the set, whose weights the network chooses,
then tell every patch what the flattest and the most noise-like of the others hold.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.estimation.patch_features import BANDS, LOG_SCALE, PatchFeatures
from napari_scs.noise.networks import Network, dense, rectified, shipped_network


class Reading(NamedTuple):
    """What the network finds. In training, each array has a first axis of images."""

    # The axes (patch, colour): the log of the noise's variance over the features' unit.
    variances: Array
    # The axes (component, band): the log of its energy, where the mean of `variances` is 0.
    spectra: Array
    # The deviation of the log variance over the field, at equal intensity.
    drift: Array
    # The log odds that it is white Gaussian noise of one strength.
    plain: Array
    # The log of a factor by which, one time in ten, the true variance is lower than all this says.
    doubt: Array


def read_noise(patches: PatchFeatures, network: Network | None = None) -> Reading:
    network = network or shipped_network("grey" if patches.intensities.shape[1] == 1 else "colour")
    batch = read_batch(network, patches.features[None])
    return Reading(*(np.asarray(output[0], float) for output in batch))


def read_batch(
    network: Network,
    features: Array,
    xp: ModuleType = np,
    dropout: Callable[[Array], Array] = lambda units: units,
) -> Reading:
    """Training passes a stand-in for NumPy that can take gradients, and its dropout."""
    images, count, _ = features.shape
    components = len(network["variance_bias"])
    energies = features[..., : components * BANDS]
    ordered = np.sort(energies.swapaxes(1, 2))
    low, middle = ordered[..., count // 5], ordered[..., count // 2]
    relative = features.copy()
    relative[..., : components * BANDS] -= low[:, None]

    def layer(name: str, *inputs: Array) -> Array:
        return dense(network, name, xp.concatenate(inputs, -1) if inputs[1:] else inputs[0], xp)

    def weights(name: str, units: Array) -> Array:
        logits = xp.swapaxes(layer(name, units), 1, 2)
        shares = xp.exp(logits - xp.max(logits, axis=2, keepdims=True))
        return shares / xp.sum(shares, axis=2, keepdims=True)

    def pooled(name: str, units: Array) -> Array:
        return xp.reshape(xp.matmul(weights(name, units), units), (images, -1))

    overall = dropout(rectified(layer("quantiles", low, middle)))
    units = rectified(layer("first", relative) + layer("first_context", overall)[:, None])
    units = rectified(layer("second", units))
    overall = rectified(layer("gather", dropout(pooled("attention", units)), overall))
    units = rectified(layer("third", units) + layer("third_context", overall)[:, None])
    variances = LOG_SCALE * layer("variance", units)
    overall = overall + rectified(layer("regather", dropout(pooled("reattention", units)), overall))
    overall = overall + rectified(layer("last", overall))

    # Where noise rules a band, its energy is measured and not guessed.
    shares = weights("flatness", units)
    flattest = LOG_SCALE * xp.matmul(shares, energies)[:, 0]
    flattest = flattest - xp.matmul(shares, xp.mean(variances, axis=2, keepdims=True))[:, 0]
    spectra = layer("spectra", overall) + (0.5 + 0.25 * layer("trust", overall)) * flattest
    rest = layer("rest", overall)
    spectra = xp.reshape(spectra, (images, components, BANDS))
    return Reading(variances, spectra, rest[:, 0] / 2, rest[:, 1], rest[:, 2])
