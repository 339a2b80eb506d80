"""Planning the denoising of one channel: what its pixels are, and how their noise is met."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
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
from napari_scs.denoising.waves import WaveDenoiser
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

_MOSAIC = (
    "The image is a Bayer mosaic: its colours were kept apart, and it stays one. If it is none, "
    "use mosaic=False (--no-mosaic)."
)
_EMPTIED = (
    "The image looks like {} fluorescence saved as JPEG, so what JPEG had spread to the other "
    "colours was removed. If they hold a faint stain, use stains=False (--no-stains), or "
    "treat the colours as channels."
)


def parts_of(
    noise: ChannelNoise, layout: Layout, blocks: list[Array]
) -> list[tuple[ChannelNoise, list[Array]]]:
    """Return the noise and the blocks of each part of a channel that is denoised by itself."""
    if stains := layout.stains:
        return [(noise.of_stain(c), stains.one(at, blocks)) for at, c in enumerate(stains.colours)]
    return [(noise, list(map(packed, blocks)) if layout.mosaic else blocks)]


def met_with(
    noise: ChannelNoise, colours: int, anchor: float, strength: float, *, uses_map: bool
) -> tuple[Stabiliser, NoiseMapper | None]:
    """Return what brings pixels to a denoiser's units, and the map of noise that stays uneven."""
    if not uses_map or noise.is_plain:
        return Stabiliser.for_noise(noise, colours, anchor, strength), None
    return working_units(noise, colours, anchor, strength)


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
        # Each part's runs have the same noise as its sample.
        split = zip(parts_of(noise, layout, sample), parts_of(noise, layout, runs()), strict=True)
        denoisers = tuple(self._colours(*part, blocks) for part, (_, blocks) in split)
        if stains := layout.stains:
            if stains.leak:
                warn(NoiseWarning(_EMPTIED.format(colour_name(tuple(stains.lit * 1.0)))))
            return StainDenoiser(stains, denoisers, float(strength))
        if layout.mosaic and settings.mosaic is None:
            warn(NoiseWarning(_MOSAIC))
        return MosaicDenoiser(denoisers[0]) if layout.mosaic and denoisers[0] else denoisers[0]

    def _colours(
        self, noise: ChannelNoise, sample: list[Array], runs: list[Array]
    ) -> BlockDenoiser | None:
        if noise.is_silent:
            return None
        anchor = typical_intensity(sample)
        set_up = partial(self._set_up, sample[0].shape[1], anchor, sample)
        if self.planes > 1:
            return plan_series(noise, runs, set_up, self.settings, self.planes, anchor, self.stack)
        if noise.measured and self.method.uses_map(self.basis):
            # Imported late: given noise should not wait for SciPy's larger modules.
            from napari_scs.estimation.periodic import find_waves

            if len(waves := find_waves(sample)):
                return WaveDenoiser(set_up(noise, 1), waves)
        return set_up(noise, 1)

    def _set_up(
        self, colours: int, anchor: float, sample: list[Array], noise: ChannelNoise, planes: int
    ) -> ChannelDenoiser:
        """Return the plan for one plane, or for one window of several."""
        strength, uses_map = float(self.settings.strengths[0]), self.method.uses_map(self.basis)
        stabiliser, mapper = met_with(noise, colours, anchor, strength, uses_map=uses_map)

        def stable() -> list[Floats]:
            return [to_components(stabiliser.stabilise(block)) for block in sample]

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
