"""Writing layers at full size, and opening what was written in their place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from napari.layers import Image, Layer
from numpy.typing import DTypeLike

from napari_scs.display.napari_private import job_of
from napari_scs.geometry import finest, look, placement
from napari_scs.io import StoredImage, read_images, write_image
from napari_scs.io.readers.contents import Coding
from napari_scs.io.readers.ome_zarr import read_pyramids
from napari_scs.io.urls import local_path
from napari_scs.io.writers.arrays import MRC
from napari_scs.io.writing import keeps_its_type
from napari_scs.layers.channels import ChannelLook, check_channels, joined
from napari_scs.layers.metadata import (
    ORIGIN_KEY,
    Origin,
    completed,
    labelled,
    origin_of,
    record_in_file,
    upright_marks,
)
from napari_scs.layers.results import filled_of, record_of
from napari_scs.notes import collected_notes, issue
from napari_scs.parallel.progress import Progress
from napari_scs.provenance.call import PROVENANCE_KEY, SUMMARY_KEY
from napari_scs.tiling.job import JobResult
from napari_scs.tiling.lazy import wrapped
from napari_scs.tiling.views import as_array, part

Reopened: TypeAlias = tuple[Any, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Saved:
    image: StoredImage
    # What was done to the layers' pixels on the way: turning them upright, or mapping values.
    coding: Coding
    notes: Sequence[Warning]
    # The data and keywords of a layer for each one that was written, if they were asked for.
    reopened: Sequence[Reopened] = ()


def save_layer(
    layer: Image | Sequence[Image],
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    dtype: DTypeLike | None = None,
    with_mask: bool = True,
    imagej: bool = False,
) -> None:
    """Write a layer's full-size pixels, tile by tile, in a format of `napari_scs.io.write_image`.

    Axes, calibration and channel names come from the layer, or else from the file that it or its
    source was opened from. That file also gives colours, orientation, ICC profile and EXIF data.
    A result in RGB, or one for PNG or JPEG, has its source's pixel type unless ``dtype`` is given.

    Several layers on one grid become the channels of one image, each in its layer's colour.

    If any round has filled pixels, their mask is written beside the image, unless ``with_mask`` is
    false. ``imagej`` puts the axes of a ".tif" in the order that ImageJ needs.
    """
    layers = [layer] if isinstance(layer, Layer) else list(layer)
    options = {"overwrite": overwrite, "imagej": imagej}
    issue(_writing(layers, local_path(path), dtype, with_mask, options)(progress).notes)


def _writing(
    layers: Sequence[Image],
    path: Path,
    dtype: DTypeLike | None,
    with_mask: bool,
    options: dict[str, bool],
) -> Callable[[Progress | None], Saved]:
    if not layers:
        raise ValueError(f"Cannot write {path}: there are no layers to write.")
    several = len(layers) > 1
    if several:
        check_channels(layers)
    describers = [_describing(layer, alone=not several) for layer in layers]
    channels = [ChannelLook.of(layer) for layer in layers] if several else []
    origin, provenance = origin_of(layers[0]), layers[0].metadata.get(PROVENANCE_KEY)
    was_asked = provenance is None or getattr(provenance.settings, "dtype", None) is not None
    pixels = finest(layers[0])

    def write(progress: Progress | None) -> Saved:
        images, codings = zip(*(describe() for describe in describers), strict=True)
        image = joined(images, channels) if several else images[0]
        image = image if with_mask else replace(image, filled=None)
        usual = None if was_asked or _is_0_to_1(pixels) else _source_type(origin, codings[0])
        is_usual = usual is not None and keeps_its_type(image, usual, path)
        with collected_notes() as notes:
            write_image(
                path,
                replace(image, record={}),
                progress=progress,
                record=image.record or None,
                dtype=usual if dtype is None and is_usual else dtype,
                **options,
            )
        return Saved(image, codings[0], notes)

    return write


def _describing(layer: Image, *, alone: bool) -> Callable[[], tuple[StoredImage, Coding]]:
    job, origin, filled = job_of(layer), origin_of(layer), filled_of(layer)
    # Channels are stacked by dask, which keeps each one's tiles.
    image = labelled(layer, JobResult(job) if job and alone else finest(layer))
    record = record_of(layer)

    def describe() -> tuple[StoredImage, Coding]:
        stored, coding = completed(image, origin)
        return coding.meant(replace(stored, record=record(), filled=filled)), coding

    return describe


def _source_type(origin: Origin, coding: Coding) -> np.dtype[Any] | None:
    if origin.dtype is None or coding.values is None:
        return origin.dtype
    return coding.values(np.zeros(1, origin.dtype)).dtype


def _is_0_to_1(data: Any) -> bool:
    """A result that the user has rescaled since would be lost by rounding."""
    is_float = isinstance(data, np.ndarray) and data.dtype.kind == "f"
    return is_float and bool(0 < np.fmax.reduce(data, axis=None) <= 1)


def saving_request(
    layers: Sequence[Image], path: Path, *, reopen: bool, with_mask: bool = True
) -> Callable[[Progress | None], Saved]:
    """Return the call that writes layers as the window does: in ImageJ's order of axes."""
    # The file dialog has asked about a file that exists, but not about an unfinished one.
    options = {"overwrite": path.exists(), "imagej": True}
    write, several = _writing(layers, path, None, with_mask, options), len(layers) > 1
    names = [f"{path.name} {ChannelLook.of(layer).name}" for layer in layers]
    states = [
        (dict(layer.metadata), origin_of(layer), filled_of(layer), placement(layer) | look(layer))
        for layer in layers
    ]
    file = str(path.absolute())

    def save(progress: Progress | None) -> Saved:
        saved = write(progress)
        if not reopen:
            return saved
        whole, reopened = _reopened(path, saved.image), []
        for index, (metadata, origin, filled, keywords) in enumerate(states):
            axis = saved.image.axes.find("C")
            levels = [part(level, {axis: index}) for level in whole] if several else whole
            if saved.coding == Coding():
                origin = replace(origin, copies=(*origin.copies, file))
            else:
                # The file is upright and has the true values, which the layer's look does not suit.
                copies = (*origin.copies, str(origin.path))
                origin = Origin(file, levels[0].dtype, copies=copies, record=record_in_file(origin))
                keywords = {"rgb": keywords["rgb"]}
                if filled is not None and SUMMARY_KEY in metadata:
                    turned = upright_marks(layers[index], filled)
                    metadata[SUMMARY_KEY] = metadata[SUMMARY_KEY] | {"filled": turned}
            keywords |= {
                "name": names[index] if several else path.name,
                "metadata": metadata | {ORIGIN_KEY: origin},
                "multiscale": len(levels) > 1,
                # The path may have held other pixels a moment ago, which napari's cache would show.
                "cache": False,
            }
            reopened.append((levels if len(levels) > 1 else levels[0], keywords))
        return replace(saved, reopened=reopened)

    return save


def _reopened(path: Path, image: StoredImage) -> list[Any]:
    """Return the levels of what was written, with the axes that the image has."""
    if path.suffix.lower() == ".zarr":
        pyramids = read_pyramids(path)
    else:
        pyramids = [(series, [series.data]) for series in read_images(path)]
    if path.suffix.lower() in (".npy", *MRC):
        return [as_array(pyramids[0][0].data).reshape(image.data.shape)]
    axes, stored = image.standard_axes(colour_as_channel=False), pyramids[0][0].axes
    # Axes that the file holds as separate images, or has dropped for their length of 1.
    others = {a: n for a, n in zip(axes, image.data.shape, strict=True) if a not in stored}
    order = [[*others, *stored].index(letter) for letter in axes]
    levels = []
    for parts in zip(*(pyramid for _, pyramid in pyramids), strict=True):
        whole = as_array(parts[0]) if len(parts) == 1 else da.stack([*map(wrapped, parts)])
        levels.append(whole.reshape(*others.values(), *parts[0].shape).transpose(order))
    return levels
