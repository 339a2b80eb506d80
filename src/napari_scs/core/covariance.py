"""From a noise autocovariance to the noise level of each component of a code."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_scs.core.blocks import Array, Autocovariance


@dataclass(frozen=True)
class WhiteNoise:
    """The autocovariance of independent pixels."""

    sigma: float = 1.0

    def __call__(self, radius: int, /) -> Array:
        lags = np.zeros((2 * radius + 1, 2 * radius + 1))
        lags[radius, radius] = self.sigma**2
        return lags


def patch_covariance(noise: Autocovariance, size: int) -> Array:
    """Return the noise covariance between the pixels of a flattened square patch."""
    return noise(size - 1).ravel()[_lag_indices(size)]


@cache
def _lag_indices(size: int) -> Array:
    y, x = np.divmod(np.arange(size * size), size)
    return (y[:, None] - y + size - 1) * (2 * size - 1) + x[:, None] - x + size - 1


def component_levels(filters: Array, covariance: Array) -> Array:
    """Return the noise deviation in the response of each filter (one filter a row)."""
    return np.sqrt(np.maximum(((filters @ covariance) * filters).sum(axis=-1), 0))
