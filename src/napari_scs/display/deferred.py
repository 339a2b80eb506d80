"""An array for napari to slice, which fetches one box when it is at last turned into NumPy's."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.tiling.axes import Box


class Deferred:
    def __init__(self, fetch: Callable[[Box], Array], ranges: Sequence[range | int]) -> None:
        self._fetch, self._ranges = fetch, ranges
        self.shape = tuple(len(each) for each in ranges if isinstance(each, range))

    @classmethod
    def of(cls, fetch: Callable[[Box], Array], shape: Sequence[int]) -> "Deferred":
        return cls(fetch, [range(length) for length in shape])

    def __getitem__(self, key: Any) -> "Deferred":
        parts = iter(key if isinstance(key, tuple) else (key,))
        ranges = [r[next(parts, slice(None))] if isinstance(r, range) else r for r in self._ranges]
        return Deferred(self._fetch, ranges)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if 0 in self.shape:
            return np.empty(self.shape, dtype or np.float32)
        box = tuple(
            slice(r[0], r[-1] + 1) if isinstance(r, range) else slice(r, r + 1)
            for r in self._ranges
        )
        rest = tuple(slice(None, None, r.step) if isinstance(r, range) else 0 for r in self._ranges)
        return np.asarray(self._fetch(box)[rest], dtype)
