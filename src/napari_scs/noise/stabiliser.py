"""Variance stabilisation: pixels to components whose noise is the same everywhere, and back."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats, working_dtype
from napari_scs.core.jit import kernel, subroutine
from napari_scs.core.transforms import dct_matrix
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve

# Beyond this many noise deviations, squares would overflow single precision.
_LARGEST = 1e12


@dataclass(frozen=True, eq=False)
class _Transform:
    """The integral of ``1 / deviation`` along a curve: for a line, the generalised Anscombe."""

    knots: Array
    deviations: Array
    slopes: Array
    # The transform at the knots.
    heights: Array
    # The gain in the inverse's bias term.
    bias: float

    @classmethod
    def of(cls, curve: VarianceCurve, anchor: float, strength: float) -> "_Transform":
        knots = np.array(curve.intensities)
        variances = np.array(curve.variances) + 3 / 8 * curve.gain**2
        variances = np.maximum(variances, 1e-6 * variances.max()) * strength**2
        slopes = np.append(np.diff(variances) / np.diff(knots), curve.gain * strength**2)
        deviations = np.sqrt(variances)
        heights = np.append(0, np.cumsum(2 * np.diff(knots) / (deviations[1:] + deviations[:-1])))
        at_anchor = np.empty(1)
        _forward(np.full(1, anchor, float), knots, deviations, slopes, heights, at_anchor)
        heights -= at_anchor
        return cls(knots, deviations, slopes, heights, curve.gain * min(strength, 1) ** 2)

    @property
    def is_linear(self) -> bool:
        return not self.slopes.any()


@dataclass(frozen=True, eq=False)
class Stabiliser:
    transforms: tuple[_Transform, ...]
    # The intensity that becomes 0, so that single precision is spent on what varies.
    anchor: float

    @classmethod
    def of(
        cls, curves: Sequence[VarianceCurve], anchor: float, strength: float = 1
    ) -> "Stabiliser":
        """``strength`` multiplies the deviation that the curves give."""
        return cls(tuple(_Transform.of(curve, anchor, strength) for curve in curves), anchor)

    @classmethod
    def for_noise(
        cls, noise: ChannelNoise, colours: int, anchor: float, strength: float = 1
    ) -> "Stabiliser":
        return cls.of(noise.for_components(colours)[0], anchor, strength)

    @property
    def unit(self) -> float:
        """The intensity that becomes a step of 1, if the curves are constant and alike."""
        return float(self.transforms[0].deviations[0])

    def stabilise(self, block: Array, *, overwrite: bool = False) -> Floats:
        """Give each colour of a block noise of variance 1. NaN and infinity come out as NaN.

        With ``overwrite``, the result may take the block's memory.
        """
        fits = overwrite and block.dtype == np.float32 and block.flags.c_contiguous
        stable = block if fits else np.empty(block.shape, np.float32)
        for plane, colour in np.ndindex(block.shape[:2]):
            transform = self.transforms[colour]
            source = np.require(
                block[plane, colour], working_dtype(block.dtype), ["C", "W"]
            ).ravel()
            target = stable[plane, colour].ravel()
            if transform.is_linear:
                _scale(source, self.anchor, 1 / transform.deviations[0], target)
            else:
                _forward(
                    source,
                    transform.knots,
                    transform.deviations,
                    transform.slopes,
                    transform.heights,
                    target,
                )
        return stable

    def restore(self, denoised: Floats, stable: Floats, block: Array) -> Array:
        """Return denoised intensities, given the block and what `stabilise` made of it."""
        result = np.empty(block.shape, working_dtype(block.dtype))
        for plane, colour in np.ndindex(block.shape[:2]):
            transform, at = self.transforms[colour], (plane, colour)
            if transform.is_linear:
                np.subtract(denoised[at], stable[at], out=result[at])
                result[at] *= transform.deviations[0].item()
                result[at] += block[at]
            else:
                parts = (
                    transform.knots,
                    transform.deviations,
                    transform.slopes,
                    transform.heights,
                    transform.bias,
                )
                _inverse(denoised[at].ravel(), *parts, result[at].ravel())
        return result


def to_components(block: Floats) -> Floats:
    """Turn colours into luminance and chromas. Grey stays as it is."""
    return _across_colours(dct_matrix(block.shape[1]), block)


def to_colours(block: Floats) -> Floats:
    return _across_colours(dct_matrix(block.shape[1]).T, block)


def _across_colours(matrix: Array, block: Floats) -> Floats:
    if len(matrix) == 1:
        return block
    return (matrix.astype(block.dtype) @ block.reshape(*block.shape[:2], -1)).reshape(block.shape)


@subroutine
def _bounded(value: float, original: float) -> float:
    return min(max(value, -_LARGEST), _LARGEST) if np.isfinite(original) else np.nan


@kernel
def _scale(values: Array, anchor: float, factor: float, stable: Floats) -> None:
    for index in range(len(values)):
        stable[index] = _bounded((values[index] - anchor) * factor, values[index])


@kernel
def _forward(
    values: Array, knots: Array, deviations: Array, slopes: Array, heights: Array, stable: Array
) -> None:
    # Counting the knots below each pixel vectorises, where a search does not.
    segments = np.zeros(len(values), np.uint16)
    for knot in knots[1:]:
        for index in range(len(values)):
            segments[index] += np.uint16(values[index] >= values.dtype.type(knot))
    for index in range(len(values)):
        at = segments[index] if len(knots) > 1 else 0
        past, first = values[index] - knots[at], deviations[at]
        deviation = np.sqrt(max(first * first + slopes[at] * max(past, 0.0), 0.0))
        stable[index] = _bounded(heights[at] + 2 * past / (deviation + first), values[index])


@kernel
def _inverse(
    stable: Floats,
    knots: Array,
    deviations: Array,
    slopes: Array,
    heights: Array,
    bias: float,
    values: Array,
) -> None:
    """Invert the mean of stabilised pixels, by the closed form of Mäkitalo and Foi (2011)."""
    lowest, darkest = np.sqrt(1.5), deviations[0]
    # All pixels once for each segment of the curve, so that the loop vectorises.
    for at in range(len(knots)):
        knot, first, slope, height = knots[at], deviations[at], slopes[at], heights[at]
        for index in range(len(stable)):
            past = stable[index] - height
            rise = slope * max(past, 0.0)
            value = knot + past * (first + rise / 4)
            if bias:
                # One over the plain Anscombe transform of the photon count.
                r = darkest / (lowest * (first + rise / 2))
                value += bias * (0.25 + r * (lowest / 4 + r * (-11 / 8 + r * 5 / 8 * lowest)))
            values[index] = value if at == 0 or past >= 0 else values[index]
