"""Denoisers that treat each sliding window of each component on its own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Floats, Position, Region, crop
from napari_scs.core.patches import PatchGrid, map_patches, remove_means


@dataclass(frozen=True, eq=False)
class Patchwise:
    size: int
    stride: int
    # For each component: takes mean-free patches, and returns the noise in them.
    find_noise: tuple[Callable[[Floats], Floats], ...]

    @property
    def halo(self) -> Position:
        return 0, self.size - 1, self.size - 1

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        grid = PatchGrid.covering(block.shape[2:], self.size, self.stride, origin[1:])
        result = np.empty_like(block)
        for plane, component in np.ndindex(block.shape[:2]):

            def transform(patches: Floats, component: int = component) -> Floats:
                remove_means(patches)
                return self.find_noise[component](patches)

            noisy = block[plane, component]
            result[plane, component] = noisy - map_patches(transform, noisy, grid)
        return crop(result, keep)
