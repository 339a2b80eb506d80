"""Planning the denoising of one channel: what its pixels are, and how their noise is met."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array, Denoiser, Floats
from napari_scs.core.statistics import typical_intensity
from napari_scs.core.transforms import dct_matrix
from napari_scs.denoising.channel import BlockDenoiser, ChannelDenoiser
from napari_scs.denoising.depth import AcrossDepth
from napari_scs.denoising.mosaic import MosaicDenoiser, packed
from napari_scs.denoising.stains import StainDenoiser
from napari_scs.denoising.task import DenoisingTask
from napari_scs.denoising.waves import WaveDenoiser, without_waves
from napari_scs.estimation.layout import Layout
from napari_scs.noise.channel import ChannelNoise, NoiseWarning
from napari_scs.noise.map import NoiseMapper, working_units
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.noise.stains import colour_name
from napari_scs.noise.sums import dct_variances, of_sum, spectra_under
from napari_scs.notes import warn
from napari_scs.planning.series import Stack, plan_series
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import RestoreMethod

# Reads blocks of consecutive planes, with NaN where pixels are missing.
Runs: TypeAlias = Callable[[], list[Array]]

_NO_WAVES = np.empty((0, 2))
_MOSAIC = (
    "The image is a Bayer mosaic: its colours were kept apart, and it stays one. If it is none, "
    "use mosaic=False (--no-mosaic)."
)
_EMPTIED = (
    "The image looks like {} fluorescence saved as JPEG, so what JPEG had spread to the other "
    "colours was removed. If they hold a faint stain, use stains=False (--no-stains), or "
    "treat the colours as channels."
)


@dataclass(frozen=True, eq=False)
class ChannelPart:
    """What is denoised by itself: a stain, a packed mosaic, or the whole of a channel."""

    noise: ChannelNoise
    blocks: list[Array]
    # The frequencies of the regular patterns that are kept out of denoising.
    waves: Array
    # Whether the denoiser takes a map of the noise. If not, the noise is made even for it.
    uses_map: bool

    @classmethod
    def all_of(
        cls, noise: ChannelNoise, layout: Layout, blocks: list[Array], *, uses_map: bool
    ) -> list["ChannelPart"]:
        noises = [noise.of_stain(c) for c in layout.stains.colours] if layout.stains else [noise]
        is_sought = uses_map and any(part.measured for part in noises)
        waves = layout.with_waves(blocks).waves if is_sought else [_NO_WAVES] * len(noises)
        parts = zip(noises, _split(layout, blocks), waves, strict=True)
        return [cls(*part, uses_map) for part in parts]

    @property
    def colours(self) -> int:
        return self.blocks[0].shape[1]

    @cached_property
    def anchor(self) -> float:
        return typical_intensity(self.blocks)

    def units(
        self, noise: ChannelNoise, strength: float = 1
    ) -> tuple[Stabiliser, NoiseMapper | None]:
        """Return what brings pixels to a denoiser's units, and the map of any uneven noise."""
        if not self.uses_map or noise.is_plain:
            return Stabiliser.for_noise(noise, self.colours, self.anchor, strength), None
        return working_units(noise, self.colours, self.anchor, strength)

    def components(self, stabiliser: Stabiliser) -> list[Floats]:
        """Return the blocks as the denoiser meets them."""
        blocks = (without_waves(b, self.waves) if len(self.waves) else b for b in self.blocks)
        return [to_components(stabiliser.stabilise(block)) for block in blocks]


def _split(layout: Layout, blocks: list[Array]) -> list[list[Array]]:
    if stains := layout.stains:
        return [stains.one(at, blocks) for at in range(len(stains.colours))]
    return [list(map(packed, blocks)) if layout.mosaic else blocks]


@dataclass(frozen=True)
class ChannelPlanner:
    method: RestoreMethod[DenoisingTask, Denoiser]
    settings: DenoiseSettings
    basis: Basis | None
    # The image's length in depth.
    planes: int
    # The window along a second depth axis, if its planes are used together.
    stack: Stack | None = None

    def plan(
        self, noise: ChannelNoise, layout: Layout, sample: list[Array], runs: Runs
    ) -> BlockDenoiser | None:
        """Return ``None`` if there is nothing to remove."""
        settings, (strength,) = self.settings, self.settings.strengths
        if not strength or noise.is_silent:
            return None
        parts = ChannelPart.all_of(noise, layout, sample, uses_map=self.method.uses_map(self.basis))
        denoisers = tuple(map(self._denoiser, parts, _split(layout, runs())))
        if stains := layout.stains:
            if stains.leak:
                warn(NoiseWarning(_EMPTIED.format(colour_name(tuple(stains.lit * 1.0)))))
            return StainDenoiser(stains, denoisers, float(strength))
        if layout.mosaic and settings.mosaic is None:
            warn(NoiseWarning(_MOSAIC))
        return MosaicDenoiser(denoisers[0]) if layout.mosaic and denoisers[0] else denoisers[0]

    def _denoiser(self, part: ChannelPart, runs: list[Array]) -> BlockDenoiser | None:
        if (noise := part.noise).is_silent:
            return None
        if self.planes > 1:
            set_up = partial(self._set_up, replace(part, waves=_NO_WAVES))
            return plan_series(
                noise, runs, set_up, self.settings, self.planes, part.anchor, self.stack
            )
        denoiser = self._set_up(part, noise, 1)
        return WaveDenoiser(denoiser, part.waves) if len(part.waves) else denoiser

    def _set_up(self, part: ChannelPart, noise: ChannelNoise, planes: int) -> ChannelDenoiser:
        """Return the denoiser of one plane, or of one window of several."""
        stabiliser, mapper = part.units(noise, float(self.settings.strengths[0]))
        colours, sample = part.colours, partial(part.components, stabiliser)
        spectra = noise.for_components(colours)[1]
        task = DenoisingTask(self.settings, self.basis, spectra, planes, sample, mapper)
        if planes == 1:
            return ChannelDenoiser(stabiliser, self.method(task))
        if not self.method.uses_depth:
            deviations = np.sqrt(dct_variances(noise, planes))
            return ChannelDenoiser(stabiliser, AcrossDepth(self.method(task), deviations))
        if noise.series and (noise.series.correlation or noise.series.pattern):
            sums = (of_sum(noise, row) for row in dct_matrix(planes))
            task = replace(task, across_depth=tuple(spectra_under(s, noise, colours) for s in sums))
        return ChannelDenoiser(stabiliser, self.method(task))
