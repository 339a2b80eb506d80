"""The bounded sample of each channel, from which all that is global is settled."""

import math
from dataclasses import dataclass, field

from napari_scs.core.blocks import Array
from napari_scs.estimation.layout import Layout
from napari_scs.noise.model import NoiseModel
from napari_scs.outliers.screen import Screen
from napari_scs.parallel.progress import Progress
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import read_sample, sample_boxes
from napari_scs.tiling.sources import Source

SAMPLE_PIXELS, _GLIMPSE_PIXELS = 1 << 19, 1 << 17
# The samples of so many channels stay in memory between the estimate and the set-up.
KEPT_CHANNELS = 4


@dataclass(frozen=True)
class Samples:
    source: Source
    axes: Axes
    missing: Source | None
    # Says which guesses about the image may be made.
    settings: DenoiseSettings = field(default_factory=DenoiseSettings)
    # The model that the settings give or name.
    noise: NoiseModel | None = None
    _blocks: dict[int, list[Array]] = field(default_factory=dict)
    _screens: dict[int, Screen] = field(default_factory=dict)
    _layouts: dict[int, Layout] = field(default_factory=dict)
    _rough_screens: dict[int, Screen] = field(default_factory=dict)

    @property
    def _pixels(self) -> int:
        """With sigma given, the default method needs only a glimpse of a large grey image."""
        settings, axes = self.settings, self.axes
        is_default = settings.method in (None, "context") and settings.basis is None
        is_large = math.prod(axes.shape) > SAMPLE_PIXELS * axes.channels and axes.colour is None
        is_enough = settings.sigma is not None and is_default and is_large and not settings.impulses
        return _GLIMPSE_PIXELS if is_enough else SAMPLE_PIXELS

    def blocks(self, channel: int, progress: Progress | None) -> list[Array]:
        """Return float blocks of single planes, with NaN where pixels are missing."""
        if (blocks := self._blocks.get(channel)) is None:
            boxes = sample_boxes(self.axes, channel, self._pixels)
            blocks = read_sample(self.source, self.axes, boxes, self.missing, progress)
            if channel < KEPT_CHANNELS:
                self._blocks[channel] = blocks
        return blocks

    def screen(self, channel: int, progress: Progress | None) -> Screen:
        """Return a channel's test for outliers and padding, which knows no noise yet."""
        if channel not in self._screens:
            self._screens[channel] = Screen.of(
                self.blocks(channel, progress),
                integers=self.source.dtype.kind in "iu",
                outliers=bool(self.settings.outliers),
                padding=bool(self.settings.padding),
                fill=bool(self.settings.impulses),
            )
        return self._screens[channel]

    def rough_screen(self, channel: int, progress: Progress | None) -> Screen:
        """Return the test that serves until the noise is estimated."""
        if channel not in self._rough_screens:
            blocks = self.blocks(channel, progress)
            self._rough_screens[channel] = self.screen(channel, None).for_sample(blocks)
        return self._rough_screens[channel]

    def layout(self, channel: int, screened: list[Array], *, waves: bool = False) -> Layout:
        """Return what a channel is made of, given its blocks without outliers."""
        if channel not in self._layouts:
            self._layouts[channel] = Layout.of(screened, self.settings.stains, self.settings.mosaic)
        if waves:
            self._layouts[channel] = self._layouts[channel].with_waves(screened)
        return self._layouts[channel]
