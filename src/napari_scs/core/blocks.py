"""The one array layout that every method works on, and what a denoiser has to offer.

A *block* has the axes ``(depth, component, y, x)``. Depth has length 1 unless neighbouring planes
are used together. There are three components for colour and one otherwise.
"""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# float32 and bool. NumPy's stubs lose both in arithmetic, so only the names say it.
Floats: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]

# Both are in the order (depth, y, x): components are never cut.
Position: TypeAlias = tuple[int, int, int]
Region: TypeAlias = tuple[slice, ...]


def crop(block: Array, region: Region) -> Array:
    """Return a view of all components of a block inside a region."""
    depth, rows, columns = region
    return block[depth, :, rows, columns]


def whole(block: Array) -> Region:
    """Return the region that covers a block."""
    depth, _, height, width = block.shape
    return slice(0, depth), slice(0, height), slice(0, width)


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the float type that holds a pixel type's values: float32 where that is enough."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def store(values: Array, target: Array) -> None:
    """Copy floats to an array of any type. Integers are rounded and clipped, and NaN becomes 0."""
    if target.dtype.kind in "iu":
        limits = np.iinfo(target.dtype)
        values = np.rint(np.nan_to_num(values.astype(np.float64), nan=0))
        # The largest 64-bit integers have no float of their own, and would round out of range.
        values = values.clip(limits.min, min(limits.max, np.nextafter(limits.max + 1.0, 0)))
    elif target.dtype.itemsize < 4:
        values = values.clip(np.finfo(target.dtype).min, np.finfo(target.dtype).max)
    target[...] = values


class Autocovariance(Protocol):
    """The stationary noise of one component of a stabilised block."""

    def __call__(self, radius: int, /) -> Array:
        """Return the covariance at lags ``-radius..radius`` in y and x, centred on lag 0."""


class Denoiser(Protocol):
    """An immutable, picklable method, set up for one noise model."""

    @property
    def halo(self) -> Position:
        """How far from a pixel the input still matters."""

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        """Denoise a finite, stabilised block and return the part inside ``keep``.

        ``origin`` is where the block starts in the image: patch grids are anchored to the image, so
        the result does not depend on the tiling. The block reaches ``halo`` past ``keep``, except
        where the image ends; the method mirrors it there. ``keep`` is relative to the block.
        """
