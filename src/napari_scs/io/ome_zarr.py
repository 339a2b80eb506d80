"""OME-Zarr: versions 0.4 and 0.5 and plain arrays are read, and 0.5 is written, with a pyramid."""

from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_scs.core.blocks import store, working_dtype
from napari_scs.core.progress import Progress
from napari_scs.core.threads import parallel_map
from napari_scs.io.stored import Reordered, StoredImage, plain_axes, unit_name
from napari_scs.tiling.axes import Box, box_shape, full_box
from napari_scs.tiling.job import TILE, tiles

_CHUNK = 512
_KINDS = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}


def read_zarr(path: Path) -> StoredImage:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return StoredImage(node, plain_axes(node.shape))
    attributes: Any = dict(node.attrs)
    attributes = attributes.get("ome", attributes)
    if "multiscales" not in attributes:
        if "0" in node:
            # A converter's collection of images, of which the first is the main one.
            return read_zarr(path / "0")
        raise ValueError("it is a group without an image; give the folder of one image inside it")
    scales = attributes["multiscales"][0]
    finest = scales["datasets"][0]
    data: Any = node[finest["path"]]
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
    if (own := node.attrs.get("napari_scs")) and own["rgb"]:  # type: ignore[index,call-overload]
        import dask.array as da

        data, axes, names = (
            da.moveaxis(da.from_zarr(data), axes.index("C"), -1),
            axes.replace("C", "") + "S",
            (),
        )
    spacings = {axis: size for axis, size in spacings.items() if size != 1 or axis in units}
    return StoredImage(data, axes, spacings, units, names if any(names) else (), origins)


def _letters(described: list[dict[str, Any]]) -> str:
    names = "".join(str(axis["name"]).upper() for axis in described)
    if len(set(names)) == len(names) == len(described) and set(names) <= set(_KINDS):
        return names
    spare = {"time": "T", "channel": "C", "space": "XYZ", None: "QRUVW"}
    unused = {kind: list(letters) for kind, letters in spare.items()}
    return "".join(
        (unused.get(axis.get("type")) or unused[None]).pop(0) for axis in described[::-1]
    )[::-1]


class ZarrOutput:
    """A new OME-Zarr image: put the pixels into ``finest``, then build the pyramid."""

    def __init__(self, path: Path, image: StoredImage) -> None:
        standard = image.standard_axes(colour_as_channel=True)
        axes = [letter for letter in _KINDS if letter in standard]
        order = tuple(standard.index(letter) for letter in axes)
        own = [image.axes[axis] for axis in order]
        shapes = [tuple(image.data.shape[axis] for axis in order)]
        while max(shapes[-1][-2:]) > _CHUNK:
            shapes.append((*shapes[-1][:-2], *((side + 1) // 2 for side in shapes[-1][-2:])))
        group = zarr.create_group(path, zarr_format=3)
        names, dtype = [letter.lower() for letter in axes], image.data.dtype.newbyteorder("=")
        self._levels = [
            group.create_array(
                str(level),
                shape=shape,
                dtype=dtype,
                chunks=_plane(shape, _CHUNK),
                dimension_names=names,
            )
            for level, shape in enumerate(shapes)
        ]
        self.finest = Reordered(self._levels[0], order)

        spacing = np.array([image.spacing.get(letter, 1.0) for letter in own])
        origin = np.array([image.origin.get(letter, 0.0) for letter in own])
        datasets = []
        for level in range(len(shapes)):
            scale = spacing * [2**level if letter in "YX" else 1 for letter in axes]
            steps = [
                {"type": "scale", "scale": scale.tolist()},
                {"type": "translation", "translation": (origin + (scale - spacing) / 2).tolist()},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": steps})
        described = [
            {"name": letter.lower(), "type": _KINDS[letter]}
            | ({"unit": image.units[was]} if was in image.units else {})
            for letter, was in zip(axes, own, strict=True)
        ]
        ome: dict[str, Any] = {
            "version": "0.5",
            "multiscales": [{"axes": described, "datasets": datasets}],
        }
        if image.channel_names:
            ome["omero"] = {"channels": [_channel(name, dtype) for name in image.channel_names]}
        # OME-Zarr has no way to say that channels are the colours of a photo.
        group.attrs.update(
            {"ome": ome, "napari_scs": {"rgb": "S" in image.axes and "C" not in image.axes}}
        )

    def build_pyramid(self, progress: Progress | None) -> None:
        work = [
            tiles(full_box(level.shape), _plane(level.shape, TILE)) for level in self._levels[1:]
        ]
        before, total = 0, sum(map(len, work))
        for (fine, coarse), boxes in zip(pairwise(self._levels), work, strict=True):
            report = (
                None
                if progress is None
                else lambda done, _, before=before: progress(before + done, total)
            )
            parallel_map(partial(_reduce, fine, coarse), boxes, report)
            before += len(boxes)


def _plane(shape: tuple[int, ...], side: int) -> tuple[int, ...]:
    return (*[1] * (len(shape) - 2), min(shape[-2], side), min(shape[-1], side))


def _channel(name: str, dtype: np.dtype[Any]) -> dict[str, Any]:
    low, high = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else (0, 65535)
    return {
        "label": name,
        "color": "FFFFFF",
        "window": {"min": low, "max": high, "start": low, "end": high},
    }


def _reduce(fine: Any, coarse: Any, box: Box) -> None:
    pixels = fine[(*box[:-2], *(slice(2 * part.start, 2 * part.stop) for part in box[-2:]))]
    odd = [(0, 0)] * (pixels.ndim - 2) + [(0, side % 2) for side in pixels.shape[-2:]]
    pixels = np.pad(pixels.astype(working_dtype(pixels.dtype), copy=False), odd, "edge")
    rows = pixels[..., ::2, :] + pixels[..., 1::2, :]
    means = np.empty(box_shape(box), coarse.dtype)
    store((rows[..., ::2] + rows[..., 1::2]) / 4, means)
    coarse[box] = means
