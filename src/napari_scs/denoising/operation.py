"""Denoising as an operation on tiles."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Position, store
from napari_scs.denoising.plan import BlockPlan, widest_halo
from napari_scs.tiling.axes import Axes, Box, within


@dataclass(frozen=True, eq=False)
class Denoising:
    axes: Axes
    # By channel; None where there is nothing to remove.
    plans: tuple[BlockPlan | None, ...]

    @property
    def halo(self) -> Position:
        return widest_halo(self.plans)

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes, inside = self.axes, within(wanted, held)
        if plan := self.plans[axes.channel_of(wanted)]:
            store(
                plan(axes.block(window), axes.origin(held), axes.region(inside)), axes.block(result)
            )
        else:
            block = axes.block(window[inside])
            store(np.where(np.isinf(block), np.nan, block), axes.block(result))
        if axes.colour is not None:
            store(window[inside][..., 3:], result[..., 3:])
