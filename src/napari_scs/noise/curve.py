"""How the variance of noise depends on intensity."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_scs.core.blocks import Array
from napari_scs.core.jit import kernel

# So many values at a time stay in the cache.
_STRIP = 1024


@dataclass(frozen=True)
class VarianceCurve:
    """Straight lines between knots. Call it with intensities for their variances.

    The variance is constant below the first knot, and rises by ``gain`` for each unit past the
    last. One knot makes the Poisson-Gaussian model, or with no gain, constant noise.
    """

    intensities: tuple[float, ...]
    variances: tuple[float, ...]
    gain: float = 0.0

    @classmethod
    def line(cls, gain: float, constant: float) -> "VarianceCurve":
        """Return the variance ``gain * intensity + constant``."""
        if not gain:
            return cls((0.0,), (float(constant),))
        return cls((float(-constant / gain),), (0.0,), float(gain))

    def __call__(self, intensity: Array | float) -> Array:
        return _interpolated(intensity, self.intensities, self.variances, self.gain)

    def slope(self, intensity: Array) -> Array:
        """Return how fast the variance grows, without jumps at the knots."""
        knots = np.array(self.intensities)
        slopes = np.diff(self.variances) / np.diff(knots)
        # An inverted image's ground lies at the last knot, where only the variance stops falling.
        slopes = np.append(slopes, self.gain or slopes[-1:].sum().clip(max=0))
        return _interpolated(
            intensity, np.append((knots[1:] + knots[:-1]) / 2, knots[-1]), slopes, 0
        )

    @property
    def is_constant(self) -> bool:
        return not self.gain and min(self.variances) == max(self.variances)

    @property
    def is_line(self) -> bool:
        return len(self.intensities) == 1

    @property
    def constant(self) -> float:
        """The variance at intensity 0 of the line that runs on from the last knot."""
        return self.variances[-1] - self.gain * self.intensities[-1]

    def scaled(self, factor: float) -> "VarianceCurve":
        variances = tuple(float(factor * variance) for variance in self.variances)
        return VarianceCurve(self.intensities, variances, float(factor * self.gain))

    def in_units(self, zero: float, unit: float) -> "VarianceCurve":
        """Return the curve of the image ``(intensity - zero) / unit``, for a positive unit."""
        return VarianceCurve(
            tuple(float((knot - zero) / unit) for knot in self.intensities),
            tuple(float(variance / unit / unit) for variance in self.variances),
            float(self.gain / unit),
        )


def _interpolated(at: Array | float, knots: ArrayLike, heights: ArrayLike, gain: float) -> Array:
    values = np.array(at, float, order="C")
    _along_lines(values.reshape(-1), np.array(knots, float), np.array(heights, float), float(gain))
    return values[()]


@kernel
def _along_lines(values: Array, knots: Array, heights: Array, gain: float) -> None:
    """Work in place, and a segment at a time. That vectorises, where a search does not."""
    given = np.empty(_STRIP)
    for start in range(0, len(values), _STRIP):
        strip = values[start : start + _STRIP]
        for x in range(len(strip)):
            given[x], strip[x] = strip[x], heights[0]
        for at in range(len(knots)):
            knot, height, slope = knots[at], heights[at], gain
            if at + 1 < len(knots):
                slope = (heights[at + 1] - height) / (knots[at + 1] - knot)
            for x in range(len(strip)):
                # NaN is not below a knot, and so stays.
                strip[x] = strip[x] if given[x] < knot else height + slope * (given[x] - knot)
