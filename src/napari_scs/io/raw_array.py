"""Uncompressed pixels inside a file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.stamps import Stamp
from napari_scs.tiling.axes import Box
from napari_scs.tiling.sources import ComputedArray


class RawArray(ComputedArray):
    """An uncompressed array inside a file, which is mapped only while a box is read."""

    def __init__(self, stamp: Stamp, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        super().__init__(shape, np.dtype(dtype).newbyteorder("="))
        self._stamp, self._offset, self._stored = stamp, offset, np.dtype(dtype)
        if (end := offset + self.size * self.dtype.itemsize) > stamp.size:
            raise ValueError(f"it is cut short: it has {stamp.size:,} of {end:,} bytes")

    def read_box(self, box: Box) -> Array:
        with self._stamp.unchanged():
            mapped = np.memmap(self._stamp.path, self._stored, "r", self._offset, self.shape)
            return np.array(mapped[box], self.dtype)


@dataclass(frozen=True)
class RawTarget:
    """The room for an uncompressed array inside a file, to be filled in any order."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __setitem__(self, box: Box, values: Array) -> None:
        # Plain writes report a full disk as an error, where a mapped file would kill the process.
        strides = np.cumprod([self.dtype.itemsize, *self.shape[:0:-1]])[::-1]
        corner = self.offset + sum(
            int(part.start * step) for part, step in zip(box, strides, strict=True)
        )
        outer = max(
            (axis for axis, length in enumerate(self.shape) if values.shape[axis] < length),
            default=0,
        )
        values = np.ascontiguousarray(values, self.dtype)
        with self.path.open("r+b") as file:
            for index in np.ndindex(values.shape[:outer]):
                file.seek(corner + int(np.dot(index, strides[:outer])))
                file.write(values[index].data)
