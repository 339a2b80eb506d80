"""Writing OME-Zarr 0.5 with a pyramid, in a way that a later run can take up."""

import json
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_scs.atomic import move_into_place, remove
from napari_scs.core.blocks import store, working_dtype
from napari_scs.io import journal
from napari_scs.io.ome_zarr import AXIS_TYPES, OWN_KEY
from napari_scs.io.stored import CHUNK, Reordered, StoredImage
from napari_scs.parallel.progress import Progress, counter
from napari_scs.provenance.digest import digest
from napari_scs.tiling.axes import Box, box_shape, full_box
from napari_scs.tiling.job import TILE, tiles
from napari_scs.tiling.sources import read
from napari_scs.tiling.storing import run_boxes, store_boxes

# The time that a tile of the pyramid takes, as a share of that of a restored tile.
_PYRAMID_COST = 0.2
_COLOURS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def unfinished_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def write_zarr(path: Path, image: StoredImage, *, afresh: bool, progress: Progress | None) -> None:
    """Write beside ``path``, and rename at the end.

    What a stopped run left there is used if it is of this result. Otherwise it is an error, unless
    ``afresh`` allows starting again.
    """
    folder = unfinished_path(path)
    try:
        output = _Output.resumed(folder, image)
    except FileExistsError:
        if not afresh:
            raise
        output = None
    try:
        (output or _Output.created(folder, image)).write(progress)
    except BaseException:
        if journal.plan_in(folder) is None:
            remove(folder)
        raise
    move_into_place(folder, path)
    (path / journal.NAME).unlink()


def file_order(image: StoredImage) -> tuple[str, tuple[int, ...]]:
    """Return the axes that an image has in OME-Zarr, and which of its own each one is."""
    standard = image.standard_axes(colour_as_channel=True)
    axes = "".join(letter for letter in AXIS_TYPES if letter in standard)
    return axes, tuple(standard.index(letter) for letter in axes)


def _plan(image: StoredImage) -> dict[str, Any]:
    data, record = image.data, dict(image.record)
    options = record.pop("options", {})
    plan = {"shape": data.shape, "axes": image.axes, "dtype": data.dtype.name, **options, **record}
    if isinstance(data, np.ndarray):
        plan["pixels"] = digest(data)
    # An estimate may differ in its last digits on another machine. The tiles are compared too.
    if isinstance(plan.get("noise"), dict):
        plan["noise"] = plan["noise"].get("summary")
    return json.loads(json.dumps(plan))


class _Output:
    def __init__(self, group: zarr.Group, folder: Path, image: StoredImage) -> None:
        self._group, self._image = group, image
        self._levels: list[Any] = [group[str(level)] for level in range(len(_shapes(image)))]
        self._finest = Reordered(self._levels[0], file_order(image)[1])
        self._journal = journal.Journal(folder, [self._finest, *self._levels[1:]])

    @classmethod
    def created(cls, folder: Path, image: StoredImage) -> "_Output":
        remove(folder)
        group = zarr.create_group(folder, zarr_format=3)
        for level, shape in enumerate(_shapes(image)):
            group.create_array(
                str(level),
                shape=shape,
                dtype=image.data.dtype.newbyteorder("="),
                chunks=_plane(shape, CHUNK),
                dimension_names=list(file_order(image)[0].lower()),
            )
        output = cls(group, folder, image)
        output._journal.begin(_plan(image))
        return output

    @classmethod
    def resumed(cls, folder: Path, image: StoredImage) -> "_Output | None":
        if (before := journal.plan_in(folder)) is None:
            return None
        now = _plan(image)
        if other := sorted(key for key in before | now if before.get(key) != now.get(key)):
            raise _refusal(folder, f"other settings ({', '.join(other)})")
        output = cls(zarr.open_group(folder, mode="r+"), folder, image)
        output._journal.replay()
        if not all(map(output._holds, output._journal.first_and_last)):
            raise _refusal(folder, "another input or other settings: its pixels differ")
        # zarr's own scratch files, of chunks that were being written.
        for leftover in folder.rglob("*.partial"):
            leftover.unlink()
        return output

    def _holds(self, box: Box) -> bool:
        stored, fresh = (read(each, box).astype(float) for each in (self._finest, self._image.data))
        finite = fresh[np.isfinite(fresh)]
        rounding = self._image.data.dtype.kind != "f"
        tolerance = rounding + 5e-3 * (np.ptp(finite) if len(finite) else 0)
        return np.allclose(stored, fresh, 1e-6, tolerance, equal_nan=True)

    def write(self, progress: Progress | None) -> None:
        data, finest = self._image.in_tiles()
        coarser = [tiles(full_box(a.shape), _plane(a.shape, TILE)) for a in self._levels[1:]]
        left = [
            [box for box in boxes if not self._journal.has(level, box)]
            for level, boxes in enumerate([finest, *coarser])
        ]
        costs = [round(1 / _PYRAMID_COST), *[1] * (len(left) - 1)]
        advance = counter(progress, int(np.dot(costs, [len(boxes) for boxes in left])))

        def finished(level: int, box: Box) -> None:
            self._journal.add(level, box)
            advance(costs[level])

        store_boxes(data, left[0], self._finest, partial(finished, 0))
        for level, pair in enumerate(pairwise(self._levels), 1):
            run_boxes(partial(_reduce, *pair), left[level], partial(finished, level))
        # Only now does it become an image that other programs open.
        self._group.attrs.update(_attributes(self._image, self._levels[-1]))


def _refusal(folder: Path, reason: str) -> FileExistsError:
    return FileExistsError(
        f"{folder} is left from a run with {reason}, so this run cannot go on from it. Repeat that "
        "run, or to start again, delete the folder or ask to overwrite."
    )


def _shapes(image: StoredImage) -> list[tuple[int, ...]]:
    shapes = [tuple(image.data.shape[axis] for axis in file_order(image)[1])]
    while max(shapes[-1][-2:]) > CHUNK:
        shapes.append((*shapes[-1][:-2], *((side + 1) // 2 for side in shapes[-1][-2:])))
    return shapes


def _plane(shape: tuple[int, ...], side: int) -> tuple[int, ...]:
    return (*[1] * (len(shape) - 2), min(shape[-2], side), min(shape[-1], side))


def _reduce(fine: Any, coarse: Any, box: Box) -> None:
    pixels = fine[(*box[:-2], *(slice(2 * part.start, 2 * part.stop) for part in box[-2:]))]
    odd = [(0, 0)] * (pixels.ndim - 2) + [(0, side % 2) for side in pixels.shape[-2:]]
    pixels = np.pad(pixels.astype(working_dtype(pixels.dtype), copy=False), odd, "edge")
    rows = pixels[..., ::2, :] + pixels[..., 1::2, :]
    means = np.empty(box_shape(box), coarse.dtype)
    store((rows[..., ::2] + rows[..., 1::2]) / 4, means)
    coarse[box] = means


def _attributes(image: StoredImage, coarsest: Any) -> dict[str, Any]:
    axes, order = file_order(image)
    own = [image.axes[axis] for axis in order]
    spacing = np.array([image.spacing.get(letter, 1.0) for letter in own])
    origin = np.array([image.origin.get(letter, 0.0) for letter in own])
    datasets = []
    for level in range(len(_shapes(image))):
        scale = spacing * [2**level if letter in "YX" else 1 for letter in axes]
        steps = [
            {"type": "scale", "scale": scale.tolist()},
            {"type": "translation", "translation": (origin + (scale - spacing) / 2).tolist()},
        ]
        datasets.append({"path": str(level), "coordinateTransformations": steps})
    described = [
        {"name": letter.lower(), "type": AXIS_TYPES[letter]}
        | ({"unit": image.units[was]} if was in image.units else {})
        for letter, was in zip(axes, own, strict=True)
    ]
    ome: dict[str, Any] = {
        "version": "0.5",
        "multiscales": [{"name": "image", "type": "mean", "axes": described, "datasets": datasets}],
    }
    # OME-Zarr has no way to say that channels are the colours of a photo.
    rgb = "S" in image.axes and "C" not in image.axes
    names = ("red", "green", "blue", "alpha")[: image.data.shape[-1]] if rgb else image.names
    if names:
        colours = ("FF0000", "00FF00", "0000FF", "FFFFFF") if rgb else _COLOURS
        ome["omero"] = {
            "channels": [
                {
                    "label": name,
                    "color": colours[index % len(colours)] if len(names) > 1 else "FFFFFF",
                    "active": not (rgb and index == 3),
                    "window": _window(coarsest, axes, index),
                }
                for index, name in enumerate(names)
            ]
        }
    return {"ome": ome, OWN_KEY: {"rgb": rgb, "record": dict(image.record)}}


def _window(coarsest: Any, axes: str, channel: int) -> dict[str, float]:
    """Return the range that viewers open a channel with: that of its middle plane."""
    lengths = zip(axes[:-2], coarsest.shape, strict=False)
    plane = coarsest[tuple(channel if axis == "C" else length // 2 for axis, length in lengths)]
    values = plane[np.isfinite(plane)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    whole = np.iinfo(plane.dtype) if plane.dtype.kind in "iu" else None
    least, most = (whole.min, whole.max) if whole else (low, high)
    return {"min": least, "max": most, "start": low, "end": high}
