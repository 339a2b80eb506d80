"""Estimating noise."""

from os import PathLike
from typing import Any, Literal

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import checked_basis, shipped
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import collected_notes, issue
from napari_scs.parallel.progress import Progress
from napari_scs.planning.inputs import checked_mask
from napari_scs.planning.noise import checked_samples, measure_noise, warn_of_caution
from napari_scs.settings.base import choice
from napari_scs.settings.denoising import DenoiseSettings


def estimate_noise(
    image: Any,
    *,
    method: Literal["model", "sparsest"] = "model",
    basis: Basis | str | PathLike[str] | None = None,
    mask: Any = None,
    background: Any = None,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | tuple[int, int] | None = None,
    align: bool = True,
    correlated: bool | None = None,
    mosaic: bool | None = None,
    stains: bool = True,
    outliers: bool = True,
    padding: bool = True,
    progress: Progress | None = None,
) -> NoiseModel:
    """Find the noise of an image from the image alone, reading a bounded sample of it.

    Parameters
    ----------
    image
        Any array with two or more axes. Outliers, padding, saturation and NaN are left out.
    method
        "model" finds the variance against intensity, and the spatial spectrum. "sparsest" gives
        white noise from the sparsest components of ``basis``, as Hyvärinen et al. do.
    basis
        For "sparsest"; the shipped "ica" if not given.
    mask
        True where pixels are missing.
    background
        True where the image holds nothing but noise. The level and spectrum are then measured
        there.
    rgb, channel_axis, depth_axis, align, correlated, mosaic, stains, outliers, padding, progress
        As for `denoise`.

    Warns
    -----
    NoiseWarning
        If what the estimate would remove may not be noise, and the model is therefore a weak one;
        or if a regular pattern was left out of it.

    References
    ----------
    1. A. Hyvärinen, P. Hoyer and E. Oja, "Image denoising by sparse code shrinkage", Helsinki
       University of Technology, 1999. For "sparsest".

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(scs.estimate_noise(noisy).sigma)
    5
    """
    choice("method", method, ("model", "sparsest"))
    if method == "model" and basis is not None:
        raise ValueError('basis applies to method="sparsest" only.')
    settings = DenoiseSettings(
        mask=mask,
        rgb=rgb,
        channel_axis=channel_axis,
        depth_axis=depth_axis,
        align=align,
        correlated=correlated,
        mosaic=mosaic,
        stains=stains,
        outliers=outliers,
        padding=padding,
    )
    sparsest_of = None if method == "model" else checked_basis(basis) or shipped("ica")
    with collected_notes() as notes:
        samples = checked_samples(image, settings, progress)
        quiet = checked_mask(background, samples.axes, "background")
        model = measure_noise(samples, progress, background=quiet, sparsest_of=sparsest_of)
        warn_of_caution(model)
    issue(notes)
    return model
