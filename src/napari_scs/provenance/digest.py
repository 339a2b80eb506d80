"""Short fingerprints of arrays and bases, by which a record tells one from another."""

import hashlib
import pickle
from types import SimpleNamespace
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import sample_boxes
from napari_scs.tiling.sources import ComputedArray, read

# How much of an array on disk is read to tell it from another.
_SAMPLE_PIXELS = 1 << 22


class _Describer(pickle.Pickler):
    """Writes what an array is made from. One that is stored elsewhere is told by a sample."""

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            rows = value if value.ndim > 1 else [value]
            return value.shape, [hashlib.sha256(row.tobytes()).digest() for row in rows]
        if isinstance(value, ComputedArray | type) or len(getattr(value, "shape", ())) < 2:
            return None
        if not hasattr(value, "__getitem__"):
            return None
        boxes = sample_boxes(Axes.of(value.shape), 0, _SAMPLE_PIXELS)
        return [read(value, box) for box in boxes]


def digest(value: Any) -> str:
    hashed = hashlib.sha256()
    describer = _Describer(SimpleNamespace(write=hashed.update))
    # Without this, the bytes would depend on which equal objects happen to be the same one.
    describer.fast = True
    describer.dump(value)
    return hashed.hexdigest()[:16]


def basis_digest(basis: Basis) -> str:
    parts = [basis.atoms, basis.filters, basis.cascade.weights if basis.cascade else ()]
    return digest((*parts, basis.mapped_cascade.weights) if basis.mapped_cascade else tuple(parts))
