"""Opening files lazily, with the channels, pyramid and calibration that napari's reader drops."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import dask.array as da
import numpy as np

from napari_scs.display.colours import colormaps_of
from napari_scs.display.source_level import shrunk_levels
from napari_scs.io.filled import filled_mask, is_filled_mask
from napari_scs.io.readers.formats import is_zarr
from napari_scs.io.readers.ome_zarr import Pyramid, read_pyramids
from napari_scs.io.readers.tiff import coarser_levels
from napari_scs.io.reading import in_memory_if_small, opened
from napari_scs.io.stored import SCANNED_AXES, SEPARATE_AXES, StoredImage, length_of, per_channel
from napari_scs.io.units import unit_name
from napari_scs.io.urls import Url, location
from napari_scs.layers.metadata import ORIGIN_KEY, Origin
from napari_scs.layers.results import FILLED_KEY
from napari_scs.tiling.lazy import wrapped
from napari_scs.tiling.views import as_array, part, rearranged

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_ZIPPED = (".zarr.zip", ".ozx")
# A plate has thousands of fields, and napari slows with every layer.
_MOST_IMAGES = 24
# More channels than this are a spectrum, and get a slider.
_MOST_CHANNEL_LAYERS = 8
_MOST_LABELS_IN_MEMORY = 1 << 26
_SAMPLE_SIDE = 1024
# The contrast leaves out the tails, so that a hot pixel does not darken the picture.
_CONTRAST_RANGE = 0.001, 0.999


def get_zarr_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    if not isinstance(path, str):
        return None
    place = location(path)
    is_ours = isinstance(place, Url) or is_zarr(place) or path.lower().endswith(_ZIPPED)
    return _read_zarr if is_ours else None


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    return _read if isinstance(path, str) and Path(path).is_file() else None


def _read_zarr(path: str) -> list[LayerData]:
    place = location(path)
    contents, layers = opened(place), []
    for note in contents.notes:
        warnings.warn(f"{path}: {note}", stacklevel=1)
    pyramids = _first_of(read_pyramids(place), path, "open its folder or address inside")
    whole_path = path if isinstance(place, Url) else str(place.absolute())
    for index, (image, levels) in enumerate(pyramids):
        data, keywords, kind = _layer((image, levels), Origin(whole_path, image.data.dtype, index))
        name = f"{place.name} {image.name or index}" if len(pyramids) > 1 else Path(place.name).stem
        keywords |= {"name": name, "visible": index == 0}
        if is_filled_mask(image):
            layers.append(_filled_labels(image, name, visible=index == 0, split=False))
            continue
        layers.append((data, keywords, kind))
        if (stored := contents.images[index]).filled is not None:
            mask = filled_mask(stored)
            layers.append(_filled_labels(mask, f"{name} filled", visible=index == 0, split=False))
    return layers


def _read(path: str) -> list[LayerData]:
    contents, layers = opened(Path(path)), []
    for note in contents.notes:
        warnings.warn(f"{path}: {note}", stacklevel=1)
    images = _first_of(contents.images, path, "use napari_scs.io.read_image with series")
    for index, image in enumerate(in_memory_if_small(images)):
        name = Path(path).stem.removesuffix(".ome")
        name += f" {image.name or index}" * (len(images) > 1)
        if is_filled_mask(image):
            layers.append(_filled_labels(image, name, visible=index == 0, split=True))
            continue
        levels = [image.data, *coarser_levels(Path(path), index, image)]
        origin = Origin(str(Path(path).absolute()), image.data.dtype, index)
        for data, keywords, kind in _channel_layers((image, levels), origin, name):
            layers.append((data, keywords | {"visible": index == 0}, kind))
        if image.filled is not None:
            mask, split = filled_mask(image), "S" not in image.axes
            layers.append(_filled_labels(mask, f"{name} filled", visible=index == 0, split=split))
    return layers


def _filled_labels(mask: StoredImage, name: str, *, visible: bool, split: bool) -> LayerData:
    """Return labels of the filled pixels: of any channel, if channels are ``split`` into layers."""
    labels = wrapped(mask.data).clip(0, 1)
    if "C" in mask.axes and split and length_of(mask, "C") <= _MOST_CHANNEL_LAYERS:
        labels = labels.max(mask.axes.index("C"))
        mask = replace(mask, data=labels, axes=mask.axes.replace("C", ""))
    elif mask.axes.endswith("C") and split:
        labels = da.moveaxis(labels, -1, -3)
        mask = replace(mask, data=labels, axes=f"{mask.axes[:-3]}CYX")
    is_small = labels.size <= _MOST_LABELS_IN_MEMORY
    # napari would read a whole plane of a large one at once.
    visible = visible and math.prod(labels.shape[-2:]) <= _MOST_LABELS_IN_MEMORY
    looks = {"name": name, "visible": visible, "opacity": 0.4}
    looks |= {"metadata": {FILLED_KEY: True}, **_placement(mask)}
    return np.asarray(labels) if is_small else labels, looks, "labels"


def _placement(image: StoredImage) -> dict[str, Any]:
    axes = image.axes.removesuffix("S")
    return {
        "axis_labels": [(SCANNED_AXES | SEPARATE_AXES).get(axis, axis.lower()) for axis in axes],
        "scale": [image.spacing.get(axis, 1) for axis in axes],
        "translate": [image.origin.get(axis, 0) for axis in axes],
        "units": [unit_name(image.units.get(axis)) for axis in axes],
    }


def _first_of(images: Sequence[Any], path: str, advice: str) -> list[Any]:
    if len(images) > _MOST_IMAGES:
        warnings.warn(
            f"{path} holds {len(images)} images, of which the first {_MOST_IMAGES} are opened. "
            f"For another, {advice}.",
            stacklevel=1,
        )
    return list(images[:_MOST_IMAGES])


def _channel_layers(pyramid: Pyramid, origin: Origin, name: str) -> list[LayerData]:
    image, levels = pyramid
    count, axis = length_of(image, "C"), image.axes.find("C")
    if count > _MOST_CHANNEL_LAYERS or (count > 1 and "S" in image.axes):
        order = sorted(range(len(image.axes)), key=lambda at: image.axes[at] in "YXS")
        levels = [rearranged(level, order) for level in levels]
        image = replace(image, data=levels[0], axes="".join(image.axes[at] for at in order))
        data, keywords, kind = _layer(_with_overview((image, levels)), origin)
        return [(data, keywords | {"name": name}, kind)]
    layers, ranges = [], per_channel(image, image.display_ranges)
    for channel, colormap in enumerate(colormaps_of(image)):
        parts = [part(level, {axis: channel}) for level in levels] if axis >= 0 else levels
        alone = replace(image, data=parts[0], axes=image.axes.replace("C", ""), filled=None)
        data, keywords, kind = _layer(
            _with_overview((alone, parts)),
            replace(origin, channel=channel),
            ranges[channel] if ranges else None,
        )
        label = (image.names and image.names[channel]) or f"channel {channel + 1}"
        keywords["name"] = f"{name} {label}" if count > 1 else name
        if "S" not in image.axes:
            keywords["colormap"] = colormap
        if count > 1:
            keywords["blending"] = "additive" if channel else "translucent_no_depth"
        layers.append((data, keywords, kind))
    return layers


def _with_overview(pyramid: Pyramid) -> Pyramid:
    image, levels = pyramid
    return image, levels + shrunk_levels(levels[-1], rgb="S" in image.axes)


def _layer(pyramid: Pyramid, origin: Origin, shown: tuple[float, float] | None = None) -> LayerData:
    image, stored = pyramid
    levels = [as_array(level) for level in stored]
    keywords = _placement(image) | {
        "rgb": "S" in image.axes,
        "multiscale": len(levels) > 1,
        "contrast_limits": shown or _contrast_limits(levels[-1], image),
        "metadata": {ORIGIN_KEY: origin},
    }
    return levels if len(levels) > 1 else levels[0], keywords, "image"


def _contrast_limits(coarsest: Any, image: StoredImage) -> tuple[float, float] | None:
    """Return the range in the middle of the image, so that napari need not look for it."""
    if coarsest.dtype in (np.uint8, bool) or coarsest.dtype.kind == "c":
        return None
    # Colours are a photo's, and are shown as any other program would.
    if image.axes == "YXS" and coarsest.dtype == np.uint16 and image.colour_profile:
        return 0, np.iinfo(np.uint16).max
    sides = [{"Y": _SAMPLE_SIDE, "X": _SAMPLE_SIDE, "S": 4}.get(axis, 1) for axis in image.axes]
    starts = np.maximum(np.subtract(coarsest.shape, sides), 0) // 2 * [a != "C" for a in image.axes]
    values = np.asarray(coarsest[tuple(map(slice, starts, np.add(starts, sides)))])
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    low, high = np.quantile(values, _CONTRAST_RANGE).tolist()
    return (low, high) if low < high else None
