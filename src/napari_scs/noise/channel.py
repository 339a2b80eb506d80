"""The noise of one channel."""

import math
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.transforms import dct_matrix
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import Spectrum


@dataclass(frozen=True)
class ChannelNoise:
    """The noise of one grey or RGB channel.

    Attributes
    ----------
    curves
        Variance against intensity: one curve, or one for each of R, G and B.
    spectra
        The noise once it is divided by the curves' deviation: one spectrum, or one each for the
        luminance and two chromas. Their variances average 1.
    typical
        The intensity at which `sigma` is given: the image's median, if the noise was estimated.
    measured
        The (intensity, variance) points that the curves were fitted to.
    """

    curves: tuple[VarianceCurve, ...]
    spectra: tuple[Spectrum, ...] = (Spectrum(),)
    typical: float = 0.0
    measured: tuple[tuple[float, float], ...] = ()

    @property
    def sigma(self) -> float:
        """The noise's standard deviation at the typical intensity."""
        return math.sqrt(np.mean([curve(self.typical) for curve in self.curves]))

    @property
    def gain(self) -> float:
        return float(np.mean([curve.gain for curve in self.curves]))

    @property
    def constant(self) -> float:
        return float(np.mean([curve.constant for curve in self.curves]))

    @property
    def colour_correlation(self) -> Array:
        """The 3 x 3 correlation of the noise in R, G and B."""
        variances = np.broadcast_to([spectrum.variance for spectrum in self.spectra], 3)
        covariance = dct_matrix(3).T * variances @ dct_matrix(3)
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    @property
    def is_silent(self) -> bool:
        return not all(curve.gain or any(curve.variances) for curve in self.curves)

    def for_components(self, count: int) -> tuple[tuple[VarianceCurve, ...], tuple[Spectrum, ...]]:
        """Return a curve and a spectrum for each of one or three components."""
        return self.curves * (count // len(self.curves)), self.spectra * (
            count // len(self.spectra)
        )

    def __str__(self) -> str:
        curve, spectrum = self.curves[0], self.spectra[0]
        if self.is_silent:
            return "no noise"
        parts = [f"sigma {self.sigma:.3g}"]
        if self.gain or not curve.is_line:
            parts[0] += f" at intensity {self.typical:.4g}"
            parts.append(
                f"photon gain {self.gain:.3g}" if curve.is_line else "varying with intensity"
            )
        stripes = {"row": spectrum.rows, "column": spectrum.columns}
        if len(spectrum.power) > 1:
            parts.append(f"neighbours correlated at {max(spectrum.correlation):.2f}")
        elif not any(stripes.values()):
            parts.append("white")
        parts += [f"{name} stripes" for name, variance in stripes.items() if variance]
        if (between := self.colour_correlation[np.triu_indices(3, 1)].mean()) > 0.1:
            parts.append(f"colours correlated at {between:.2f}")
        return ", ".join(parts)
