"""z and time together: a DCT along z, and each of its planes denoised as a series in time.

The mean along z is a picture with less noise. Every other plane of the DCT is divided by its
noise's deviation, which the mean gives. No step bends intensities, so few photons bring no bias.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop, working_dtype
from napari_scs.core.gaps import GAP_REACH, fill_gaps
from napari_scs.core.statistics import finite_mean
from napari_scs.core.transforms import dct_matrix
from napari_scs.denoising.planes import Planes
from napari_scs.denoising.series.denoiser import MARGIN, Refinement, SeriesDenoiser, grown_in
from napari_scs.noise.curve import VarianceCurve
from napari_scs.series.gaps import well_covered_mean, with_gaps_filled
from napari_scs.series.scales import blurred

# The deviations come from the mean after this many blurs of one pixel.
_BLURS = 4
# Where a curve falls to nothing, the variance keeps this share of the typical one.
_LEAST_VARIANCE = 0.02


@dataclass(frozen=True, eq=False)
class VolumeDenoiser:
    # For the mean along z, and for the other planes of the DCT: those have the typical noise of one
    # plane everywhere, around the intensity ``anchor``.
    mean: SeriesDenoiser
    details: SeriesDenoiser
    anchor: float
    # By colour: the variance of one plane, as a multiple of the typical one.
    curves: tuple[VarianceCurve, ...]
    # By plane of the DCT. They differ from 1 if planes along z share their noise.
    deviations: Array
    # An event in one plane of z is too faint to be found in the DCT.
    events: Refinement

    @property
    def halo(self) -> Position:
        depth, reach, _ = np.max([self.mean.halo, self.details.halo], axis=0).tolist()
        reach += MARGIN + GAP_REACH + 2 * _BLURS
        return depth, reach, reach

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        layers = len(self.deviations)
        volumes = self._volumes(block)
        keep = slice(keep[0].start // layers, keep[0].stop // layers), *keep[1:]
        wide = grown_in(volumes[:, 0], keep, (0, MARGIN, MARGIN))
        codes, scales = self._codes(volumes)

        @cache
        def group_mean(first: int, end: int) -> Array:
            return well_covered_mean(self._codes(self._volumes(planes.read(first, end)))[0])

        def denoised(layer: int) -> Array:
            means = _GroupMeans(
                partial(_one, group_mean, layer), (planes.key, layer), planes.length, planes.cache
            )
            return (self.details if layer else self.mean)(codes[:, layer], origin, wide, means)

        spectrum = np.stack([denoised(layer) for layer in range(layers)], axis=1)
        spectrum[:, 1:] -= self.anchor
        spectrum[:, 1:] *= crop(scales, wide)[:, None]
        near = spectrum[:, :1] + _along_z(self._waves.T * self.deviations[1:] ** 2, spectrum[:, 1:])
        result = np.stack(
            [
                self.events(near[:, z], with_gaps_filled(volumes[:, z]), origin, keep, planes)
                for z in range(layers)
            ],
            axis=1,
        )
        result[~np.isfinite(volumes[keep[0]][..., keep[1], keep[2]])] = np.nan
        return result.reshape(-1, *result.shape[2:])

    @property
    def _waves(self) -> Array:
        return dct_matrix(len(self.deviations))[1:] / self.deviations[1:, None]

    def _volumes(self, block: Array) -> Array:
        """Return the axes (time, z, colour, y, x)."""
        return block.reshape(-1, len(self.deviations), *block.shape[1:])

    def _codes(self, volumes: Array) -> tuple[Array, Array]:
        """Return the mean and the other planes of the DCT, and what those were divided by."""
        codes = np.empty(volumes.shape, working_dtype(volumes.dtype))
        scales = np.empty_like(codes[:, 0])
        for time, volume in enumerate(volumes):
            # A plane that lacks a pixel takes it from another, at no cost to those that have it.
            volume = with_gaps_filled(volume.astype(codes.dtype))
            mean = codes[time, 0] = finite_mean(volume)
            volume = np.where(np.isnan(volume), mean, volume)
            smooth = np.array(list(map(fill_gaps, (mean - self.anchor).astype(np.float32))))
            for _ in range(_BLURS):
                smooth = blurred(smooth)
            for colour, curve in enumerate(self.curves):
                variance = curve(smooth[colour] + np.float64(self.anchor))
                scales[time, colour] = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
            details = _along_z(self._waves, (volume - mean)[None])[0]
            codes[time, 1:] = details / scales[time] + self.anchor
        return codes, scales


class _GroupMeans(Planes):
    """Planes of which only means are read, and are at hand."""

    def mean(self, first: int, end: int) -> Array:
        return self.read(first, end)


def _one(group_mean: Callable[[int, int], Array], layer: int, first: int, end: int) -> Array:
    return group_mean(first, end)[layer]


def _along_z(matrix: Array, volumes: Array) -> Array:
    mixed = matrix.astype(volumes.dtype) @ volumes.reshape(*volumes.shape[:2], -1)
    return mixed.reshape(len(volumes), len(matrix), *volumes.shape[2:])
