"""Drawing training patches from a sample of images."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_scs.core.blocks import Array
from napari_scs.noise.spectrum import Spectrum


@dataclass(frozen=True)
class Training:
    """Planes of one component of one image, with NaN where they are not to be used."""

    planes: Sequence[Array]
    # None for clean planes.
    noise: Spectrum | None


class PatchPool:
    """Every square of some planes that has no NaN."""

    def __init__(self, planes: Sequence[Array], size: int) -> None:
        self.size = size
        self._planes, self._corners = [], []
        for plane in planes:
            if min(plane.shape) < size:
                continue
            missing = np.isnan(plane)
            height, width = (side - size + 1 for side in missing.shape)
            if missing.any():
                missing = ndimage.maximum_filter(missing, size, origin=-(size // 2))
            self._planes.append(plane)
            self._corners.append(np.flatnonzero(~missing[:height, :width]).astype(np.int32))
        self._starts = np.cumsum([0] + [len(corners) for corners in self._corners])

    def __len__(self) -> int:
        return int(self._starts[-1])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return squares in random order, all different if there are that many."""
        picks = rng.choice(len(self), count, replace=count > len(self))
        owners = np.searchsorted(self._starts, picks, side="right") - 1
        squares = np.empty((count, self.size, self.size), np.float32)
        for owner in np.unique(owners):
            view = sliding_window_view(self._planes[owner], (self.size,) * 2)
            picked = owners == owner
            corners = self._corners[owner][picks[picked] - self._starts[owner]]
            squares[picked] = view[np.divmod(corners, view.shape[1])]
        return squares
