"""Denoising."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_scs.api.checks import (
    BasisLike,
    checked_basis,
    checked_image,
    checked_mask,
    choice,
    deliver,
    roles_in,
    with_defaults,
)
from napari_scs.api.noise import channel_sample, estimate_noise, given_noise
from napari_scs.core.blocks import Floats
from napari_scs.core.statistics import typical_intensity
from napari_scs.denoising.methods import METHODS, QUALITIES, Method
from napari_scs.denoising.operation import Denoising
from napari_scs.denoising.plan import ChannelPlan
from napari_scs.noise.model import NoiseModel, amount
from napari_scs.noise.stabiliser import Stabiliser, to_components
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import one_blas_thread
from napari_scs.tiling.job import Job, JobResult
from napari_scs.tiling.sampling import read_sample, sample_boxes


def denoise(
    image: Any,
    *,
    method: str | None = None,
    quality: str = "balanced",
    sigma: Any = None,
    noise: NoiseModel | str | None = None,
    basis: BasisLike | None = None,
    shrinkage: str = "auto",
    estimator: str | None = None,
    normalise: bool = False,
    strength: float = 1.0,
    mask: Any = None,
    dtype: DTypeLike | None = None,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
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
        "fast", "balanced" or "best". It does not affect "scs" and "gsm".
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
        Multiplies the noise level. 0 returns the input.
    mask
        True where pixels are missing. They are filled, and denoised with the rest.
    dtype
        The result's type. An integer type is rounded and clipped. By default float32, or float64
        for float64 input.
    rgb
        Whether the last axis is colour, restored jointly. Alpha passes through. By default, guessed
        as napari does.
    channel_axis
        An axis of independent channels, each with its own noise model.
    depth_axis
        An axis (z or time) whose neighbouring planes are used together.
    progress
        Called with (steps done, steps in all). Raise `Cancelled` from it to stop.

    Returns
    -------
    array
        In the input's shape and units. NumPy for NumPy input; otherwise a lazy dask array.

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> bool(scs.denoise(noisy).std() < 1)
    True
    """
    options = {name: value for name, value in locals().items() if name != "image"}
    return deliver(plan_denoising(image, **options), image, progress)


@one_blas_thread()
def plan_denoising(image: Any, **options: Any) -> Job:
    """Check the options of `denoise`, and settle all that depends on the whole image."""
    options = with_defaults(denoise, options)
    source, axes = checked_image(image, **roles_in(options))
    chosen, progress = _checked_method(options), options.pop("progress")
    strength, missing = amount("strength", options["strength"]), checked_mask(options["mask"], axes)
    dtype = _result_dtype(options["dtype"], source.dtype)
    model = given_noise(options["sigma"], options["noise"], axes) or estimate_noise(
        source, mask=missing, progress=waiting(progress), **axes.options
    )

    def stable_sample(channel: int, stabiliser: Stabiliser) -> list[Floats]:
        sample = channel_sample(source, axes, channel, missing, waiting(progress))
        return [to_components(stabiliser.stabilise(block)) for block in sample]

    plans: list[ChannelPlan | None] = []
    for channel, own in enumerate(model.channels):
        if not strength or own.is_silent:
            plans.append(None)
            continue
        glimpse = read_sample(source, axes, sample_boxes(axes, channel, 1), missing)
        curves, spectra = own.for_components(axes.components)
        stabiliser = Stabiliser.of(curves, typical_intensity(glimpse), strength)
        denoiser = chosen.denoiser(
            spectra, axes.extent[0], partial(stable_sample, channel, stabiliser)
        )
        plans.append(ChannelPlan(stabiliser, denoiser))
    if missing is not None:
        from napari_scs.api.inpaint import plan_filling

        source = JobResult(plan_filling(source, axes, missing, chosen.quality))
    return Job(source, axes, Denoising(axes, tuple(plans), model), dtype, options)


def noise_of(job: Job) -> NoiseModel:
    """Return the noise that a denoising job removes."""
    assert isinstance(job.operation, Denoising)
    return job.operation.noise


def _checked_method(options: dict[str, Any]) -> Method:
    method, basis = options["method"], checked_basis(options["basis"])
    shrinkage, estimator, normalise = (options[n] for n in ("shrinkage", "estimator", "normalise"))
    if basis is not None and basis.cascade and basis.cascade.fills_holes:
        raise ValueError(
            f'The basis {basis.name!r} only fills holes: inpaint with method="iterated" suits it.'
        )
    if basis is None or basis.cascade:
        suited = "context"
    else:
        suited = "omp" if basis.method == "ksvd" or basis.n_atoms > basis.patch_size**2 else "scs"
    tuned_scs = shrinkage != "auto" or estimator is not None or normalise
    if method is None:
        method = "scs" if tuned_scs else suited
    choice("method", method, METHODS)
    if basis is not None and (method == "gsm" or (method == "context") != bool(basis.cascade)):
        raise ValueError(
            f'method="{method}" cannot use the {basis.method} basis {basis.name!r}: '
            f'method="{suited}" suits it.'
        )
    if tuned_scs:
        from napari_scs.core.densities import FITTERS
        from napari_scs.denoising.scs import ESTIMATORS

        choice("shrinkage", shrinkage, FITTERS)
        choice("estimator", estimator or "exact", ESTIMATORS)
        if method != "scs":
            raise ValueError(
                f'shrinkage, estimator and normalise apply to method="scs", not "{method}".'
            )
    quality = choice("quality", options["quality"], QUALITIES)
    return Method(method, quality, basis, shrinkage, estimator, normalise)


def _result_dtype(asked: DTypeLike | None, source: np.dtype[Any]) -> np.dtype[Any]:
    if asked is None:
        return np.dtype(np.float64 if source.kind == "f" and source.itemsize >= 8 else np.float32)
    if np.dtype(asked).kind not in "iuf":
        raise TypeError(f"dtype must be an integer or a float type, not {np.dtype(asked)}.")
    return np.dtype(asked)
