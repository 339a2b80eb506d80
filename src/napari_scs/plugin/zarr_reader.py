"""Opening OME-Zarr lazily, with its pyramid and calibration, which napari's own reader drops."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.ome_zarr import is_zarr, read_zarr
from napari_scs.tiling.lazy import wrapped

_SAMPLE_SIDE = 1024
# The contrast leaves out the tails, so that a hot pixel does not darken the picture.
_CONTRAST_RANGE = 0.001, 0.999


def get_reader(path: str | list[str]) -> Callable[..., list[Any]] | None:
    return _read if isinstance(path, str) and is_zarr(Path(path)) else None


def _read(path: str) -> list[Any]:
    image, stored = read_zarr(Path(path))
    levels, axes = [wrapped(level) for level in stored], image.axes.removesuffix("S")
    keywords = {
        "rgb": "S" in image.axes,
        "multiscale": len(levels) > 1,
        "axis_labels": list(axes.lower()),
        "scale": [image.spacing.get(axis, 1) for axis in axes],
        "translate": [image.origin.get(axis, 0) for axis in axes],
        "units": [image.units.get(axis) for axis in axes],
        "contrast_limits": _contrast_limits(levels[-1], image.axes),
    }
    return [(levels if len(levels) > 1 else levels[0], keywords, "image")]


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
