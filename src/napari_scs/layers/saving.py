"""Writing a layer at full size, and opening what was written in its place."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from napari.layers import Image
from numpy.typing import DTypeLike

from napari_scs.display.napari_private import job_of
from napari_scs.geometry import finest, look, placement
from napari_scs.io import StoredImage, read_images, write_image
from napari_scs.io.readers.contents import Coding
from napari_scs.io.readers.ome_zarr import read_pyramids
from napari_scs.io.writers.arrays import MRC
from napari_scs.io.writing import keeps_its_type
from napari_scs.layers.metadata import ORIGIN_KEY, Origin, completed, labelled, origin_of
from napari_scs.parallel.progress import Progress
from napari_scs.provenance.call import PROVENANCE_KEY
from napari_scs.tiling.job import JobResult
from napari_scs.tiling.lazy import wrapped
from napari_scs.tiling.views import as_array


def save_layer(
    layer: Image,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Write a layer's full-size pixels, tile by tile, in a format of `napari_scs.io.write_image`.

    Axes, calibration and channel names come from the layer, or else from the file that it or its
    source was opened from. That file also gives colours, orientation, ICC profile and EXIF data.
    A result in RGB, or one for PNG or JPEG, has its source's pixel type unless ``dtype`` is given.
    """
    _writing(layer, Path(path), overwrite, dtype)(progress)


def _writing(
    layer: Image, path: Path, overwrite: bool, dtype: DTypeLike | None = None
) -> Callable[[Progress | None], tuple[StoredImage, Coding]]:
    job, origin = job_of(layer), origin_of(layer)
    own = labelled(layer, JobResult(job) if job else finest(layer))
    provenance = layer.metadata.get(PROVENANCE_KEY)
    was_asked = provenance is None or getattr(provenance.settings, "dtype", None) is not None

    def write(progress: Progress | None) -> tuple[StoredImage, Coding]:
        stored, coding = completed(own, origin)
        image, record = coding.meant(stored), provenance.record() if provenance else None
        usual = None if was_asked or _is_0_to_1(own.data) else _source_type(origin, coding)
        is_usual = usual is not None and keeps_its_type(image, usual, path)
        write_image(
            path,
            image,
            overwrite=overwrite,
            progress=progress,
            record=record,
            dtype=usual if dtype is None and is_usual else dtype,
        )
        return image, coding

    return write


def _source_type(origin: Origin, coding: Coding) -> np.dtype[Any] | None:
    if origin.dtype is None or coding.values is None:
        return origin.dtype
    return coding.values(np.zeros(1, origin.dtype)).dtype


def _is_0_to_1(data: Any) -> bool:
    """A result that the user has rescaled since would be lost by rounding."""
    is_float = isinstance(data, np.ndarray) and data.dtype.kind == "f"
    return is_float and bool(0 < np.fmax.reduce(data, axis=None) <= 1)


def saving_request(layer: Image, path: Path) -> Callable[[Progress], tuple[Any, dict[str, Any]]]:
    """Return the call that writes a layer, and gives the data and keywords that show the file."""
    # The file dialog has asked about a file that exists, but not about an unfinished one.
    write = _writing(layer, path, path.exists())
    # The same path may have held other pixels a moment ago, which napari's cache would show.
    keywords: dict[str, Any] = {"name": path.name, "metadata": dict(layer.metadata), "cache": False}
    like_the_layer, rgb = placement(layer) | look(layer), layer.rgb

    def save(progress: Progress) -> tuple[Any, dict[str, Any]]:
        image, coding = write(progress)
        levels, shown = _reopened(path, image), keywords | like_the_layer
        if coding != Coding():
            # The file is upright and has the true values, which the layer's look does not suit.
            origin = Origin(str(path.absolute()), levels[0].dtype)
            shown = keywords | {"rgb": rgb, "metadata": shown["metadata"] | {ORIGIN_KEY: origin}}
        return levels if len(levels) > 1 else levels[0], shown | {"multiscale": len(levels) > 1}

    return save


def _reopened(path: Path, image: StoredImage) -> list[Any]:
    """Return the levels of what was written, with the image's own axes."""
    if path.suffix.lower() == ".zarr":
        pyramids = read_pyramids(path)
    else:
        pyramids = [(own, [own.data]) for own in read_images(path)]
    if path.suffix.lower() in (".npy", *MRC):
        return [as_array(pyramids[0][0].data).reshape(image.data.shape)]
    axes, stored = image.standard_axes(colour_as_channel=False), pyramids[0][0].axes
    # Axes that the file holds as separate images, or has dropped for their length of 1.
    others = {a: n for a, n in zip(axes, image.data.shape, strict=True) if a not in stored}
    order = [[*others, *stored].index(letter) for letter in axes]
    levels = []
    for parts in zip(*(own for _, own in pyramids), strict=True):
        whole = as_array(parts[0]) if len(parts) == 1 else da.stack([*map(wrapped, parts)])
        levels.append(whole.reshape(*others.values(), *parts[0].shape).transpose(order))
    return levels
