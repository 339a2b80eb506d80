"""Uncompressed pixels inside a file."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Box
from napari_scs.tiling.sources import ComputedArray


class RawArray(ComputedArray):
    """An uncompressed array inside a file, which is mapped only while a box is read."""

    def __init__(self, path: Path, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        super().__init__(shape, dtype)
        self._path, self._offset = path.resolve(), offset

    def read_box(self, box: Box) -> Array:
        return np.array(np.memmap(self._path, self.dtype, "r", self._offset, self.shape)[box])

    def __setitem__(self, box: Box, values: Array) -> None:
        # Plain writes report a full disk as an error, where a mapped file would kill the process.
        strides = np.cumprod([self.dtype.itemsize, *self.shape[:0:-1]])[::-1]
        corner = self._offset + sum(
            int(part.start * step) for part, step in zip(box, strides, strict=True)
        )
        outer = max(
            (axis for axis in range(self.ndim) if values.shape[axis] < self.shape[axis]), default=0
        )
        values = np.ascontiguousarray(values, self.dtype)
        with self._path.open("r+b") as file:
            for index in np.ndindex(values.shape[:outer]):
                file.seek(corner + int(np.dot(index, strides[:outer])))
                file.write(values[index].data)
