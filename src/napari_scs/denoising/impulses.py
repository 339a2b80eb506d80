"""Finding impulses as an operation on tiles."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Position, crop
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.impulses import REACH, Extremes, outliers, salt_and_pepper
from napari_scs.tiling.axes import Axes, Box, within


@dataclass(frozen=True)
class ImpulseLimits:
    """What sets an impulse apart in one channel."""

    extremes: Extremes
    curves: tuple[VarianceCurve, ...]
    least_deviation: float


@dataclass(frozen=True)
class FindingImpulses:
    axes: Axes
    channels: tuple[ImpulseLimits, ...]

    @property
    def halo(self) -> Position:
        return 0, REACH, REACH

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        own, block = self.channels[self.axes.channel_of(wanted)], self.axes.block(window)
        found = np.empty(block.shape, bool)
        for at in np.ndindex(block.shape[:2]):
            plane, curve = block[at].astype(float), own.curves[at[1]]
            # The brighter of the pixel and its surroundings: photon counts have a long upper tail.
            level = np.maximum(plane, ndimage.median_filter(plane, 3)) if curve.gain else plane
            deviations = np.maximum(
                np.sqrt(curve(np.where(np.isfinite(level), level, 0))), own.least_deviation
            )
            found[at] = salt_and_pepper(plane, own.extremes) | outliers(plane, deviations)
        result[...] = False
        self.axes.block(result)[:] = crop(found, self.axes.region(within(wanted, held)))
