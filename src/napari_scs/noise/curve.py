"""How the variance of noise depends on intensity."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array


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
        beyond = np.maximum(np.asarray(intensity) - self.intensities[-1], 0)
        return np.interp(intensity, self.intensities, self.variances) + self.gain * beyond

    def slope(self, intensity: Array) -> Array:
        """Return how fast the variance grows, without jumps at the knots."""
        knots = np.array(self.intensities)
        slopes = np.diff(self.variances) / np.diff(knots)
        # An inverted image's ground lies at the last knot, where only the variance stops falling.
        slopes = np.append(slopes, self.gain or slopes[-1:].sum().clip(max=0))
        return np.interp(intensity, np.append((knots[1:] + knots[:-1]) / 2, knots[-1]), slopes)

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
