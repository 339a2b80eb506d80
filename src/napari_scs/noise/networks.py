"""The small networks that estimate noise: their shipped weights, and the layers they share."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

import numpy as np

from napari_scs.bases.catalogue import note_weights
from napari_scs.core.blocks import Array

Network: TypeAlias = Mapping[str, Array]
NETWORK_FOLDER = Path(__file__).parent / "weights"


def shipped_network(name: str) -> Network:
    path = NETWORK_FOLDER / f"{name}.npz"
    note_weights(path)
    return _read(path)


@cache
def _read(path: Path) -> Network:
    with np.load(path) as arrays:
        return {layer: arrays[layer].astype(np.float32) for layer in arrays}


def dense(network: Network, layer: str, inputs: Array, xp: ModuleType) -> Array:
    """Apply a layer to the last axis."""
    outputs = xp.matmul(xp.reshape(inputs, (-1, inputs.shape[-1])), network[layer])
    return xp.reshape(outputs + network[f"{layer}_bias"], (*inputs.shape[:-1], -1))


def rectified(units: Array) -> Array:
    return units * (units > 0)
