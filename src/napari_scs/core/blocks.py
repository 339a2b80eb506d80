"""The one array layout that every method works on, and what a denoiser has to offer.

A *block* has the axes ``(depth, component, y, x)``. Depth has length 1 unless neighbouring planes
are used together. There are three components for colour and one otherwise.
"""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float32]
Mask: TypeAlias = NDArray[np.bool_]

# Both are in the order (depth, y, x): components are never cut.
Position: TypeAlias = tuple[int, int, int]
Region: TypeAlias = tuple[slice, slice, slice]


def crop(block: Array, region: Region) -> Array:
    """Return a view of all components of a block inside a region."""
    depth, rows, columns = region
    return block[depth, :, rows, columns]


def whole(block: Array) -> Region:
    """Return the region that covers a block."""
    depth, _, height, width = block.shape
    return slice(0, depth), slice(0, height), slice(0, width)


class Autocovariance(Protocol):
    """The stationary noise of one component of a stabilised block."""

    def __call__(self, radius: int, /) -> Array:
        """Return the covariance at lags ``-radius..radius`` in y and x, with lag 0 in the middle."""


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
