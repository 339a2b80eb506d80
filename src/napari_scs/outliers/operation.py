"""Setting outliers and padding aside while an operation runs, and putting them back."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Mask, Position, store, working_dtype
from napari_scs.denoising.channel import widened
from napari_scs.outliers.screen import REACH, Screen
from napari_scs.outliers.stuck import StuckPixels, mend
from napari_scs.tiling.axes import Axes, Box, within
from napari_scs.tiling.job import Operation
from napari_scs.tiling.sources import ComputedArray, Source, read

_HALO = 0, REACH, REACH


@dataclass(frozen=True)
class FindingOutliers:
    """Writes the mask of the outliers."""

    axes: Axes
    screens: tuple[Screen, ...]

    @property
    def halo(self) -> Position:
        return _HALO

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        found = np.zeros(window.shape, bool)
        screen = self.screens[self.axes.channel_of(wanted)]
        self.axes.block(found)[:] = screen(self.axes.block(window)).outliers
        result[...] = found[within(wanted, held)]


@dataclass(frozen=True, eq=False)
class Screening:
    """What stands between an image and its denoiser."""

    axes: Axes
    # By channel.
    screens: tuple[Screen, ...]
    # The user's mask. Values under it never matter.
    missing: Source | None
    stuck: tuple[StuckPixels | None, ...] = ()
    # The image with masked pixels and outliers filled, and whether the outliers take that fill.
    filled: Source | None = None
    fills_outliers: bool = False

    def __call__(self, window: Array, held: Box, wanted: Box) -> tuple[Array, Mask]:
        """Return a box with NaN for the pixels that are set aside, and the mask of those."""
        axes, inside = self.axes, within(wanted, held)
        aside, to_fill, mends = np.zeros(window.shape, bool), np.zeros(window.shape, bool), []
        if self.missing is not None and (masked := read(self.missing, held)).any():
            for part in axes.split(held):
                axes.block(to_fill[within(part, held)])[:] = axes.block(masked[within(part, held)])
            window = np.where(to_fill, np.nan, window.astype(working_dtype(window.dtype)))
        for part in axes.split(held):
            at, channel = within(part, held), axes.channel_of(part)
            outliers, padding, _ = self.screens[channel](axes.block(window[at]))
            if self.stuck and (search := self.stuck[channel]):
                stuck = search(part)
                outliers &= ~stuck
                mends.append((at, stuck, 2 if search.noise.mosaic else 1))
            axes.block(aside[at])[:] = padding
            axes.block((to_fill if self.fills_outliers else aside)[at])[:] |= outliers
        if not (mends or aside.any() or to_fill.any()):
            return window[inside], aside[inside]
        pixels = window.astype(working_dtype(window.dtype))
        pixels[aside] = np.nan
        for at, stuck, step in mends:
            mend(axes.block(pixels[at]), stuck, step)
        pixels, to_fill = pixels[inside], to_fill[inside]
        if self.filled is not None and to_fill.any():
            pixels[to_fill] = read(self.filled, wanted)[to_fill]
        return pixels, aside[inside]


class Screened(ComputedArray):
    """An image as its denoiser sees it."""

    def __init__(self, source: Source, screening: Screening) -> None:
        super().__init__(source.shape, working_dtype(source.dtype))
        self._source, self._screening = source, screening

    def read_box(self, box: Box) -> Array:
        held = self._screening.axes.grown(box, _HALO)
        pixels, _ = self._screening(read(self._source, held), held, box)
        return pixels.astype(self.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class SettingAside:
    """Runs an operation on screened pixels. Those that were set aside come back as they were."""

    operation: Operation
    screening: Screening

    @property
    def halo(self) -> Position:
        return widened(self.operation.halo, REACH)

    @property
    def joined_axis(self) -> int | None:
        return getattr(self.operation, "joined_axis", None)

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        needed = self.screening.axes.grown(wanted, self.operation.halo)
        pixels, aside = self.screening(window, held, needed)
        self.operation(pixels, needed, wanted, result)
        if (aside := aside[within(wanted, needed)]).any():
            recorded = np.empty(aside.sum(), result.dtype)
            store(window[within(wanted, held)][aside], recorded)
            result[aside] = recorded
