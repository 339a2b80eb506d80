"""Denoising along one depth axis or two, as an operation on tiles."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from napari_scs.core.blocks import Array, Position, Region
from napari_scs.denoising.channel import widest_halo
from napari_scs.denoising.depth import Windows
from napari_scs.denoising.operation import write_block
from napari_scs.denoising.series.following import Following
from napari_scs.series.frames import Frames
from napari_scs.tiling.axes import Axes, Box, overlap, within
from napari_scs.tiling.sources import Source, read

_Read: TypeAlias = Callable[[Box], Array]


@dataclass(frozen=True, eq=False)
class SeriesDenoising:
    """It reads beyond its window, for long averages and motion."""

    source: Source
    axes: Axes
    channels: tuple[Following | None, ...]
    grain: float
    # How many planes apart the windows along a second depth axis start.
    stack_step: int

    @property
    def halo(self) -> Position:
        return widest_halo(channel.denoiser for channel in self.channels if channel)

    @property
    def joined_axis(self) -> int | None:
        return self.axes.stack

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes, stack = self.axes, self.axes.stack
        channel, parts = self.channels[axes.channel_of(wanted)], list(axes.split(wanted))

        def piece(box: Box) -> Array:
            at_hand = overlap(box, held) == box
            return window[within(box, held)] if at_hand else read(self.source, box)

        denoised: Array | list[None]
        if channel is None:
            denoised = [None] * len(parts)
        elif stack is None or channel.layers == 1:
            denoised = np.array([self._layers(channel, piece, part)[0] for part in parts])
        else:

            def run(start: int, part: slice) -> Array:
                box = *wanted[:stack], slice(start, start + channel.layers), *wanted[stack + 1 :]
                return self._layers(channel, piece, box)[part]

            windows = Windows(axes.shape[stack], self.stack_step)
            denoised = windows.blend(wanted[stack].start, wanted[stack].stop, run)
        for part, block in zip(parts, denoised, strict=True):
            write_block(axes, piece(part), block, self.grain, result[within(part, wanted)])

    def _layers(self, channel: Following, piece: _Read, wanted: Box) -> Array:
        """Return a block for each plane that a box has along the second depth axis."""
        axes = self.axes

        def components(region: Region) -> Array:
            box = axes.with_region(wanted, region)
            pixels = piece(box)
            blocks = [axes.block(pixels[within(part, box)]) for part in axes.split(box)]
            return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)

        found = channel(Frames(components, axes.extent, axes.place(wanted)), axes.region(wanted))
        return found.reshape(len(found), channel.layers, -1, *found.shape[2:]).swapaxes(0, 1)
