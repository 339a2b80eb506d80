"""Opening files lazily, with the channels, pyramid and calibration that napari's reader drops."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from napari_scs.display.colours import colormaps_of
from napari_scs.display.source_level import shrunk_levels
from napari_scs.io.readers.formats import is_zarr
from napari_scs.io.readers.ome_zarr import Pyramid, read_pyramids
from napari_scs.io.readers.tiff import coarser_levels
from napari_scs.io.reading import in_memory_if_small, opened
from napari_scs.io.stored import SCANNED_AXES, SEPARATE_AXES, StoredImage, length_of, per_channel
from napari_scs.io.units import unit_name
from napari_scs.layers.metadata import ORIGIN_KEY, Origin
from napari_scs.tiling.views import as_array, part, rearranged

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]

_ZIPPED = (".zarr.zip", ".ozx")
# A plate has thousands of fields, and napari slows with every layer.
_MOST_IMAGES = 24
# More channels than this are a spectrum, and get a slider.
_MOST_CHANNEL_LAYERS = 8
_SAMPLE_SIDE = 1024
# The contrast leaves out the tails, so that a hot pixel does not darken the picture.
_CONTRAST_RANGE = 0.001, 0.999


def get_zarr_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    is_ours = isinstance(path, str) and (is_zarr(Path(path)) or path.lower().endswith(_ZIPPED))
    return _read_zarr if is_ours else None


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    return _read if isinstance(path, str) and Path(path).is_file() else None


def _read_zarr(path: str) -> list[LayerData]:
    pyramids = _first_of(read_pyramids(Path(path)), path, "open its own folder inside")
    layers = [
        _layer(own, Origin(path, own[0].data.dtype, index)) for index, own in enumerate(pyramids)
    ]
    if len(layers) > 1:
        for index, (_, keywords, _) in enumerate(layers):
            name = f"{Path(path).name} {pyramids[index][0].name or index}"
            keywords.update(name=name, visible=index == 0)
    return layers


def _read(path: str) -> list[LayerData]:
    contents, layers = opened(Path(path)), []
    for note in contents.notes:
        warnings.warn(f"{path}: {note}", stacklevel=1)
    images = _first_of(contents.images, path, "use napari_scs.io.read_image with series")
    for index, image in enumerate(in_memory_if_small(images)):
        name = Path(path).stem.removesuffix(".ome")
        name += f" {image.name or index}" * (len(images) > 1)
        levels = [image.data, *coarser_levels(Path(path), index, image)]
        origin = Origin(str(Path(path).absolute()), image.data.dtype, index)
        for data, keywords, kind in _channel_layers((image, levels), origin, name):
            layers.append((data, keywords | {"visible": index == 0}, kind))
    return layers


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
        own = [part(level, {axis: channel}) for level in levels] if axis >= 0 else levels
        alone = replace(image, data=own[0], axes=image.axes.replace("C", ""))
        data, keywords, kind = _layer(
            _with_overview((alone, own)),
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
    levels, axes = [as_array(level) for level in stored], image.axes.removesuffix("S")
    keywords = {
        "rgb": "S" in image.axes,
        "multiscale": len(levels) > 1,
        "axis_labels": [(SCANNED_AXES | SEPARATE_AXES).get(axis, axis.lower()) for axis in axes],
        "scale": [image.spacing.get(axis, 1) for axis in axes],
        "translate": [image.origin.get(axis, 0) for axis in axes],
        "units": [unit_name(image.units.get(axis)) for axis in axes],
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
