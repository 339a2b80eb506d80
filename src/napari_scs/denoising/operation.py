"""Denoising as an operation on tiles."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Position, store
from napari_scs.denoising.channel import BlockDenoiser, Planes, widest_halo
from napari_scs.tiling.axes import Axes, Box, within


@dataclass(frozen=True, eq=False)
class Denoising:
    """Each plane by itself."""

    axes: Axes
    # By channel; None where there is nothing to remove.
    denoisers: tuple[BlockDenoiser | None, ...]
    # The share of what was removed that is put back.
    grain: float = 0.0

    @property
    def halo(self) -> Position:
        return widest_halo(self.denoisers)

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes, inside, denoised = self.axes, within(wanted, held), None
        if denoiser := self.denoisers[axes.channel_of(wanted)]:
            block = axes.block(window)
            planes = Planes(lambda first, end: block, None)
            denoised = denoiser(block, axes.origin(held), axes.region(inside), planes)
        write_block(axes, window[inside], denoised, self.grain, result)


def write_block(
    axes: Axes, raw: Array, denoised: Array | None, grain: float, result: Array
) -> None:
    """Store a block in a part of the result, given the same part of the image."""
    block = axes.block(raw)
    if denoised is None:
        denoised = np.where(np.isinf(block), np.nan, block)
    elif grain:
        denoised += grain * (block - denoised)
    store(denoised, axes.block(result))
    if axes.colour is not None:
        store(raw[..., 3:], result[..., 3:])
