"""Writing layers at full size, and opening what was written in their place."""

from collections.abc import Callable, Sequence
from dataclasses import replace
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
from napari_scs.io.writers.arrays import MRC
from napari_scs.io.writing import keeps_its_type
from napari_scs.layers.channels import Channel, check_channels, joined
from napari_scs.layers.metadata import ORIGIN_KEY, Origin, completed, labelled, origin_of
from napari_scs.layers.results import EARLIER_KEY
from napari_scs.parallel.progress import Progress
from napari_scs.provenance.call import PROVENANCE_KEY
from napari_scs.tiling.job import JobResult
from napari_scs.tiling.lazy import wrapped
from napari_scs.tiling.views import as_array, part

Reopened: TypeAlias = tuple[Any, dict[str, Any]]


def save_layer(
    layer: Image | Sequence[Image],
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

    Several layers on one grid become the channels of one image, each in its layer's colour.
    """
    layers = [layer] if isinstance(layer, Layer) else list(layer)
    _writing(layers, Path(path), overwrite, dtype)(progress)


def _writing(
    layers: Sequence[Image], path: Path, overwrite: bool, dtype: DTypeLike | None = None
) -> Callable[[Progress | None], tuple[StoredImage, Coding]]:
    if not layers:
        raise ValueError(f"Cannot write {path}: there are no layers to write.")
    several = len(layers) > 1
    if several:
        check_channels(layers)
    describers = [_describing(layer, alone=not several) for layer in layers]
    channels = [Channel.of(layer) for layer in layers] if several else []
    origin, provenance = origin_of(layers[0]), layers[0].metadata.get(PROVENANCE_KEY)
    was_asked = provenance is None or getattr(provenance.settings, "dtype", None) is not None
    pixels = finest(layers[0])

    def write(progress: Progress | None) -> tuple[StoredImage, Coding]:
        images, codings = zip(*(describe() for describe in describers), strict=True)
        image = joined(images, channels) if several else images[0]
        usual = None if was_asked or _is_0_to_1(pixels) else _source_type(origin, codings[0])
        is_usual = usual is not None and keeps_its_type(image, usual, path)
        write_image(
            path,
            image,
            overwrite=overwrite,
            progress=progress,
            record=image.record or None,
            dtype=usual if dtype is None and is_usual else dtype,
        )
        return image, codings[0]

    return write


def _describing(layer: Image, *, alone: bool) -> Callable[[], tuple[StoredImage, Coding]]:
    job, origin = job_of(layer), origin_of(layer)
    # Channels are stacked by dask, which keeps each one's own tiles.
    own = labelled(layer, JobResult(job) if job and alone else finest(layer))
    provenance, earlier = layer.metadata.get(PROVENANCE_KEY), layer.metadata.get(EARLIER_KEY)

    def describe() -> tuple[StoredImage, Coding]:
        stored, coding = completed(own, origin)
        record = provenance.record() if provenance else {}
        if earlier:
            record["earlier"] = [each.record() for each in earlier]
        return replace(coding.meant(stored), record=record), coding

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
    layers: Sequence[Image], path: Path, *, reopen: bool
) -> Callable[[Progress | None], tuple[StoredImage, list[Reopened]]]:
    """Return the call that writes layers.

    It gives what was written and, to ``reopen`` it, the data and keywords of a layer for each.
    """
    # The file dialog has asked about a file that exists, but not about an unfinished one.
    write, several = _writing(layers, path, path.exists()), len(layers) > 1
    names = [f"{path.name} {Channel.of(layer).name}" if several else path.name for layer in layers]
    metadata = [dict(layer.metadata) for layer in layers]
    looks = [placement(layer) | look(layer) for layer in layers]

    def save(progress: Progress | None) -> tuple[StoredImage, list[Reopened]]:
        image, coding = write(progress)
        whole, shown = _reopened(path, image) if reopen else [], list[Reopened]()
        for index, name in enumerate(names if reopen else ()):
            levels = (
                [part(own, {image.axes.index("C"): index}) for own in whole] if several else whole
            )
            # The path may have held other pixels a moment ago, which napari's cache would show.
            keywords = {"name": name, "multiscale": len(levels) > 1, "cache": False}
            if coding == Coding():
                keywords |= looks[index] | {"metadata": metadata[index]}
            else:
                # The file is upright and has the true values, which the layer's look does not suit.
                origin = Origin(str(path.absolute()), levels[0].dtype)
                own = metadata[index] | {ORIGIN_KEY: origin}
                keywords |= {"rgb": looks[index]["rgb"], "metadata": own}
            shown.append((levels if len(levels) > 1 else levels[0], keywords))
        return image, shown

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
