"""Storing a dask array with progress, on dask's threads or on a cluster."""

import itertools
import uuid
from typing import Any

import dask.array as da
import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.progress import Progress
from napari_scs.tiling.sources import current_client


def store_lazy(array: da.Array, target: Any, progress: Progress | None) -> None:
    """Write each chunk to ``target[box]``. A chunk lost with its worker is simply written again."""
    written = da.map_blocks(
        _write,
        array,
        target=target,
        chunks=(1,) * array.ndim,
        meta=np.empty((0,) * array.ndim, bool),
        name=f"write-{uuid.uuid4().hex}",
    )
    report = progress or (lambda done, total: None)
    if (client := current_client()) is None:
        count = itertools.count(1)

        def finished(key: Any, *_: Any) -> None:
            if written.name in str(key):
                report(next(count), written.npartitions)

        written.compute(optimize_graph=False, callbacks=[(None, None, None, finished, None)])
        return
    from distributed import as_completed, futures_of

    futures = futures_of(client.persist(written))
    try:
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            report(done, len(futures))
    finally:
        client.cancel(futures)


def _write(chunk: Array, target: Any, block_info: Any = None) -> Array:
    target[tuple(slice(*ends) for ends in block_info[0]["array-location"])] = chunk
    return np.ones((1,) * chunk.ndim, bool)
