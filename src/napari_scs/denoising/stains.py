"""Denoising RGB that holds one or two stains: each as a grey image of its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop, working_dtype
from napari_scs.denoising.channel import BlockDenoiser, Planes, widest_halo
from napari_scs.noise.stains import Stains

# JPEG spreads a stain's detail over its blocks of 8 pixels.
_LEAK_SIDE = 9
# Over 3 x 3 pixels, what it spreads stays below this many times that detail.
_LEAK_LIMIT = 2.2
# A pixel above this share of the stain's range is a label or a scale bar, however thin.
_LABEL = 0.4
# Its rounding, as a share of the stain's range.
_LEAK_ROUNDING = 0.01


@dataclass(frozen=True, eq=False)
class StainDenoiser:
    stains: Stains
    # By stain; None where there is nothing to remove.
    plans: tuple[BlockDenoiser | None, ...]
    strength: float

    @property
    def halo(self) -> Position:
        return widest_halo(self.plans)

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        values = block.astype(working_dtype(block.dtype))
        values[np.isinf(values)] = np.nan
        result = crop(values, keep).copy()
        for index, (colour, plan) in enumerate(zip(self.stains.colours, self.plans, strict=True)):
            if plan is None:
                continue
            stain, stain_planes = (
                self._stain(index, values),
                planes.through(partial(self._stain, index)),
            )
            removed = np.nan_to_num(crop(stain, keep) - plan(stain, origin, keep, stain_planes))[
                :, 0
            ]
            for at in np.flatnonzero(colour):
                result[:, at] -= colour[at] * removed
        if self.stains.leak and any(self.plans):
            self._empty(values, keep, result, *self.stains.leak)
        return result

    def _stain(self, index: int, block: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return self.stains.one(index, [np.asarray(block, working_dtype(block.dtype))])[0]

    def _empty(self, block: Array, keep: Region, result: Array, black: float, span: float) -> None:
        """Take from the empty colours what JPEG has spread there, and leave anything else."""
        from scipy import ndimage

        def around(planes: Array, side: int = _LEAK_SIDE) -> Array:
            return ndimage.uniform_filter(planes, side, axes=(2, 3), output=float)

        starts = [max(part.start - 2 * _LEAK_SIDE, 0) for part in keep[1:]]
        pairs = list(zip(starts, keep[1:], strict=True))
        near = crop(
            block, (keep[0], *(slice(at, part.stop + 2 * _LEAK_SIDE) for at, part in pairs))
        )
        inside = slice(None), *(slice(part.start - at, part.stop - at) for at, part in pairs)
        near, lit = np.nan_to_num(near - black), self.stains.lit
        stain, others = near[:, lit].max(axis=1, keepdims=True), near[:, ~lit]
        detail = around(abs(stain - around(stain))) + _LEAK_ROUNDING * span
        real = (around(others, 3) > _LEAK_LIMIT * detail) | (others > _LABEL * span)
        real = ndimage.maximum_filter(real, 5, axes=(2, 3))
        result[:, ~lit] -= crop(np.where(real, 0, others), inside) * min(self.strength, 1)
