"""A layer's axes and calibration, by its own labels or else by the file that it came from.

napari's own reader keeps none of a file's axes, calibration or channel names.
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.io import StoredImage, read_image
from napari_scs.io.stored import UNKNOWN_AXES, unit_name
from napari_scs.provenance.call import SUMMARY_KEY

_LETTERS = {"t": "T", "time": "T", "z": "Z", "c": "C", "ch": "C", "channel": "C", "channels": "C"}


def file_of(layer: Image) -> str | None:
    """Return the path that a layer, or the source of a result, was opened from."""
    return layer.source.path or layer.metadata.get(SUMMARY_KEY, {}).get("file")


def in_file(path: str | None, shape: tuple[int, ...]) -> StoredImage | None:
    """Return the image of a file, if it is still there and has this shape."""
    if path is None or not Path(path).exists():
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            image = read_image(path, lazy=True)
    except ValueError:  # a format that only another plugin reads
        return None
    return image if tuple(image.data.shape) == tuple(shape) else None


def labelled(layer: Image, data: Any) -> StoredImage:
    """Describe data on a layer's grid by what the layer itself says."""
    letters = [_LETTERS.get(str(label).lower()) for label in layer.axis_labels[:-2]]
    spare = iter(UNKNOWN_AXES)
    axes = "".join(a if a and letters.count(a) == 1 else next(spare) for a in letters) + "YX"
    units = {
        a: name for a, unit in zip(axes, layer.units, strict=True) if (name := unit_name(unit))
    }
    sizes = zip(axes, layer.scale, strict=True)
    spacing = {axis: abs(float(size)) for axis, size in sizes if size != 1 or axis in units}
    origin = dict(zip(axes, map(float, layer.translate), strict=True))
    return StoredImage(data, axes + "S" * layer.rgb, spacing, units, origin=origin)


def completed(own: StoredImage, path: str | None) -> StoredImage:
    """Add what the file says and the layer does not."""
    stored = in_file(path, own.data.shape)
    if stored is None or not stored.axes.endswith(own.axes[own.axes.index("Y") :]):
        return own
    pairs = list(zip(own.axes, stored.axes, strict=True))
    if any(mine != theirs and mine not in UNKNOWN_AXES for mine, theirs in pairs):
        return own
    if not own.spacing:
        return replace(stored, data=own.data)
    placed: dict[str, Any] = {
        part: {dict(pairs)[axis]: value for axis, value in getattr(own, part).items()}
        for part in ("spacing", "units", "origin")
    }
    return replace(stored, data=own.data, **placed)


def axis_letters(layer: Image) -> str:
    """Return a letter for each axis of a layer's data, as `StoredImage.axes` has them."""
    own = labelled(layer, finest(layer))
    return completed(own, file_of(layer)).axes if layer.ndim > 2 else own.axes


def channel_axis_of(layer: Image) -> int | None:
    letters = axis_letters(layer)
    return letters.index("C") if "C" in letters else None
