"""Estimating the error of a denoising."""

from typing import Any, Unpack, overload

from numpy.typing import NDArray

from napari_scs.api.delivery import deliver
from napari_scs.api.options import DenoiseOptions, LazyArray, LazyResult
from napari_scs.notes import issue
from napari_scs.planning.error import plan_error
from napari_scs.settings.denoising import DenoiseSettings


@overload
def estimate_error(image: NDArray[Any], **options: Unpack[DenoiseOptions]) -> NDArray[Any]: ...
@overload
def estimate_error(image: LazyArray, **options: Unpack[DenoiseOptions]) -> LazyResult: ...
@overload
def estimate_error(image: Any, **options: Unpack[DenoiseOptions]) -> Any: ...
def estimate_error(image: Any, **options: Unpack[DenoiseOptions]) -> Any:
    """Return the standard error of each pixel that `denoise` gives with the same options.

    The true value lies within two errors of the denoised one about 19 times in 20. It costs three
    denoisings, and gives the same numbers every time. It takes the noise model for true, and cannot
    know of structure that is fainter than the noise and unlike anything around it.

    Parameters
    ----------
    image, **options
        As for `denoise`. ``dtype`` has no effect.

    Returns
    -------
    array
        In the input's shape and units: float32, or float64 for float64 input. NumPy for NumPy
        input; otherwise a lazy dask array. It is NaN for pixels that were not restored from a
        measurement: those that are missing or masked, outliers and padding. Alpha has no error.

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> noisy = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> bool(scs.estimate_error(noisy, sigma=5).mean() < 1)
    True
    """
    progress = options.pop("progress", None)
    plan = plan_error(image, DenoiseSettings.from_keywords(options), progress)
    issue(plan.notes)
    return deliver(plan.job, image, progress, plan.provenance)
