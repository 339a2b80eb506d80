"""Writing a layer at full size, and opening what was written in its place."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from napari.layers import Image

from napari_scs.core.progress import Progress
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.io.stored import unit_name
from napari_scs.layers.geometry import finest, look, placement
from napari_scs.layers.live_view import canvas_of
from napari_scs.tiling.job import JobResult


def save_layer(
    layer: Image,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Write a layer's full-size pixels and calibration as OME-Zarr or OME-TIFF, tile by tile."""
    write_image(path, _stored(layer), overwrite=overwrite, progress=progress)


def saving_request(layer: Image, path: Path) -> Callable[[Progress], tuple[Any, dict[str, Any]]]:
    """Return the call that writes a layer, and gives the data and keywords that show the file."""
    image = _stored(layer)
    keywords = {
        "name": path.name,
        "metadata": dict(layer.metadata),
        **placement(layer),
        **look(layer),
    }

    def save(progress: Progress) -> tuple[Any, dict[str, Any]]:
        write_image(path, image, overwrite=True, progress=progress)
        if path.suffix.lower() != ".zarr":
            data = read_image(path).data
            return (
                data if isinstance(data, np.ndarray) else da.from_array(data, name=False)
            ).reshape(image.data.shape), keywords
        standard = image.standard_axes(colour_as_channel=True)
        order = [sorted(standard, key="TCZYX".index).index(letter) for letter in standard]
        group = zarr.open_group(path, mode="r")
        levels = [da.from_zarr(group[str(level)]).transpose(order) for level in range(len(group))]
        # The same path may have held other pixels a moment ago.
        return levels if len(levels) > 1 else levels[0], keywords | {
            "multiscale": len(levels) > 1,
            "cache": False,
        }

    return save


def _stored(layer: Image) -> StoredImage:
    labels = [str(label).upper() for label in layer.axis_labels[:-2]]
    spare = iter("QRUVWABDEFG")
    leading = [
        label if label in ("T", "C", "Z") and labels.count(label) == 1 else next(spare)
        for label in labels
    ]
    axes = "".join(leading) + "YX"
    units = {
        axis: name
        for axis, unit in zip(axes, layer.units, strict=True)
        if (name := unit_name(unit))
    }
    spacing = {
        a: abs(float(size))
        for a, size in zip(axes, layer.scale, strict=True)
        if size != 1 or a in units
    }
    canvas = canvas_of(layer)
    data = JobResult(canvas.job) if canvas else finest(layer)
    origin = dict(zip(axes, map(float, layer.translate), strict=True))
    return StoredImage(data, axes + "S" * layer.rgb, spacing, units, origin=origin)
