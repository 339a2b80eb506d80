"""Estimating noise."""

from typing import Any

import numpy as np

from napari_scs.api.checks import BasisLike, checked_basis, checked_image, checked_mask, choice
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.progress import Progress, part_of
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import read_region, read_sample, sample_boxes
from napari_scs.tiling.sources import Source

SAMPLE_PIXELS = 1 << 19


def estimate_noise(
    image: Any,
    *,
    method: str = "model",
    basis: BasisLike | None = None,
    mask: Any = None,
    background: Any = None,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
    progress: Progress | None = None,
) -> NoiseModel:
    """Find the noise of an image from the image alone, reading a bounded sample of it.

    Parameters
    ----------
    image
        Any array with two or more axes. Padding, saturation and NaN are left out.
    method
        "model" fits the variance against intensity, and the spatial spectrum. "sparsest" gives
        white noise from the sparsest components of ``basis``, as Hyvärinen et al. do.
    basis
        For "sparsest"; the shipped "ica" if not given.
    mask
        True where pixels are missing.
    background
        True where the image holds nothing but noise. The level and spectrum are then measured
        there.
    rgb, channel_axis, depth_axis, progress
        As for `denoise`.

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(scs.estimate_noise(noisy).sigma)
    5
    """
    from napari_scs.noise.estimation import estimate_channel
    from napari_scs.noise.sparsest import from_sparsest_components

    source, axes = checked_image(image, rgb, channel_axis, depth_axis)
    choice("method", method, ("model", "sparsest"))
    if method == "model" and basis is not None:
        raise ValueError('basis applies to method="sparsest" only.')
    missing, quiet = checked_mask(mask, axes), checked_mask(background, axes, "background")
    channels = []
    for channel in range(axes.channels):
        report = part_of(progress, channel, axes.channels)
        sample = channel_sample(source, axes, channel, missing, report)
        only_noise = (
            []
            if quiet is None
            else read_region(source, axes, channel, quiet, missing, SAMPLE_PIXELS)
        )
        if method == "model":
            channels.append(estimate_channel(sample, only_noise))
        else:
            own = checked_basis(basis) or shipped("ica")
            channels.append(from_sparsest_components(only_noise or sample, own))
    return NoiseModel(tuple(channels))


def channel_sample(
    source: Source, axes: Axes, channel: int, missing: Source | None, progress: Progress | None
) -> list[Array]:
    return read_sample(source, axes, sample_boxes(axes, channel, SAMPLE_PIXELS), missing, progress)


def given_noise(sigma: Any, noise: Any, axes: Axes) -> NoiseModel | None:
    """Check the user's noise options, and return a model with an entry for each channel."""
    if sigma is not None and noise is not None:
        raise ValueError("Give sigma or noise, not both.")
    if sigma is not None:
        sigmas = list(sigma) if np.ndim(sigma) == 1 else [sigma]
        noise = NoiseModel(tuple(NoiseModel.white(each).channels[0] for each in sigmas))
    elif noise is None:
        return None
    elif isinstance(noise, str) or hasattr(noise, "__fspath__"):
        noise = NoiseModel.load(noise)
    elif not isinstance(noise, NoiseModel):
        raise TypeError(
            f"noise must be a NoiseModel or its file, not {noise!r}. For a number use sigma."
        )
    channels: tuple[ChannelNoise, ...] = noise.channels
    if len(channels) not in (1, axes.channels):
        raise ValueError(
            f"The noise is given for {len(channels)} channels, but with "
            f"channel_axis={axes.channel} "
            f"the image has {axes.channels}."
        )
    if axes.colour is None and any(
        len(each.curves) > 1 or len(each.spectra) > 1 for each in channels
    ):
        raise ValueError("The noise model is of an RGB image, but this image is not RGB.")
    return NoiseModel(channels * (axes.channels // len(channels)))
