"""Opening OME-Zarr lazily, with its pyramid and calibration, which napari's own reader drops."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.readers.formats import is_zarr
from napari_scs.io.readers.ome_zarr import Pyramid, read_pyramids
from napari_scs.io.stored import SCANNED_AXES
from napari_scs.io.units import unit_name
from napari_scs.layers.metadata import ORIGIN_KEY, Origin
from napari_scs.tiling.lazy import wrapped

_ZIPPED = (".zarr.zip", ".ozx")
# A plate has thousands of fields, and napari slows with every layer.
_MOST_LAYERS = 24
_SAMPLE_SIDE = 1024
# The contrast leaves out the tails, so that a hot pixel does not darken the picture.
_CONTRAST_RANGE = 0.001, 0.999


def get_reader(path: str | list[str]) -> Callable[..., list[Any]] | None:
    is_ours = isinstance(path, str) and (is_zarr(Path(path)) or path.lower().endswith(_ZIPPED))
    return _read if is_ours else None


def _read(path: str) -> list[Any]:
    pyramids = read_pyramids(Path(path))
    if len(pyramids) > _MOST_LAYERS:
        warnings.warn(
            f"{path} holds {len(pyramids)} images, of which the first {_MOST_LAYERS} are opened. "
            "For another, open its own folder inside.",
            stacklevel=1,
        )
    layers = [_layer(path, index, own) for index, own in enumerate(pyramids[:_MOST_LAYERS])]
    if len(layers) > 1:
        for index, (_, keywords, _) in enumerate(layers):
            name = f"{Path(path).name} {pyramids[index][0].name or index}"
            keywords.update(name=name, visible=index == 0)
    return layers


def _layer(path: str, index: int, pyramid: Pyramid) -> tuple[Any, dict[str, Any], str]:
    image, stored = pyramid
    levels, axes = [wrapped(level) for level in stored], image.axes.removesuffix("S")
    keywords = {
        "rgb": "S" in image.axes,
        "multiscale": len(levels) > 1,
        "axis_labels": [SCANNED_AXES.get(axis, axis.lower()) for axis in axes],
        "scale": [image.spacing.get(axis, 1) for axis in axes],
        "translate": [image.origin.get(axis, 0) for axis in axes],
        "units": [unit_name(image.units.get(axis)) for axis in axes],
        "contrast_limits": _contrast_limits(levels[-1], image.axes),
        "metadata": {ORIGIN_KEY: Origin(path, image.data.dtype, index)},
    }
    return levels if len(levels) > 1 else levels[0], keywords, "image"


def _contrast_limits(coarsest: Any, axes: str) -> tuple[float, float] | None:
    """Return the range in the middle of the image, so that napari need not look for it."""
    sides = [{"Y": _SAMPLE_SIDE, "X": _SAMPLE_SIDE, "S": 4}.get(axis, 1) for axis in axes]
    starts = np.maximum(np.subtract(coarsest.shape, sides), 0) // 2 * [a != "C" for a in axes]
    values = np.asarray(coarsest[tuple(map(slice, starts, np.add(starts, sides)))])
    values = values[np.isfinite(values)]
    if not len(values) or values.dtype == np.uint8:
        return None
    low, high = np.quantile(values, _CONTRAST_RANGE).tolist()
    return (low, high) if low < high else None
