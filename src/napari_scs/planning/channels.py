"""Planning the denoising of one channel: what its pixels are, and how their noise is met."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TypeAlias

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array, Denoiser, Floats
from napari_scs.core.statistics import typical_intensity
from napari_scs.denoising.depth import AcrossDepth, DepthWindows
from napari_scs.denoising.mosaic import MosaicPlan, packed
from napari_scs.denoising.plan import BlockPlan, ChannelPlan
from napari_scs.denoising.stains import StainPlan
from napari_scs.denoising.task import DenoisingTask
from napari_scs.noise.channel import ChannelNoise, NoiseWarning
from napari_scs.noise.map import working_units
from napari_scs.noise.mosaic import is_mosaic
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.noise.stains import Stains, colour_name, find_stains
from napari_scs.notes import warn
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import RestoreMethod

# Reads blocks of the channel, with NaN where pixels are missing.
Sample: TypeAlias = Callable[[], list[Array]]

# How many planes apart the windows along depth start.
_DEPTH_STEPS = {"fast": 6, "balanced": 4, "best": 2}
# On real cameras, the estimate of correlated noise falls short by about this factor.
_CORRELATED_STRENGTH = 1.12
_MOSAIC = "The image is a Bayer mosaic: its colours were kept apart, and it stays one."
_EMPTIED = (
    "The image looks like {} fluorescence saved as JPEG, so what JPEG had spread to the other "
    "colours was removed. If they hold a faint stain, treat the colours as channels."
)


@dataclass(frozen=True)
class ChannelPlanner:
    method: RestoreMethod[DenoisingTask, Denoiser]
    settings: DenoiseSettings
    basis: Basis | None
    # The image's length in depth.
    planes: int

    def plan(self, noise: ChannelNoise, glimpse: Sample, sample: Sample) -> BlockPlan | None:
        """Return ``None`` if there is nothing to remove. A glimpse is one block of the sample.

        Stains and mosaics are found in the image, whatever the noise model was made from.
        """
        if not self.settings.strength or noise.is_silent:
            return None
        blocks, sample = glimpse(), cache(sample)
        if blocks[0].shape[1] == 3 and (stains := find_stains(sample())):
            if stains.leak:
                warn(NoiseWarning(_EMPTIED.format(colour_name(tuple(stains.lit * 1.0)))))
            plans = (self._stain(stains, at, noise, sample) for at in range(len(stains.colours)))
            return StainPlan(stains, tuple(plans), float(self.settings.strength))
        if is_mosaic(sample() if noise.mosaic else blocks):
            warn(NoiseWarning(_MOSAIC))
            inner = self._colours(noise, [packed(blocks[0])], lambda: list(map(packed, sample())))
            return inner and MosaicPlan(inner)
        return self._colours(noise, blocks, sample)

    def _stain(
        self, stains: Stains, index: int, noise: ChannelNoise, sample: Sample
    ) -> BlockPlan | None:
        blocks = stains.one(index, sample())
        return self._colours(noise.of_stain(stains.colours[index]), blocks, lambda: blocks)

    def _colours(
        self, noise: ChannelNoise, blocks: list[Array], sample: Sample
    ) -> BlockPlan | None:
        if noise.is_silent:
            return None
        colours, anchor = blocks[0].shape[1], typical_intensity(blocks)
        strength, mapper = float(self.settings.strength), None
        if self.method.uses_map(self.basis) and not noise.is_plain:
            if noise.drift is not None and not noise.spectra[0].is_nearly_white:
                strength *= _CORRELATED_STRENGTH
            stabiliser, mapper = working_units(noise, colours, anchor, strength)
        else:
            stabiliser = Stabiliser.for_noise(noise, colours, anchor, strength)

        def stable() -> list[Floats]:
            return [to_components(stabiliser.stabilise(block)) for block in sample()]

        spectra = noise.for_components(colours)[1]
        inner = self.method(
            DenoisingTask(self.settings, self.basis, spectra, self.planes, stable, mapper)
        )
        if self.planes > 1:
            inner = inner if self.method.uses_depth else AcrossDepth(inner)
            inner = DepthWindows(inner, self.planes, _DEPTH_STEPS[self.settings.quality])
        return ChannelPlan(stabiliser, inner)
