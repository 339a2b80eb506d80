"""Uncompressed pixels inside a file."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_scs.atomic import start_flush
from napari_scs.core.blocks import Array
from napari_scs.io.stamps import Stamp
from napari_scs.tiling.axes import Box, box_shape
from napari_scs.tiling.sources import ComputedArray

# Clusters often cap a job's address space, which a mapped file counts against.
_MOST_MAPPED_BYTES = 1 << 26


def _strides(shape: tuple[int, ...], dtype: np.dtype[Any]) -> list[int]:
    return [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]


def _write_at(file: IO[bytes], start: int, content: memoryview) -> None:
    """Write with one call to the system if it can: a tile has a thousand rows."""
    while content:
        if hasattr(os, "pwrite"):
            written = os.pwrite(file.fileno(), content, start)
        else:
            file.seek(start)
            written = file.write(content)
        start, content = start + written, content[written:]


class RawArray(ComputedArray):
    """An uncompressed array inside a file. Only a part is mapped, and only while it is read."""

    def __init__(self, stamp: Stamp, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        super().__init__(shape, np.dtype(dtype).newbyteorder("="))
        self._stamp, self._offset, self._stored = stamp, offset, np.dtype(dtype)
        if (end := offset + self.size * self.dtype.itemsize) > stamp.size:
            raise ValueError(f"it is cut short: it has {stamp.size:,} of {end:,} bytes")

    def read_box(self, box: Box) -> Array:
        result = np.empty(box_shape(box), self.dtype)
        strides = _strides(self.shape, self.dtype)
        corner = sum(int(part.start) * step for part, step in zip(box, strides, strict=True))
        with self._stamp.unchanged(), self._stamp.path.open("rb") as file:
            if result.size:
                self._copy(file, self._offset + corner, strides, result)
        return result

    def _copy(self, file: IO[bytes], start: int, strides: list[int], result: Array) -> None:
        spans = [(length - 1) * step for length, step in zip(result.shape, strides, strict=True)]
        if (size := sum(spans) + self.dtype.itemsize) <= _MOST_MAPPED_BYTES:
            mapped = np.memmap(file, np.uint8, "r", start, size)
            result[...] = np.ndarray(result.shape, self._stored, mapped, strides=strides)
            return
        axis = next(axis for axis, span in enumerate(spans) if span)
        half = result.shape[axis] // 2
        first, second = np.split(result, [half], axis)
        self._copy(file, start, strides, first)
        self._copy(file, start + half * strides[axis], strides, second)


@dataclass(frozen=True)
class RawTarget:
    """The room for an uncompressed array inside a file, to be filled in any order."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __setitem__(self, box: Box, values: Array) -> None:
        # Plain writes report a full disk as an error, where a mapped file would kill the process.
        strides = _strides(self.shape, self.dtype)
        corner = self.offset + sum(
            int(part.start * step) for part, step in zip(box, strides, strict=True)
        )
        outer = max(
            (axis for axis, length in enumerate(self.shape) if values.shape[axis] < length),
            default=0,
        )
        starts = np.array([corner], np.int64)
        for length, step in zip(values.shape[:outer], strides, strict=False):
            starts = np.add.outer(starts, np.arange(length, dtype=np.int64) * step).ravel()
        runs = np.ascontiguousarray(values, self.dtype).reshape(len(starts), -1)
        with self.path.open("r+b", buffering=0) as file:
            for start, run in zip(starts.tolist(), runs.view(np.uint8), strict=True):
                _write_at(file, start, run.data)
            if box[outer].stop == self.shape[outer]:
                # These rows are likely to be complete.
                first = int(starts[0]) - box[outer].start * strides[outer]
                start_flush(file, first, int(starts[-1]) + runs[0].nbytes - first)
