"""What a written file says about how it was made."""

import hashlib
import pickle
from importlib.metadata import version
from types import SimpleNamespace
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import basis_names, load_basis
from napari_scs.denoising.operation import Denoising
from napari_scs.noise.model import as_document
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job
from napari_scs.tiling.sampling import sample_boxes
from napari_scs.tiling.sources import ComputedArray, read

_SAMPLE_PIXELS = 1 << 22


def record_of(job: Job) -> dict[str, Any]:
    """Return the version, the settings and the noise model of a job, in plain values."""
    options = job.options | job.axes.options
    record = {
        "version": version("napari-scs"),
        "operation": job.name,
        "options": {
            name: _plain(_loaded(value) if name == "basis" else value)
            for name, value in options.items()
            if value is not None and name not in ("noise", "dtype")
        },
    }
    if isinstance(job.operation, Denoising):
        record["noise"] = as_document(job.operation.noise)
    return record


def _loaded(basis: Any) -> Any:
    return basis if isinstance(basis, Basis) or basis in basis_names() else load_basis(basis)


def _plain(value: Any) -> Any:
    if isinstance(value, Basis):
        weights = value.cascade.weights if value.cascade else ()
        return {"name": value.name, "digest": digest((value.atoms, value.filters, weights))}
    if np.ndim(value) > 1:
        return {"shape": list(np.shape(value)), "digest": digest(value)}
    return np.asarray(value).tolist()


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
