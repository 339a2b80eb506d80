"""Planning the denoising of one channel: what its pixels are, and how their noise is met."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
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
from napari_scs.noise.channel import ChannelNoise, NoiseWarning
from napari_scs.noise.map import working_units
from napari_scs.noise.mosaic import is_mosaic
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.noise.stains import Stains, colour_name, find_stains
from napari_scs.noise.sums import dct_variances, of_sum, spectra_under
from napari_scs.notes import warn
from napari_scs.planning.series import Stack, plan_series
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.methods import RestoreMethod

# Reads blocks of the channel, with NaN where pixels are missing.
Sample: TypeAlias = Callable[[], list[Array]]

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
    # Whether the noise was estimated from this image's sample, and so knows of any stains.
    estimated: bool = False
    # The window along a second depth axis, if its planes are used together.
    stack: Stack | None = None

    def plan(
        self, noise: ChannelNoise, glimpse: Sample, sample: Sample, runs: Sample = list
    ) -> BlockDenoiser | None:
        """Return ``None`` if there is nothing to remove.

        A glimpse is one block of the sample, and runs are blocks of consecutive planes. Stains and
        mosaics are found in the image, whatever the noise model was made from.
        """
        if not self.settings.strength or noise.is_silent:
            return None
        blocks, sample, runs = glimpse(), cache(sample), cache(runs)
        may_be_stained = blocks[0].shape[1] == 3 and (noise.stains or not self.estimated)
        if may_be_stained and (stains := find_stains(sample())):
            if stains.leak:
                warn(NoiseWarning(_EMPTIED.format(colour_name(tuple(stains.lit * 1.0)))))
            count = len(stains.colours)
            plans = (self._stain(stains, at, noise, sample(), runs()) for at in range(count))
            return StainDenoiser(stains, tuple(plans), float(self.settings.strengths[0]))
        if is_mosaic(sample() if noise.mosaic else blocks):
            warn(NoiseWarning(_MOSAIC))
            sites = list(map(packed, runs()))
            inner = self._colours(
                noise, [packed(blocks[0])], lambda: list(map(packed, sample())), sites
            )
            return inner and MosaicDenoiser(inner)
        return self._colours(noise, blocks, sample, runs())

    def _stain(
        self,
        stains: Stains,
        index: int,
        noise: ChannelNoise,
        sample: list[Array],
        runs: list[Array],
    ) -> BlockDenoiser | None:
        blocks, own = stains.one(index, sample), noise.of_stain(stains.colours[index])
        return self._colours(own, blocks, lambda: blocks, stains.one(index, runs))

    def _colours(
        self, noise: ChannelNoise, blocks: list[Array], sample: Sample, runs: list[Array]
    ) -> BlockDenoiser | None:
        if noise.is_silent:
            return None
        anchor = typical_intensity(blocks)
        set_up = partial(self._set_up, blocks[0].shape[1], anchor, sample)
        if self.planes == 1:
            return set_up(noise, 1)
        return plan_series(noise, runs, set_up, self.settings, self.planes, anchor, self.stack)

    def _set_up(
        self, colours: int, anchor: float, sample: Sample, noise: ChannelNoise, planes: int
    ) -> ChannelDenoiser:
        """Return the plan for one plane, or for one window of several."""
        strength, mapper = float(self.settings.strengths[0]), None
        if self.method.uses_map(self.basis) and not noise.is_plain:
            if noise.drift is not None and not noise.spectra[0].is_nearly_white:
                strength *= _CORRELATED_STRENGTH
            stabiliser, mapper = working_units(noise, colours, anchor, strength)
        else:
            stabiliser = Stabiliser.for_noise(noise, colours, anchor, strength)

        def stable() -> list[Floats]:
            return [to_components(stabiliser.stabilise(block)) for block in sample()]

        spectra = noise.for_components(colours)[1]
        task = DenoisingTask(self.settings, self.basis, spectra, planes, stable, mapper)
        if planes == 1:
            return ChannelDenoiser(stabiliser, self.method(task))
        if not self.method.uses_depth:
            deviations = np.sqrt(dct_variances(noise, planes))
            return ChannelDenoiser(stabiliser, AcrossDepth(self.method(task), deviations))
        if noise.series and (noise.series.correlation or noise.series.pattern):
            sums = (of_sum(noise, row) for row in dct_matrix(planes))
            task = replace(task, across_depth=tuple(spectra_under(s, noise, colours) for s in sums))
        return ChannelDenoiser(stabiliser, self.method(task))
