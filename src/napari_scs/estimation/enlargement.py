"""Finding the noise of an enlarged image in the pixels that it was made from.

Enlarged, noise is a crowd of blobs, as a specimen can be. But interpolation makes the sharpness
rise and fall with the old pixels' period, in every row and column alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.estimation.patch_features import band_energies, codes_of, power_of
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.spectrum import BINS, Spectrum

_LEAST_FACTOR, _MOST_FACTOR, _LEAST_SIDE, _MOST_SIDE = 1.7, 7, 96, 768
# The period's amplitude, over the median of so many frequencies around it.
_PROMINENCE, _AROUND = 6, 21
# Past the old pixels' finest frequency, power falls by this factor or more. A scene's falls less.
_CUT_OFF = 30
_PADDING, _PATCHES = 16, 400


@dataclass(frozen=True)
class Enlargement:
    # For each block: its middle, and the positions of the old pixels in it along y and x.
    blocks: list[tuple[Array, Array, Array]]

    @cached_property
    def original(self) -> list[Array]:
        return [_resampled(block, rows, columns) for block, rows, columns in self.blocks]

    def applied_to(self, noise: ChannelNoise) -> ChannelNoise:
        """Return what the noise of the original becomes."""
        rng, energies = np.random.default_rng(0), []
        for (block, rows, columns), original in zip(self.blocks, self.original, strict=True):
            back = [
                (np.arange(np.ceil(places[0]), places[-1]) - places[0]) / (places[1] - places[0])
                for places in (rows, columns)
            ]
            drawn = np.array(
                [[spectrum.draw(original.shape[2:], rng) for spectrum in noise.spectra]]
            )
            # The interpolation is not known, so ours is corrected by how the image differs.
            observed, resampled = (
                _energies(image) for image in (block, _resampled(original, *back))
            )
            simulated = [
                _energies(_resampled(drawn[:, at, None], *back)) for at in range(len(observed))
            ]
            energies.append(np.concatenate(simulated) * observed / resampled)
        logs = np.log(np.mean(energies, axis=0))
        spectra = [Spectrum.of(power_of(np.maximum(bands, bands.max() - 11))) for bands in logs]
        level = float(np.mean([spectrum.variance for spectrum in spectra]))
        return replace(
            noise,
            curves=tuple(curve.scaled(level) for curve in noise.curves),
            spectra=tuple(spectrum.scaled(1 / level) for spectrum in spectra),
            measured=tuple((x, level * y) for x, y in noise.measured),
            drift=noise.drift or 0.0,
        )


def find_enlargement(sample: Sequence[Array]) -> Enlargement | None:
    """Return ``None`` unless most of the blocks that can be judged are enlarged."""
    blocks = [b[..., :_MOST_SIDE, :_MOST_SIDE] for b in sample if min(b.shape[2:]) >= _LEAST_SIDE]
    blocks = [block for block in blocks if np.isfinite(block).all() and np.ptp(block)]
    found = []
    for count, block in enumerate(blocks, 1):
        plane = block[0].mean(axis=0, dtype=float)
        if (rows := _old_pixels(plane.T)) is not None and (
            columns := _old_pixels(plane)
        ) is not None:
            found.append((block.astype(float), rows, columns))
        if count - len(found) > len(blocks) / 2:
            return None
    return Enlargement(found) if found else None


def _old_pixels(plane: Array) -> Array | None:
    """Return where they lie along the last axis."""
    lines = plane[:: max(len(plane) // 128, 1)]
    power = (abs(np.fft.rfft(np.diff(lines) * np.hanning(lines.shape[1] - 1))) ** 2).mean(axis=0)
    frequencies = np.fft.rfftfreq(lines.shape[1] - 1)
    power = power[1:] / np.sin(np.pi * frequencies[1:]) ** 2
    bends = abs(np.diff(lines, 2)).mean(axis=0)
    bends = bends / (ndimage.uniform_filter1d(bends, 3 * _MOST_FACTOR) + 1e-300) - 1
    waves = np.fft.fft(bends * np.hanning(len(bends)), _PADDING * len(bends))
    rates = np.arange(len(waves)) / len(waves)
    # A smooth scene fills the long periods by itself, so each is set against those around it.
    heights = abs(waves)
    usual = ndimage.median_filter(heights[::_PADDING], _AROUND, mode="wrap").repeat(_PADDING)
    heights *= heights > _PROMINENCE * usual
    # A period has overtones and a mirror image too. The longest that fits the spectrum is the one.
    peaks = (heights == ndimage.maximum_filter1d(heights, 4 * _PADDING)) & (
        heights > heights.max() / 2
    )
    peaks &= (rates >= 1 / _MOST_FACTOR) & (rates <= 1 / _LEAST_FACTOR)
    # The image bends most at the old pixels. A bend's index is one less than its pixel's.
    grids = [
        (rates[at], 1 - np.angle(waves[at]) / (2 * np.pi * rates[at]))
        for at in np.flatnonzero(peaks)
    ]
    for rate, first in [*grids, *_doubled(lines)]:
        inside, beyond = (
            power[(frequencies[1:] > low * rate) & (frequencies[1:] <= high * rate)].mean()
            for low, high in ((0.25, 0.4), (0.7, 1))
        )
        if inside > _CUT_OFF * beyond:
            return np.arange(first % (1 / rate), lines.shape[1] - 1, 1 / rate)
    return None


def _doubled(lines: Array) -> list[tuple[float, float]]:
    """Doubling can put each old pixel midway between two new ones, which then bend alike. The bend
    changes least between those two. Return the rate and the first of such pixels, if it shows."""
    changes = abs(np.diff(lines, 3)).mean(axis=0)
    lead = changes[:-1:2] - changes[1::2]
    is_periodic = abs(lead.mean()) > _PROMINENCE * lead.std() / np.sqrt(len(lead))
    return [(0.5, 0.5 if lead.mean() > 0 else 1.5)] if is_periodic else []


def _resampled(block: Array, rows: Array, columns: Array) -> Array:
    # Imported late: few images are enlarged.
    from scipy.interpolate import make_interp_spline

    for axis, places in ((2, rows), (3, columns)):
        spline = make_interp_spline(np.arange(block.shape[axis]), block, axis=axis)
        block = spline(places)
    return block


def _energies(block: Array) -> Array:
    """Return the mean energy in each band of each component."""
    patches = windows([block[0] - block.mean(axis=(2, 3))[0, :, None, None]], BINS, _PATCHES)
    energies = band_energies(codes_of(patches.astype(np.float32))).mean(axis=0, dtype=float)
    return energies + 1e-7 * energies.mean()
