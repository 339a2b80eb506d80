"""The noise model that users see, keep and pass back."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import Any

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


@dataclass(frozen=True, repr=False)
class NoiseModel:
    """The noise of an image, in the image's own units.

    Get one from `estimate_noise`, `white`, `from_camera` or `load`, and pass it as ``noise=``. A
    model with one channel applies to every channel and colour.
    """

    channels: tuple[ChannelNoise, ...]

    @classmethod
    def white(cls, sigma: float) -> "NoiseModel":
        """Return white Gaussian noise of a standard deviation."""
        return cls((ChannelNoise((VarianceCurve.line(0, amount("sigma", sigma) ** 2),)),))

    @classmethod
    def from_camera(cls, gain: float, offset: float = 0, read_noise: float = 0) -> "NoiseModel":
        """Return the variance ``gain * (intensity - offset) + read_noise**2``.

        ``gain`` is in counts for each photoelectron; ``offset`` and ``read_noise`` are in counts.
        """
        gain, read_noise = amount("gain", gain), amount("read_noise", read_noise)
        if not math.isfinite(offset):
            raise ValueError(f"offset must be a finite number, not {offset!r}.")
        curve = VarianceCurve.line(gain, read_noise**2 - gain * offset)
        return cls((ChannelNoise((curve,), typical=offset + 10 * gain),))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "NoiseModel":
        """Read a file that `save` wrote."""
        from napari_scs.noise.model_file import read_model

        return read_model(path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON. A file already there is replaced only by a complete one."""
        from napari_scs.noise.model_file import write_model

        write_model(self, path)

    @property
    def sigma(self) -> float:
        """The standard deviation at the image's median intensity."""
        return self._only_channel().sigma

    @property
    def gain(self) -> float:
        """The slope of variance against intensity."""
        return self._only_channel().gain

    @property
    def constant(self) -> float:
        """The variance at intensity 0. With a camera offset it may be negative."""
        return self._only_channel().constant

    def variance(self, intensity: Array | float) -> Array:
        """Return the variance at intensities, averaged over R, G and B for a colour model."""
        return np.mean([curve(intensity) for curve in self._only_channel().curves], axis=0)

    def _only_channel(self) -> ChannelNoise:
        if len(self.channels) > 1:
            raise ValueError(
                f"This model has {len(self.channels)} channels: ask model.channels[i]."
            )
        return self.channels[0]

    def __str__(self) -> str:
        if len(self.channels) == 1:
            return str(self.channels[0])
        return "; ".join(f"channel {index}: {noise}" for index, noise in enumerate(self.channels))

    def __repr__(self) -> str:
        return f"<NoiseModel: {self}>"


def amount(name: str, value: Any) -> float:
    """Check that an option is a finite number from 0."""
    if isinstance(value, str | bool) or np.ndim(value) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 <= float(value) < 1e150:
        raise ValueError(f"{name} must be a finite number from 0, not {value!r}.")
    return float(value)
