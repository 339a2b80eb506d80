"""The noise model that users see, keep and pass back."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise import model_file
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve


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
        return cls(model_file.read_channels(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as JSON. A file already there is replaced only by a complete one."""
        model_file.write_document(as_document(self), path)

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
        return "; ".join(f"{channel_name(at)}: {noise}" for at, noise in enumerate(self.channels))

    def __repr__(self) -> str:
        return f"<NoiseModel: {self}>"


def channel_name(index: int) -> str:
    """The widgets and the methods text count channels from 1, and Python counts from 0."""
    return f"channel {index + 1} (index {index})"


def as_document(model: NoiseModel) -> dict[str, Any]:
    """Return what `NoiseModel.save` writes, in plain values."""
    return model_file.document(model.channels, str(model))


def amount(name: str, value: Any) -> float:
    """Check that an option is a finite number from 0."""
    if isinstance(value, str | bool) or np.ndim(value) or not hasattr(value, "__float__"):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not 0 <= float(value) < 1e150:
        raise ValueError(f"{name} must be a finite number from 0, not {value!r}.")
    return float(value)
