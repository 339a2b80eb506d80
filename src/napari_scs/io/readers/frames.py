"""Lazy arrays of files that are read a frame at a time."""

import threading
import weakref
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.stamps import Stamp
from napari_scs.tiling.axes import Box, box_shape
from napari_scs.tiling.sources import ComputedArray
from napari_scs.tiling.views import part


class FramedArray(ComputedArray):
    """An array whose leading axes count frames."""

    def __init__(self, leading: tuple[int, ...], frame: tuple[int, ...], dtype: Any) -> None:
        super().__init__((*leading, *frame), dtype)
        self._leading = leading

    @abstractmethod
    def read_frame(self, number: int, box: Box) -> Array:
        """Return a box of a frame. Frames are numbered in C order."""

    def read_box(self, box: Box) -> Array:
        outer, inner = box[: len(self._leading)], box[len(self._leading) :]
        result = np.empty(box_shape(box), self.dtype)
        frames = result.reshape(-1, *box_shape(inner))
        for at, index in enumerate(product(*(range(span.start, span.stop) for span in outer))):
            number = int(np.ravel_multi_index(index, self._leading)) if index else 0
            frames[at] = self.read_frame(number, inner)
        return result


def squeezed(data: Any, axes: str) -> tuple[Any, str]:
    """Drop the axes of length 1, other than those of the plane."""
    single = [a for a, length in enumerate(data.shape) if length == 1 and axes[a] not in "YX"]
    kept = "".join(letter for axis, letter in enumerate(axes) if axis not in single)
    return part(data, dict.fromkeys(single, 0)) if single else data, kept


class SharedFile:
    """A library's reader of a file. It is opened when it is first needed, in each process anew."""

    def __init__(self, stamp: Stamp, opener: Callable[[Path], Any]) -> None:
        self.stamp, self._opener = stamp, opener
        self._reader: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedFile, (self.stamp, self._opener)

    @contextmanager
    def reading(self) -> Iterator[Any]:
        with self._lock, self.stamp.unchanged():
            if self._reader is None:
                self._reader = self._opener(self.stamp.path)
                weakref.finalize(self, self._reader.close)
            yield self._reader
