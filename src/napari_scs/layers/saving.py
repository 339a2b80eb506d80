"""Writing a layer at full size, and opening what was written in its place."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_scs.display.napari_private import job_of
from napari_scs.geometry import finest, look, placement
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.io.ome_zarr import read_zarr
from napari_scs.io.zarr_output import file_order
from napari_scs.layers.metadata import completed, file_of, labelled
from napari_scs.parallel.progress import Progress
from napari_scs.provenance.call import PROVENANCE_KEY
from napari_scs.tiling.job import JobResult
from napari_scs.tiling.lazy import wrapped


def save_layer(
    layer: Image,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Write a layer's full-size pixels, tile by tile, in a format of `napari_scs.io.write_image`.

    Axes, calibration and channel names come from the layer, or else from the file that it or its
    source was opened from.
    """
    _writing(layer, Path(path), overwrite)(progress)


def _writing(layer: Image, path: Path, overwrite: bool) -> Callable[[Progress | None], StoredImage]:
    job, source = job_of(layer), file_of(layer)
    own = labelled(layer, JobResult(job) if job else finest(layer))
    provenance = layer.metadata.get(PROVENANCE_KEY)

    def write(progress: Progress | None) -> StoredImage:
        image, record = completed(own, source), provenance.record() if provenance else None
        write_image(path, image, overwrite=overwrite, progress=progress, record=record)
        return image

    return write


def saving_request(layer: Image, path: Path) -> Callable[[Progress], tuple[Any, dict[str, Any]]]:
    """Return the call that writes a layer, and gives the data and keywords that show the file."""
    # The file dialog has asked about a file that exists, but not about an unfinished one.
    write = _writing(layer, path, path.exists())
    # The same path may have held other pixels a moment ago, which napari's cache would show.
    keywords = {"name": path.name, "metadata": dict(layer.metadata), "cache": False}
    keywords |= placement(layer) | look(layer)

    def save(progress: Progress) -> tuple[Any, dict[str, Any]]:
        levels = _reopened(path, write(progress))
        return levels if len(levels) > 1 else levels[0], keywords | {"multiscale": len(levels) > 1}

    return save


def _reopened(path: Path, image: StoredImage) -> list[Any]:
    if path.suffix.lower() == ".zarr":
        stored, levels = read_zarr(path)
        # Colours come back last, and other axes in the format's order.
        axes = file_order(image)[0].replace("C", "") + "C" if "S" in stored.axes else stored.axes
        order = [axes.index(letter) for letter in image.standard_axes(colour_as_channel=True)]
        return [wrapped(level).transpose(order) for level in levels]
    data = read_image(path).data
    array = data if isinstance(data, np.ndarray) else wrapped(data)
    return [array.reshape(image.data.shape)]
