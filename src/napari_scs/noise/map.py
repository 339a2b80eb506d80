"""The noise at each place of a block: the curves at the blurred image, and a local level."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.pyramid import double, halve
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.noise import local_level
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.networks import Network, shipped_network
from napari_scs.noise.spectrum import Spectrum
from napari_scs.noise.stabiliser import Stabiliser, to_colours

# The map has cells of 4, 8 and 16 pixels. Halving twice blurs by about two pixels.
FINEST_CELLS, _LEVELS = 2, 3
# In pixels: interpolation between the coarsest cells, and the pixels that such a cell is made of.
_REACH = 16 + 24
# Where a curve falls to nothing, noise keeps this many photons, or this share of the curve's most.
_LEAST_PHOTONS, _LEAST_SHARE = 0.004, 1e-4
# Variances and slopes that keep the third moment within single precision.
_LEAST, _MOST, _MOST_SLOPE = 1e-12, 1e18, 1e9


@dataclass(frozen=True, eq=False)
class Cells:
    """The noise's moments, with the axes of a block that was halved ``level`` times."""

    level: int
    # Of the first cell, in the image halved as often.
    corner: tuple[int, int]
    variance: Floats
    third_moment: Floats

    def mixed(self, matrix: Array, axis: int = 0) -> "Cells":
        """Return the cells of sums of independent planes along an axis."""
        variance, third_moment = (
            np.ascontiguousarray(across(matrix**power, moment.swapaxes(0, axis)).swapaxes(0, axis))
            for power, moment in ((2, self.variance), (3, self.third_moment))
        )
        return replace(self, variance=variance, third_moment=third_moment)

    def halved(self) -> "Cells":
        (top, left), planes = self.corner, self.variance.shape[:2]
        halves = (
            halve(moment.reshape(-1, *moment.shape[2:]), top, left)
            for moment in (self.variance, self.third_moment)
        )
        moments = (half.reshape(*planes, *half.shape[1:]) for half in halves)
        return Cells(self.level + 1, (top // 2, left // 2), *moments)

    def amplified(self, factors: Floats) -> "Cells":
        """Return the noise of a gain that multiplies the variance by factors."""
        factors = factors.reshape(self.variance.shape)
        return Cells(
            self.level, self.corner, self.variance * factors, self.third_moment * factors**2
        )


@dataclass(frozen=True)
class NoiseMapper:
    """Maps the noise of blocks of components, as a multiple of their spectra."""

    # For each colour, in the units of the block.
    curves: tuple[VarianceCurve, ...]
    spectra: tuple[Spectrum, ...]
    # As in `ChannelNoise`: with ``None``, no local level is measured.
    drift: float | None = None
    # Multiplies the deviation, after the level was measured.
    strength: float = 1.0
    # Finds the local level. Only training gives another than the shipped one.
    network: Network | None = field(default=None, compare=False, repr=False)

    @property
    def reach(self) -> int:
        return _REACH + (0 if self.drift is None else local_level.REACH)

    def transposed(self) -> "NoiseMapper":
        return replace(self, spectra=tuple(spectrum.transposed() for spectrum in self.spectra))

    def __call__(self, pyramid: Sequence[Floats], top: int, left: int) -> list[Cells]:
        """Return the map, fine to coarse, given a block's planes and their first two halvings."""
        levels = [self.from_curves(pyramid, top, left)]
        for _ in range(_LEVELS - 1):
            levels.append(levels[-1].halved())
        factors = np.full_like(levels[-1].variance, self.strength**2)
        factors = factors.reshape(-1, *factors.shape[2:])
        if self.drift is not None:
            features = self.level_features(pyramid, top, left, levels[0])
            factors *= local_level.factors(features, self.network or shipped_network("level"))
        amplified = [levels[-1].amplified(factors)]
        for cells in levels[-2::-1]:
            top, left = cells.corner
            factors = double(factors, top % 2, left % 2, *cells.variance.shape[2:])
            amplified.insert(0, cells.amplified(factors))
        return amplified

    def level_features(
        self, pyramid: Sequence[Floats], top: int, left: int, cells: Cells
    ) -> Floats:
        moments = (m.reshape(-1, *m.shape[2:]) for m in (cells.variance, cells.third_moment))
        variance, third_moment = moments
        skew = third_moment / variance / np.sqrt(variance)
        return local_level.features(
            pyramid, top, left, variance, skew, self.spectra, self.drift or 0
        )

    def from_curves(self, pyramid: Sequence[Floats], top: int, left: int) -> Cells:
        """Return the finest cells, as the curves alone give them."""
        blurred, count = pyramid[FINEST_CELLS], len(self.curves)
        colours = to_colours(blurred.reshape(-1, count, *blurred.shape[1:]))
        variance, third_moment = np.empty((2, *colours.shape), np.float32)
        for colour, curve in enumerate(self.curves):
            intensity = colours[:, colour]
            least = max(_LEAST_PHOTONS * curve.gain**2, _LEAST_SHARE * max(curve.variances), _LEAST)
            variance[:, colour] = curve(intensity).clip(least, _MOST)
            # As for photons: what makes noise grow with intensity gives it a tail on that side.
            slope = curve.gain if curve.is_line else curve.slope(intensity)
            third_moment[:, colour] = variance[:, colour] * np.clip(
                slope, -_MOST_SLOPE, _MOST_SLOPE
            )
        corner = top >> FINEST_CELLS, left >> FINEST_CELLS
        cells = Cells(FINEST_CELLS, corner, variance, third_moment)
        return cells.mixed(dct_matrix(count), axis=1) if count > 1 else cells


def with_halvings(planes: Floats) -> list[Floats]:
    """Return the pyramid that a `NoiseMapper` needs, of planes at the image's corner."""
    half = halve(planes, 0, 0)
    return [planes, half, halve(half, 0, 0)]


def working_units(
    noise: ChannelNoise, colours: int, anchor: float, strength: float = 1
) -> tuple[Stabiliser, NoiseMapper]:
    """Return what scales pixels so that their noise is near 1, and the mapper of such pixels."""
    curves, spectra = noise.for_components(colours)
    variance = max(max(float(curve(anchor)), curve.gain**2, *curve.variances) for curve in curves)
    scaling = Stabiliser.of([VarianceCurve.line(0, variance)] * colours, anchor)
    scaled = tuple(curve.in_units(anchor, variance**0.5) for curve in curves)
    return scaling, NoiseMapper(scaled, spectra, noise.drift, strength)
