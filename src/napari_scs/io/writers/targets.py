"""Filling the room that a format has made for an image."""

import errno
import math
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.stored import StoredImage, with_grid
from napari_scs.parallel.progress import Progress, counter
from napari_scs.tiling.axes import Box
from napari_scs.tiling.storing import store_boxes


@dataclass(frozen=True, eq=False)
class Reordered:
    """Takes boxes in an image's order of axes, and stores them in the order that a format wants."""

    target: Any
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.target.shape[axis] for axis in np.argsort(self.order))

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.target.chunks[axis] for axis in np.argsort(self.order))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.target.dtype

    def in_file(self, by_axis: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(by_axis[axis] for axis in self.order)

    def __getitem__(self, box: Box) -> Array:
        return self.target[self.in_file(box)].transpose(np.argsort(self.order))

    def __setitem__(self, box: Box, values: Array) -> None:
        self.target[self.in_file(box)] = values.transpose(self.order)


def fill(images: Sequence[StoredImage], targets: Sequence[Any], progress: Progress | None) -> None:
    tiled = [with_grid(image) for image in images]
    advance = counter(progress, sum(len(boxes) for _, boxes in tiled))
    for (data, boxes), target in zip(tiled, targets, strict=True):
        store_boxes(data, boxes, target, lambda done: advance(len(done)))


def pixel_bytes(images: Sequence[StoredImage]) -> int:
    return sum(math.prod(image.data.shape) * image.data.dtype.itemsize for image in images)


def check_room(path: Path, images: Sequence[StoredImage]) -> None:
    """Refuse now what would fill the disk hours later."""
    needed, free = pixel_bytes(images), shutil.disk_usage(path.parent).free
    # Some network drives report 0.
    if 0 < free < needed:
        raise OSError(errno.ENOSPC, f"it needs {needed:,} bytes, and the disk has {free:,} free")


def single_image(images: Sequence[StoredImage], suffix: str) -> StoredImage:
    if len(images) > 1:
        raise ValueError(
            f"A {suffix} file holds one image, but there are {len(images)}. "
            "Write a .tif or a .zarr, or choose one series."
        )
    return images[0]
