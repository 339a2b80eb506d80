"""Denoising."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Unpack, overload

from numpy.typing import DTypeLike, NDArray

from napari_scs.api.delivery import deliver
from napari_scs.api.options import (
    DenoiseOptions,
    DenoisingMethod,
    Estimator,
    LazyArray,
    LazyResult,
    Quality,
    Shrinkage,
)
from napari_scs.bases.basis import Basis
from napari_scs.noise.model import NoiseModel
from napari_scs.notes import issue
from napari_scs.parallel.progress import Progress
from napari_scs.planning.denoising import plan_denoising
from napari_scs.settings.denoising import DenoiseSettings


@overload
def denoise(image: NDArray[Any], **options: Unpack[DenoiseOptions]) -> NDArray[Any]: ...
@overload
def denoise(image: LazyArray, **options: Unpack[DenoiseOptions]) -> LazyResult: ...
@overload
def denoise(image: Any, **options: Unpack[DenoiseOptions]) -> Any: ...
def denoise(
    image: Any,
    *,
    method: DenoisingMethod | None = None,
    quality: Quality = "balanced",
    sigma: float | Sequence[float] | None = None,
    noise: NoiseModel | str | PathLike[str] | None = None,
    basis: Basis | str | PathLike[str] | None = None,
    shrinkage: Shrinkage = "auto",
    estimator: Estimator | None = None,
    normalise: bool = False,
    strength: float | Sequence[float] = 1.0,
    grain: float = 0.0,
    mask: Any = None,
    dtype: DTypeLike | None = None,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | tuple[int, int] | None = None,
    align: bool = True,
    impulses: bool = False,
    correlated: bool | None = None,
    mosaic: bool | None = None,
    stains: bool = True,
    outliers: bool = True,
    padding: bool = True,
    progress: Progress | None = None,
) -> Any:
    """Remove noise from an image.

    Parameters
    ----------
    image
        Any array with two or more axes. The plane is the last two that are not colour, channel or
        depth; planes along other axes are restored one by one, under one noise model. Edges are
        mirrored. NaN and infinity come back as NaN, and do not spread.
    method
        "context" (context shrinkage), "scs" (sparse code shrinkage), "gsm" (BLS-GSM) or "omp".
        By default, the best one for the basis.
    quality
        "fast", "balanced" or "best". It picks the shipped basis of "context", and the overlap of
        patches for "omp". For every method, it also sets the overlap of the windows along
        ``depth_axis``, and how thoroughly ``mask`` is filled.
    sigma
        The standard deviation of white Gaussian noise, in the image's units: one, or one for each
        channel. With neither ``sigma`` nor ``noise``, the noise is estimated.
    noise
        A `NoiseModel`, or the path of a saved one.
    basis
        A `Basis`, or what `load_basis` takes.
    shrinkage
        For "scs", the density model: "auto", "laplace", "mild", "strong", "nig",
        "generalized_laplace", "gaussian_mixture" or "empirical".
    estimator
        For "scs": "exact" or "first_order". By default, that of the density's paper.
    normalise
        For "scs": divide each patch by its own contrast first.
    strength
        Multiplies the noise level: one number, or one for each channel. 0 returns the input.
    grain
        The share of what was removed that is put back, from 0 to 1.
    mask
        True where pixels are missing. They are filled, and denoised with the rest. Other NaN stays.
    dtype
        The result's type. An integer type is rounded and clipped. By default float32, or float64
        for float64 input.
    rgb
        Whether the last axis is colour, restored jointly. Alpha passes through. By default a last
        axis of 3 or 4 is, unless its pixels look like separate channels.
    channel_axis
        An axis of independent channels, each with its own noise model.
    depth_axis
        An axis (z or time) whose neighbouring planes are used together, or a pair: time, then z.
    align
        Whether motion along ``depth_axis`` is followed. Each plane stays in its own place.
    impulses
        Whether outliers, and salt and pepper, are filled. If not, they come back as they were.
    correlated
        False for raw data, whose noise is independent from pixel to pixel: any other grain is then
        the specimen's. True if all fine grain is noise. By default the estimate judges.
    mosaic
        Whether the image is a raw Bayer mosaic, whose colours are kept apart. By default, guessed.
    stains
        Whether RGB may be taken for one or two stains, each denoised as a grey image.
    outliers
        Whether hot and cold pixels, radiation hits and no-data values are set aside, so that they
        do not disturb the others. With ``depth_axis``, those that stay put are replaced.
    padding
        Whether a constant border is set aside, and comes back as it was.
    progress
        Called with (steps done, steps in all). Raise `Cancelled` from it to stop.

    Returns
    -------
    array
        In the input's shape and units. NumPy for NumPy input; otherwise a lazy dask array.

    Warns
    -----
    NoiseWarning
        If the noise is uncertain and less was removed, or the image has outliers or a regular
        pattern, or something was guessed of it that matters. Each note names what overrules it.

    References
    ----------
    1. A. Hyvärinen, P. Hoyer and E. Oja, "Image denoising by sparse code shrinkage", Helsinki
       University of Technology, 1999. For "scs", on which "context" builds.
    2. R. Jenssen, T. A. Øigård, T. Eltoft and A. Hanssen, "Sparse code shrinkage based on the
       normal inverse Gaussian density model", University of Tromsø, 2001. For "nig".
    3. J. Portilla, V. Strela, M. J. Wainwright and E. P. Simoncelli, "Image denoising using scale
       mixtures of Gaussians in the wavelet domain", IEEE Transactions on Image Processing 12(11),
       1338-1351, 2003. doi:10.1109/TIP.2003.818640. For "gsm".
    4. M. Elad and M. Aharon, "Image denoising via sparse and redundant representations over
       learned dictionaries", IEEE Transactions on Image Processing 15, 3736-3745, 2006. For "omp".

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> bool(scs.denoise(noisy).std() < 1)
    True
    """
    settings = DenoiseSettings(
        method=method,
        quality=quality,
        sigma=sigma,
        noise=noise,
        basis=basis,
        shrinkage=shrinkage,
        estimator=estimator,
        normalise=normalise,
        strength=strength,
        grain=grain,
        mask=mask,
        dtype=dtype,
        rgb=rgb,
        channel_axis=channel_axis,
        depth_axis=depth_axis,
        align=align,
        impulses=impulses,
        correlated=correlated,
        mosaic=mosaic,
        stains=stains,
        outliers=outliers,
        padding=padding,
    )
    plan = plan_denoising(image, settings, progress)
    issue(plan.notes)
    return deliver(plan.job, image, progress, plan.provenance)
