"""Handing a result back as the kind of array that came in."""

from typing import Any

import numpy as np

from napari_scs.parallel.progress import Progress
from napari_scs.planning.inputs import as_source
from napari_scs.provenance.model import Provenance
from napari_scs.tiling.job import Job


def deliver(
    job: Job, image: Any, progress: Progress | None, provenance: Provenance | None = None
) -> Any:
    """Compute the result of an image in memory, and return that of any other lazily."""
    if isinstance(as_source(image), np.ndarray):
        return job.compute(progress=progress)
    # Imported late: an image in memory should not wait for dask.
    from napari_scs.tiling.lazy import as_dask

    return as_dask(job, provenance)
