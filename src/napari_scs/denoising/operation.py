"""Denoising as an operation on tiles."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Position, crop, store
from napari_scs.denoising.channel import BlockDenoiser, widest_halo
from napari_scs.denoising.planes import Planes
from napari_scs.tiling.axes import Axes, Box, within
from napari_scs.tiling.sources import Source, read


@dataclass(frozen=True, eq=False)
class Denoising:
    axes: Axes
    # By channel; None where there is nothing to remove.
    plans: tuple[BlockDenoiser | None, ...]
    # The share of what was removed that is put back.
    grain: float = 0.0
    # With a depth axis only: long averages and hot pixels read more than the window.
    source: Source | None = None

    @property
    def halo(self) -> Position:
        return widest_halo(self.plans)

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes, inside = self.axes, within(wanted, held)
        if plan := self.plans[axes.channel_of(wanted)]:
            block, planes = axes.block(window), self._planes(window, held)
            keep = axes.region(inside)
            denoised = plan(block, axes.origin(held), keep, planes)
            if self.grain:
                denoised += self.grain * (crop(block, keep) - denoised)
            store(denoised, axes.block(result))
        else:
            block = axes.block(window[inside])
            store(np.where(np.isinf(block), np.nan, block), axes.block(result))
        if axes.colour is not None:
            store(window[inside][..., 3:], result[..., 3:])

    def _planes(self, window: Array, held: Box) -> Planes:
        axes = self.axes
        at_hand, *area = axes.region(held)

        def block(first: int, end: int) -> Array:
            box = axes.with_region(held, (slice(first, end), *area))
            if self.source is None or at_hand.start <= first < end <= at_hand.stop:
                return axes.block(window[within(box, held)])
            return axes.block(read(self.source, box))

        return Planes(
            block, (axes.place(held), *((part.start, part.stop) for part in area)), axes.extent[0]
        )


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
