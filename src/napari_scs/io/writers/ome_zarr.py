"""Writing OME-Zarr 0.5 with pyramids, in a way that a later run can take up."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from napari_scs.atomic import move_into_place, remove
from napari_scs.core.blocks import Array, store, working_dtype
from napari_scs.io.readers.formats import unfinished_path
from napari_scs.io.stored import CHUNK, StoredImage, separated, with_grid
from napari_scs.io.writers import journal, zarr_metadata
from napari_scs.io.writers.fingerprint import fingerprint
from napari_scs.io.writers.targets import Reordered
from napari_scs.io.writers.zarr_chunks import (
    check_written,
    create_level,
    is_whole,
    open_level,
    plane_shape,
    settle,
)
from napari_scs.parallel.progress import Progress, counter, waiting
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Box
from napari_scs.tiling.grid import Grid
from napari_scs.tiling.job import TILE
from napari_scs.tiling.sources import current_client, read
from napari_scs.tiling.storing import store_boxes, work_on_boxes

# The time that a restored tile takes, in tiles of the pyramid.
_RESTORING_COST = 5
# Flushing is quick, so it goes in larger boxes.
_FLUSHED_SIDE, _FLUSHED_PLANES = 8 * TILE, 16


def write_zarr(
    path: Path, images: Sequence[StoredImage], progress: Progress | None, *, afresh: bool
) -> None:
    """Write beside ``path``, and rename at the end.

    Unless ``afresh``, what a stopped run left there is used if it is of this result, and is an
    error if it is of another.
    """
    # Copies, because one image may be given twice, and each is known by its identity.
    images = [
        replace(part)
        for image in images
        for part in separated(image, zarr_metadata.not_held(image.axes))
    ]
    folder, plan = unfinished_path(path), [_plan(image) for image in images]
    before = None if afresh else journal.plan_in(folder)
    if before is not None:
        _check_same(before, plan, folder)
    try:
        if before is None:
            output = _Output.created(folder, images, plan)
        else:
            output = _Output.resumed(folder, images, waiting(progress))
        output.write(progress)
    except BaseException:
        if journal.plan_in(folder) is None:
            remove(folder)
        raise
    move_into_place(folder, path)
    (path / journal.NAME).unlink()


def _plan(image: StoredImage) -> dict[str, Any]:
    data, record = image.data, dict(image.record)
    options = record.pop("options", {})
    # No tile depends on whether the mask is saved.
    record.pop("filled", None)
    plan = {"shape": data.shape, "axes": image.axes, "dtype": data.dtype.name, **options, **record}
    # An estimate may differ in its last digits on another machine. The tiles are compared too.
    if isinstance(plan.get("noise"), dict):
        plan["noise"] = plan["noise"].get("summary")
    plan |= {"place": image.place and image.place.path, "input": fingerprint(data)}
    return json.loads(json.dumps(plan, default=int))


def _check_same(before: Any, now: list[dict[str, Any]], folder: Path) -> None:
    if not isinstance(before, list) or len(before) != len(now):
        raise _refusal(folder, "other images, or another version")
    pairs = zip(before, now, strict=True)
    other = {key for old, new in pairs for key in old | new if old.get(key) != new.get(key)}
    # Another input has other noise as well.
    if "input" in other and other <= {"input", "noise"}:
        raise _refusal(folder, "another input, or one that has been changed since")
    if other:
        raise _refusal(folder, f"other settings ({', '.join(sorted(other - {'input'}))})")


def _refusal(folder: Path, reason: str) -> FileExistsError:
    return FileExistsError(
        f"{folder} is left from a run with {reason}, so this run cannot go on from it. Repeat that "
        "run, or to start again, delete the folder or ask to overwrite."
    )


@dataclass(frozen=True, eq=False)
class _Level:
    image: StoredImage
    # The finest takes boxes in the image's own order of axes.
    target: Reordered
    # The array that it halves, unless it is the finest.
    finer: Any

    @property
    def cost(self) -> int:
        """The steps of progress that each chunk counts for."""
        return _RESTORING_COST if self.finer is None else 1

    def is_whole(self, box: Box) -> bool:
        return is_whole(self.target.target, self.target.in_file(box))

    def holds(self, box: Box) -> bool:
        """Tell whether a box of the finest level comes out the same when it is computed again."""
        stored, fresh = (read(array, box).astype(float) for array in (self.target, self.image.data))
        finite = fresh[np.isfinite(fresh)]
        rounding = self.image.data.dtype.kind != "f"
        tolerance = rounding + 5e-3 * (np.ptp(finite) if len(finite) else 0)
        return np.allclose(stored, fresh, 1e-6, tolerance, equal_nan=True)


@dataclass(frozen=True, eq=False)
class _WithHalves:
    """Stores a box of one level, and its means in the next ones while it is in memory."""

    fine: Reordered
    coarser: list[Reordered]

    def boxes(self, box: Box) -> list[Box]:
        """Return the box in each of the levels."""
        boxes, half = [box], self.fine.in_file(box)
        for _ in self.coarser:
            boxes.append(half := _halved_box(half))
        return boxes

    def __setitem__(self, box: Box, values: Array) -> None:
        self.fine[box] = values
        values = values.transpose(self.fine.order)
        for level, half in zip(self.coarser, self.boxes(box)[1:], strict=True):
            level[half] = values = _halved(values)


class _Output:
    def __init__(self, folder: Path, images: Sequence[StoredImage]) -> None:
        self._folder, self._images = folder, images
        self._paths, self._groups = zarr_metadata.hierarchy(images)
        self._levels: list[_Level] = []
        for path, image in zip(self._paths, images, strict=True):
            finer, order = None, zarr_metadata.file_order(image)[1]
            for number in range(len(zarr_metadata.level_shapes(image))):
                array = open_level(folder / path / str(number))
                self._levels.append(_Level(image, Reordered(array, order), finer))
                finer, order = array, tuple(sorted(order))
        self._journal = journal.Journal(folder, [level.target for level in self._levels])

    @classmethod
    def created(cls, folder: Path, images: Sequence[StoredImage], plan: list[Any]) -> "_Output":
        remove(folder)
        for path, image in zip(zarr_metadata.hierarchy(images)[0], images, strict=True):
            names = zarr_metadata.axis_names(image)
            for number, shape in enumerate(zarr_metadata.level_shapes(image)):
                create_level(folder / path / str(number), shape, image.data.dtype, names)
        output = cls(folder, images)
        output._journal.begin(plan)
        return output

    @classmethod
    def resumed(
        cls, folder: Path, images: Sequence[StoredImage], progress: Progress | None
    ) -> "_Output":
        try:
            output = cls(folder, images)
        except (FileNotFoundError, ValueError):
            raise _refusal(folder, "files that have since been lost") from None
        levels, entries = output._levels, list(output._journal.entries())
        whole = parallel_map(lambda entry: levels[entry[0]].is_whole(entry[1]), entries, progress)
        # A pyramid may have been made from a chunk that was lost already.
        mended = {levels[at].image for (at, _), ok in zip(entries, whole, strict=True) if not ok}
        kept = [
            (at, box)
            for (at, box), ok in zip(entries, whole, strict=True)
            if ok and (levels[at].finer is None or levels[at].image not in mended)
        ]
        finest = [(at, box) for at, box in kept if levels[at].finer is None]
        if not all(levels[at].holds(box) for at, box in finest[:1] + finest[1:][-1:]):
            raise _refusal(folder, "another input or other settings: its pixels differ")
        output._journal.restart(kept)
        # zarr's own scratch files, of chunks that were being written.
        for leftover in folder.rglob("*.partial"):
            leftover.unlink()
        return output

    def write(self, progress: Progress | None) -> None:
        levels = list(enumerate(self._levels))
        steps = sum(level.cost * self._journal.chunks_left(at) for at, level in levels)
        advance = counter(progress if steps else None, steps)
        for at, _ in levels:
            if self._journal.chunks_left(at):
                self._write_level(at, advance)
        for array in (level.target.target for level in self._levels):
            shape = (*[_FLUSHED_PLANES] * (array.ndim - 2), _FLUSHED_SIDE, _FLUSHED_SIDE)
            boxes = Grid.regular(array.shape, shape)
            work_on_boxes(partial(settle, array), boxes, lambda _: advance(0))
            if current_client() is not None:
                # What the workers found may be on a disk of their own.
                parallel_map(partial(check_written, array), list(boxes), lambda *_: advance(0))
        self._describe()

    def _write_level(self, at: int, advance: Callable[[int], None]) -> None:
        """Write what is left of a level. The finer ones must be complete."""
        level, shape = self._levels[at], self._levels[at].target.shape
        if level.finer is None:
            data, grid = with_grid(level.image)
        else:
            grid = Grid.regular(shape, plane_shape(shape, TILE))
        # A coarser level is made along with this one if no two boxes share a chunk of it.
        starts = [start for edges in level.target.in_file(grid.edges)[-2:] for start in edges[:-1]]
        coarser = [
            other.target
            for halvings, other in enumerate(self._levels[at + 1 :], 1)
            if other.image is level.image and not any(s % (CHUNK << halvings) for s in starts)
        ]
        target = _WithHalves(level.target, coarser)

        def finished(boxes: Sequence[Box]) -> None:
            written = [entry for box in boxes for entry in enumerate(target.boxes(box), at)]
            advance(sum(self._levels[n].cost * self._journal.add(n, box) for n, box in written))

        left = (box for box in grid if not self._journal.has(at, box))
        if level.finer is None:
            store_boxes(data, left, target, finished)
        else:
            work_on_boxes(partial(_reduce, level.finer, target), left, finished)

    def _describe(self) -> None:
        """Only now does it become something that other programs open."""
        coarsest = {level.image: level.target.target for level in self._levels}
        groups = {
            path: zarr_metadata.image_attributes(image, coarsest[image])
            for path, image in zip(self._paths, self._images, strict=True)
        }
        for path, attributes in (groups | self._groups).items():
            (self._folder / path / "zarr.json").unlink(missing_ok=True)
            zarr.create_group(self._folder / path, zarr_format=3, attributes=attributes)
        if "OME" in self._groups:
            xml = zarr_metadata.collection_xml(self._images)
            (self._folder / "OME/METADATA.ome.xml").write_text(xml, encoding="utf-8")


def _reduce(fine: Any, coarse: Any, box: Box) -> None:
    doubled = (slice(2 * part.start, 2 * part.stop) for part in box[-2:])
    coarse[box] = _halved(fine[(*box[:-2], *doubled)])


def _halved_box(box: Box) -> Box:
    return (*box[:-2], *(slice(part.start // 2, -(-part.stop // 2)) for part in box[-2:]))


def _halved(pixels: Array) -> Array:
    odd = [(0, 0)] * (pixels.ndim - 2) + [(0, side % 2) for side in pixels.shape[-2:]]
    even = np.pad(pixels.astype(working_dtype(pixels.dtype), copy=False), odd, "edge")
    rows = even[..., ::2, :] + even[..., 1::2, :]
    sums = rows[..., ::2] + rows[..., 1::2]
    means = np.empty(sums.shape, pixels.dtype.newbyteorder("="))
    store(sums / 4, means)
    return means
