"""The noise of one channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.transforms import dct_matrix
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.spectrum import Spectrum
from napari_scs.noise.stains import Colour, colour_name

_SAME_COLOUR, _LEAST_SHARE = 0.05, 1e-3
# A smaller drift is within the error of its estimate.
_NOTABLE_DRIFT = 0.28
# A correlation below this is within the error of its estimate.
_NOTABLE_LIKENESS = 0.04


class NoiseWarning(UserWarning):
    """The noise is uncertain and was treated with caution, or the image is not what it seems."""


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
    drift
        How much the log of the variance differs from place to place, at equal intensity. Denoising
        then measures a local level on top of the curves. With ``None``, they hold as they are.
    stains
        For RGB that holds only one or two stains, the noise of each. The other attributes then
        describe the first.
    mosaic
        Whether the image is a Bayer mosaic. The spectrum is then that of one colour's pixels.
    caution
        Why the estimate was doubted and weakened, if it was.
    series
        What the planes along a depth axis share of this noise, if that was measured.
    """

    curves: tuple[VarianceCurve, ...]
    spectra: tuple[Spectrum, ...] = (Spectrum(),)
    typical: float = 0.0
    measured: tuple[tuple[float, float], ...] = ()
    drift: float | None = None
    stains: tuple["Stain", ...] = ()
    mosaic: bool = False
    caution: str = ""
    series: "SeriesNoise | None" = None

    @classmethod
    def of_stains(cls, stains: Sequence["Stain"]) -> "ChannelNoise":
        first = min(stains, key=lambda stain: stain.noise.is_silent)
        shares = (dct_matrix(3) @ first.colour) ** 2
        # Not 0, so that the model still suits an image that has other colours.
        shares = np.maximum(3 * shares / shares.sum(), _LEAST_SHARE)
        spectra = tuple(first.noise.spectra[0].scaled(float(share)) for share in shares)
        caution = next((stain.noise.caution for stain in stains if stain.noise.caution), "")
        return replace(first.noise, spectra=spectra, stains=tuple(stains), caution=caution)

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

    @property
    def is_uneven(self) -> bool:
        """Whether it differs much from place to place, or from plane to plane."""
        return (self.drift or 0) > _NOTABLE_DRIFT

    @property
    def is_plain(self) -> bool:
        """Whether it is white Gaussian noise of one strength in every colour."""
        even = self.drift is None and len(set(self.curves)) == 1 and self.curves[0].is_constant
        return even and all(spectrum.is_white for spectrum in self.spectra)

    def for_components(self, count: int) -> tuple[tuple[VarianceCurve, ...], tuple[Spectrum, ...]]:
        """Return a curve and a spectrum for each of the components."""
        return self.curves * (count // len(self.curves)), self.spectra * (
            count // len(self.spectra)
        )

    def by_colour(self, count: int) -> tuple[VarianceCurve, ...]:
        """Return a curve for each colour. With stains, that of the last stain that it shows."""
        curves = self.for_components(count)[0]
        for stain in self.stains if count == 3 else ():
            pairs = zip(stain.colour, curves, strict=True)
            curves = tuple(stain.noise.curves[0] if share else curve for share, curve in pairs)
        return curves

    def of_stain(self, colour: Colour) -> "ChannelNoise":
        """Return the noise of a stain, in the units of its strongest colour."""
        for stain in self.stains:
            if np.allclose(stain.colour, colour, atol=_SAME_COLOUR):
                return stain.noise
        curves, spectra = self.for_components(3)
        spectrum = spectra[0].scaled(1 / spectra[0].variance)
        curve = curves[int(np.argmax(colour))]
        return replace(self, curves=(curve,), spectra=(spectrum,), stains=(), series=None)

    def __str__(self) -> str:
        if self.stains:
            return "; ".join(
                f"{colour_name(stain.colour)} stain: {stain.noise}" for stain in self.stains
            )
        curve, spectrum = self.curves[0], self.spectra[0]
        if self.is_silent:
            return "no noise"
        parts = ["Bayer mosaic"] * self.mosaic + [f"sigma {self.sigma:.3g}"]
        if not curve.is_constant:
            parts[-1] += f" at intensity {self.typical:.4g}"
            parts.append(
                f"photon gain {self.gain:.3g}" if curve.is_line else "varying with intensity"
            )
        if self.is_uneven:
            parts.append("varying from place to place")
        stripes = {"row": spectrum.rows, "column": spectrum.columns}
        if len(spectrum.power) > 1 and abs(alike := max(spectrum.correlation)) > _NOTABLE_LIKENESS:
            parts.append(f"neighbours correlated at {alike:.2f}")
        elif not any(stripes.values()):
            parts.append("white")
        parts += [f"{name} stripes" for name, variance in stripes.items() if variance]
        if (between := self.colour_correlation[np.triu_indices(3, 1)].mean()) > 0.1:
            parts.append(f"colours correlated at {between:.2f}")
        if self.series:
            parts += self.series.described(self)
        return ", ".join(parts + ["uncertain"] * bool(self.caution))


@dataclass(frozen=True)
class SeriesNoise:
    """How the noise of one plane of a series is related to that of the others.

    Attributes
    ----------
    correlation
        Of the part that changes, between planes that are 1, 2, ... apart.
    pattern
        The part that is the same in every plane.
    hot_pixels
        The share of the pixels that stand out alone in every plane.
    motion, stretch
        How far the scene moves from one plane to the next, as a root mean square in pixels: as a
        whole, and locally on top of that. The other attributes hold along that motion.
    """

    correlation: tuple[float, ...] = ()
    pattern: ChannelNoise | None = None
    hot_pixels: float = 0.0
    motion: float = 0.0
    stretch: float = 0.0

    def pattern_share(self, whole: ChannelNoise) -> float:
        """Return the share of the variance that is fixed, at the typical intensity."""
        return (self.pattern.sigma / whole.sigma) ** 2 if self.pattern and whole.sigma else 0

    def described(self, whole: ChannelNoise) -> list[str]:
        parts = [f"planes correlated at {first:.2f}" for first in self.correlation[:1]]
        if share := self.pattern_share(whole):
            parts.append(f"{share:.0%} a fixed pattern")
        moves = {"motion": self.motion, "stretching": self.stretch}
        parts += [f"{name} {_rounded(by)} pixels a plane" for name, by in moves.items() if by]
        return parts + ["hot pixels"] * bool(self.hot_pixels)


def _rounded(pixels: float) -> str:
    return f"{pixels:.0f}" if pixels >= 10 else f"{pixels:.2g}"


@dataclass(frozen=True)
class Stain:
    # Red, green and blue, of which the strongest is 1.
    colour: Colour
    noise: ChannelNoise
