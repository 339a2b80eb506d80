"""Draws of an image's noise that depend on a pixel's place alone, so that all tiles agree."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Floats, Region
from napari_scs.core.jit import kernel
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.spectrum import Spectrum
from napari_scs.noise.stabiliser import to_colours
from napari_scs.tiling.axes import Axes, Box, box_shape, within
from napari_scs.tiling.sources import ComputedArray, Source, read

# In pixels: how far the filter that correlates a probe reaches.
_RADIUS = 8
# The place that seeds noise which all planes, rows or columns share. No real one is negative.
_EVERY = slice(-99, -98)


@dataclass(frozen=True)
class Probe:
    """Random signs, correlated as the noise is. Their variance is about 1."""

    axes: Axes
    # By channel.
    noises: tuple[ChannelNoise, ...]
    seed: int

    def __call__(self, box: Box) -> Floats:
        axes, probe = self.axes, np.zeros(box_shape(box), np.float32)
        for part in axes.split(box):
            noise, region = self.noises[axes.channel_of(part)], axes.region(part)
            block, key = axes.block(probe[within(part, box)]), (self.seed, *axes.place(part))
            if noise.stains and axes.colour is not None:
                for index, stain in enumerate(noise.stains):
                    grey = _drawn(stain.noise, 1, region, (*key, index))
                    block += grey * np.array(stain.colour, np.float32)[:, None, None]
            else:
                block[:] = _drawn(noise, axes.components, region, key)
        return probe


class Probed(ComputedArray):
    """An image plus a probe, at an amplitude for each channel."""

    def __init__(self, source: Source, probe: Probe, amplitudes: tuple[float, ...]) -> None:
        super().__init__(source.shape, source.dtype)
        self._source, self.probe, self._amplitudes = source, probe, amplitudes

    def amplitude(self, box: Box) -> Array:
        channel = self.probe.axes.channel
        shape = [-1 if axis == channel else 1 for axis in range(self.ndim)]
        chosen = slice(None) if channel is None else box[channel]
        return np.array(self._amplitudes, self.dtype)[chosen].reshape(shape)

    def read_box(self, box: Box) -> Array:
        return read(self._source, box) + self.amplitude(box) * self.probe(box)


def _drawn(noise: ChannelNoise, colours: int, region: Region, key: tuple[int, ...]) -> Floats:
    """Return a block."""
    spectra = (Spectrum(),) if noise.mosaic else noise.for_components(colours)[1]
    planes, series = region[0], noise.series
    # Planes that share their noise are taken for a running mean.
    window = 1 + len(series.correlation) if series else 1
    fixed = min(series.pattern_share(noise), 1) if series else 0
    components = []
    for index, spectrum in enumerate(spectra):
        longer = slice(planes.start, planes.stop + window - 1)
        drawn = _correlated(spectrum, (longer, *region[1:]), (*key, index))
        if window > 1:
            drawn = np.lib.stride_tricks.sliding_window_view(drawn, window, 0).sum(-1) / window**0.5
        if fixed:
            pattern = _correlated(spectrum, (_EVERY, *region[1:]), (*key, index))
            drawn = (1 - fixed) ** 0.5 * drawn + fixed**0.5 * pattern
        components.append(drawn)
    return to_colours(np.stack(components, axis=1))


def _correlated(spectrum: Spectrum, region: Region, key: tuple[int, ...]) -> Floats:
    """Return the axes (plane, y, x)."""
    planes, rows, columns = region

    def signs(*parts: slice) -> Floats:
        drawn, (first, top, left) = np.empty(box_shape(parts), np.float32), (p.start for p in parts)
        # Python's hash of whole numbers is the same in every process.
        _fill_signs(np.uint64(hash(key) % (1 << 63)), first, top, left, drawn)
        return drawn

    if len(spectrum.power) == 1:
        drawn = spectrum.power[0][0] ** 0.5 * signs(*region)
    else:
        wide = signs(planes, *(slice(p.start - _RADIUS, p.stop + _RADIUS) for p in region[1:]))
        inside = np.s_[:, _RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
        parts = (
            ndimage.correlate1d(ndimage.correlate1d(wide, down, 1), along, 2)[inside]
            for down, along in _filters(spectrum)
        )
        drawn = sum(parts, np.zeros(box_shape(region), np.float32))
    for variance, parts_of in (
        (spectrum.rows, (rows, _EVERY)),
        (spectrum.columns, (_EVERY, columns)),
    ):
        if variance:
            drawn += variance**0.5 * signs(planes, *parts_of)
    return drawn


@lru_cache(maxsize=16)
def _filters(spectrum: Spectrum) -> list[tuple[Array, Array]]:
    """Return two separable filters whose sum gives white noise about this spectrum."""
    covariance = Spectrum(spectrum.power)(_RADIUS)
    power = np.fft.fft2(np.fft.ifftshift(covariance)).real.clip(0)
    down, weights, along = np.linalg.svd(np.fft.fftshift(np.fft.ifft2(np.sqrt(power)).real))
    return [(weights[at] * down[:, at], along[at]) for at in range(2)]


@kernel
def _fill_signs(key: np.uint64, first: int, top: int, left: int, signs: Floats) -> None:
    """Hash each place with the finaliser of SplitMix64."""
    for z, y, x in np.ndindex(signs.shape):
        state = key + np.uint64((first + z) * 0x2545F491 + ((top + y) << 32)) * np.uint64(
            0x9E3779B97F4A7C15
        )
        state += np.uint64(left + x) * np.uint64(0xD1342543DE82EF95)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        signs[z, y, x] = 1 if state >> np.uint64(63) else -1
