"""Reading OME-Zarr 0.4 and 0.5, and plain zarr arrays."""

from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from napari_scs.io import journal
from napari_scs.io.stored import StoredImage, plain_axes, unit_name
from napari_scs.tiling.lazy import wrapped

AXIS_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
OWN_KEY = "napari_scs"
# Later ones keep their axes elsewhere, and would be misread.
_VERSIONS = ("0.4", "0.5")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def read_zarr(path: Path) -> tuple[StoredImage, list[Any]]:
    """Return the image, and the levels of its pyramid from the finest on."""
    if (path / journal.NAME).exists() and path.suffix == ".partial":
        raise ValueError("it is the unfinished output of a run; repeat the run to complete it")
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return StoredImage(node, plain_axes(node.shape)), [node]
    attributes: Any = dict(node.attrs)
    attributes = attributes.get("ome", attributes)
    if "multiscales" not in attributes:
        if "0" in node:
            # A converter's collection of images, of which the first is the main one.
            return read_zarr(path / "0")
        raise ValueError("it is a group without an image; give the folder of one image inside it")
    if not str(attributes.get("version", "0.5")).startswith(_VERSIONS):
        raise ValueError(f"it is OME-Zarr {attributes['version']}, and versions to 0.5 are read")
    scales = attributes["multiscales"][0]
    finest = scales["datasets"][0]
    coarser = [level["path"] for level in scales["datasets"][1:] if level["path"] in node]
    levels: list[Any] = [node[name] for name in (finest["path"], *coarser)]
    data = levels[0]
    described = scales.get("axes") or list("tczyx"[-data.ndim :])
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in described]
    axes = _letters(described)
    spacing, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for step in (
        *finest.get("coordinateTransformations", ()),
        *scales.get("coordinateTransformations", ()),
    ):
        spacing *= step.get("scale", 1)
        origin = origin * step.get("scale", 1) + step.get("translation", 0)
    channels = attributes.get("omero", {}).get("channels", [])
    names = tuple(str(channel.get("label", "")) for channel in channels)
    units = {
        a: name
        for a, axis in zip(axes, described, strict=True)
        if (name := unit_name(axis.get("unit")))
    }
    spacings, origins = (
        dict(zip(axes, values.tolist(), strict=True)) for values in (spacing, origin)
    )
    own: Any = node.attrs.get(OWN_KEY, {})
    if own.get("rgb"):
        levels = [da.moveaxis(wrapped(level), axes.index("C"), -1) for level in levels]
        axes, names = axes.replace("C", "") + "S", ()
    spacings = {axis: size for axis, size in spacings.items() if size != 1 or axis in units}
    names = names if any(names) else ()
    image = StoredImage(levels[0], axes, spacings, units, names, origins, own.get("record", {}))
    return image, levels


def _letters(described: list[dict[str, Any]]) -> str:
    names = "".join(str(axis["name"]).upper() for axis in described)
    if len(set(names)) == len(names) == len(described) and set(names) <= set(AXIS_TYPES):
        return names
    spare = {"time": "T", "channel": "C", "space": "XYZ", None: "QRUVW"}
    unused = {kind: list(letters) for kind, letters in spare.items()}
    return "".join(
        (unused.get(axis.get("type")) or unused[None]).pop(0) for axis in described[::-1]
    )[::-1]
