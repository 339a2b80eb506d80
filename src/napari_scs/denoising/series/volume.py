"""z and time together: a DCT along z, and each of its planes denoised as a series in time.

The mean along z is a picture with less noise. Every other plane of the DCT is divided by its
noise's deviation, which the mean gives. No step bends intensities, so few photons bring no bias.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop, working_dtype
from napari_scs.core.gaps import GAP_REACH, fill_gaps
from napari_scs.core.statistics import finite_mean
from napari_scs.core.transforms import dct_matrix
from napari_scs.denoising.channel import Planes
from napari_scs.denoising.series.denoiser import MARGIN, Refinement, SeriesDenoiser
from napari_scs.denoising.series.tile import Tile
from napari_scs.noise.curve import VarianceCurve
from napari_scs.series.gaps import well_covered_mean, with_gaps_filled
from napari_scs.series.scales import blurred
from napari_scs.tiling.axes import box_shape, within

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
        times = slice(*(at // len(self.deviations) for at in (keep[0].start, keep[0].stop)))
        result = self.denoised(Tile.of(block, origin, (times, *keep[1:]), planes))
        result[~np.isfinite(crop(block, keep))] = np.nan
        return result

    def denoised(self, tile: Tile) -> Array:
        """Return the kept region, with its gaps filled."""
        planes, layers = tile.planes, range(len(self.deviations))
        wide, seen = tile.grown(0, MARGIN), tile.grown(planes.length, self.events.reach)

        @cache
        def at_time(time: int) -> tuple[Array, Array, Array]:
            """Return the codes, and as much of the raw planes and the scales as is needed."""
            volume = planes.read(time, time + 1)
            codes, scales = self._codes(volume)
            return codes, volume[:, :, *seen[1:]].copy(), scales[:, *wide[1:]].copy()

        @cache
        def group_mean(first: int, end: int) -> Array:
            codes = [self._codes(planes.read(time, time + 1))[0] for time in range(first, end)]
            return well_covered_mean(np.array(codes))

        def series(raw: bool, layer: int, first: int, end: int) -> Array:
            return np.array([at_time(time)[raw][layer] for time in range(first, end)])

        def denoised(layer: int) -> Array:
            read, key = partial(series, False, layer), (planes.key, layer)
            codes = _Codes(
                read, key, planes.length, planes.cache, group_mean=group_mean, layer=layer
            )
            part = replace(tile, planes=codes, keep=wide)
            return (self.details if layer else self.mean).denoised(part)

        def with_events(z: int) -> Array:
            raw = replace(planes, read=partial(series, True, z))
            height, width = box_shape(seen[1:])
            part = Tile(raw, tile.corner_of(seen), (height, width), within(tile.keep, seen))
            return self.events(near[:, z], self.events.evidence(part), part)

        spectrum = np.stack([denoised(layer) for layer in layers], axis=1)
        spectrum[:, 1:] -= self.anchor
        for time, codes in enumerate(spectrum, wide[0].start):
            codes[1:] *= at_time(time)[2]
        near = spectrum[:, :1] + _along_z(self._waves.T * self.deviations[1:] ** 2, spectrum[:, 1:])
        result = np.stack([with_events(z) for z in layers], axis=1)
        return result.reshape(-1, *result.shape[2:])

    @property
    def _waves(self) -> Array:
        return dct_matrix(len(self.deviations))[1:] / self.deviations[1:, None]

    def _codes(self, volume: Array) -> tuple[Array, Array]:
        """Return the mean and the other planes of the DCT, and what those were divided by."""
        # A plane that lacks a pixel takes it from another, at no cost to those that have it.
        volume = with_gaps_filled(volume.astype(working_dtype(volume.dtype), copy=False))
        codes, scales = np.empty_like(volume), np.empty_like(volume[0])
        mean = codes[0] = finite_mean(volume)
        volume = np.where(np.isnan(volume), mean, volume)
        smooth = np.array(list(map(fill_gaps, (mean - self.anchor).astype(np.float32))))
        for _ in range(_BLURS):
            smooth = blurred(smooth)
        for colour, curve in enumerate(self.curves):
            variance = curve(smooth[colour] + np.float64(self.anchor))
            scales[colour] = np.sqrt(np.maximum(variance, _LEAST_VARIANCE))
        codes[1:] = _along_z(self._waves, (volume - mean)[None])[0] / scales + self.anchor
        return codes, scales


@dataclass(frozen=True)
class _Codes(Planes):
    """One plane of the DCT, as a series. The means of a group are found for all at once."""

    group_mean: Callable[[int, int], Array] = field(kw_only=True)
    layer: int = field(kw_only=True)

    def mean(self, first: int, end: int) -> Array:
        return self.group_mean(first, end)[self.layer]


def _along_z(matrix: Array, volumes: Array) -> Array:
    mixed = matrix.astype(volumes.dtype) @ volumes.reshape(*volumes.shape[:2], -1)
    return mixed.reshape(len(volumes), len(matrix), *volumes.shape[2:])
