"""Denoising along one depth axis or two, as an operation on tiles."""

from dataclasses import dataclass, replace

import numpy as np

from napari_scs.core.blocks import Array, Position, Region
from napari_scs.denoising.depth import Windows
from napari_scs.denoising.operation import write_block
from napari_scs.denoising.series.following import Following
from napari_scs.series.frames import Frames
from napari_scs.tiling.axes import Axes, Box, within
from napari_scs.tiling.sources import Source, read


@dataclass(frozen=True, eq=False)
class SeriesDenoising:
    """It reads all it needs from its source, since where that lies depends on the motion."""

    source: Source
    axes: Axes
    channels: tuple[Following | None, ...]
    grain: float
    # How many planes apart, at most, the windows along a second depth axis start.
    stack_step: int
    # Where the motion and the cuts are measured, if not in the source itself.
    guide: Source | None = None

    def on(self, source: Source) -> "SeriesDenoising":
        """Return the same operation for slightly different pixels, along the same motion."""
        channels = tuple(channel and channel.for_other_pixels() for channel in self.channels)
        guide = self.source if self.guide is None else self.guide
        return replace(self, source=source, channels=channels, guide=guide)

    @property
    def halo(self) -> Position:
        return 0, 0, 0

    @property
    def joined_axis(self) -> int | None:
        return self.axes.stack

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        axes, stack = self.axes, self.axes.stack
        channel, parts = self.channels[axes.channel_of(wanted)], list(axes.split(wanted))

        denoised: Array | list[None]
        if channel is None:
            denoised = [None] * len(parts)
        elif stack is None or channel.layers == 1:
            denoised = np.array([self._layers(channel, part)[0] for part in parts])
        else:

            def run(start: int, part: slice) -> Array:
                box = *wanted[:stack], slice(start, start + channel.layers), *wanted[stack + 1 :]
                return self._layers(channel, box)[part]

            windows = Windows.evenly(axes.shape[stack], self.stack_step)
            denoised = windows.blend(wanted[stack].start, wanted[stack].stop, run)
        for part, block in zip(parts, denoised, strict=True):
            write_block(
                axes, window[within(part, held)], block, self.grain, result[within(part, wanted)]
            )

    def _layers(self, channel: Following, wanted: Box) -> Array:
        """Return a block for each plane that a box has along the second depth axis."""
        frames = self._frames(self.source, wanted)
        guide = frames if self.guide is None else self._frames(self.guide, wanted)
        if self.guide is not None:
            frames = replace(frames, key=(frames.key, "other pixels"))
        found = channel(frames, guide, self.axes.region(wanted))
        return found.reshape(len(found), channel.layers, -1, *found.shape[2:]).swapaxes(0, 1)

    def _frames(self, source: Source, wanted: Box) -> Frames:
        axes = self.axes

        def components(region: Region) -> Array:
            box = axes.with_region(wanted, region)
            pixels = read(source, box)
            blocks = [axes.block(pixels[within(part, box)]) for part in axes.split(box)]
            return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)

        return Frames(components, axes.extent, axes.place(wanted))
