"""Inpainting."""

from os import PathLike
from typing import Any, Unpack, overload

from numpy.typing import NDArray

from napari_scs.api.delivery import deliver
from napari_scs.api.options import InpaintingMethod, InpaintOptions, LazyArray, LazyResult, Quality
from napari_scs.bases.basis import Basis
from napari_scs.notes import issue
from napari_scs.parallel.progress import Progress
from napari_scs.planning.inpainting import plan_inpainting
from napari_scs.settings.inpainting import InpaintSettings


@overload
def inpaint(
    image: NDArray[Any], mask: Any = None, **options: Unpack[InpaintOptions]
) -> NDArray[Any]: ...
@overload
def inpaint(
    image: LazyArray, mask: Any = None, **options: Unpack[InpaintOptions]
) -> LazyResult: ...
@overload
def inpaint(image: Any, mask: Any = None, **options: Unpack[InpaintOptions]) -> Any: ...
def inpaint(
    image: Any,
    mask: Any = None,
    *,
    method: InpaintingMethod | None = None,
    quality: Quality = "balanced",
    basis: Basis | str | PathLike[str] | None = None,
    grow: int = 0,
    grain: bool = False,
    texture: bool = False,
    texture_from: Any = None,
    rng: int = 0,
    saturated: bool = False,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Fill missing pixels from those around them.

    Parameters
    ----------
    image
        Any array with two or more axes, as for `denoise`. NaN and infinity count as missing.
    mask
        True, or not 0, where pixels are missing. It has the image's shape, with or without the
        colour or channel axis; a 2D mask applies to every plane. Values under it do not
        matter, unless ``saturated`` is set.
    method
        "iterated" (context shrinkage), or patch by patch, "sl0" (smoothed L0) or "omp". By default,
        the best one for the basis.
    quality
        "fast", "balanced" or "best": more rounds, or more overlap between patches.
    basis
        A `Basis`, or what `load_basis` takes.
    grow
        Widen the mask by this many pixels first, to take in the halo of a bright object.
    grain
        Add noise like the image's own to the fill.
    texture
        Give holes 9 or more pixels wide the detail of their surroundings, copied in patches from
        the same plane, and for all channels from the same place. **This is invented data**, which
        looks real: do not measure it. It cannot be combined with ``depth_axis``.
    texture_from
        True where texture may be taken from, with a shape as for ``mask``. It must hold a square of
        12 x 12 pixels outside the holes. By default, each hole's surroundings.
    rng
        The seed of the texture. Another number gives another try.
    saturated
        The masked pixels are at least as bright as recorded. The fill never falls below them, and
        spots up to 96 pixels wide get a peak, as far as the dtype has room for one.
    rgb, channel_axis, depth_axis, progress
        As for `denoise`. With ``depth_axis``, even a wholly missing plane can be filled.

    Returns
    -------
    array
        Of the input's dtype, and equal to it bit for bit outside the mask. NumPy for NumPy input;
        otherwise a lazy dask array. Integers are dithered, so that a fill keeps its local mean.

    References
    ----------
    1. M. Filipović and I. Kopriva, "A comparison of dictionary based approaches to inpainting and
       denoising with an emphasis to independent component analysis learned dictionaries", Inverse
       Problems and Imaging 5(4), 815-841, 2011. For "sl0" and "omp".
    2. H. Mohimani, M. Babaie-Zadeh and C. Jutten, "A fast approach for overcomplete sparse
       decomposition based on smoothed l0 norm", IEEE Transactions on Signal Processing 57,
       289-301, 2009. For "sl0".

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> image = np.full((32, 32), 7.0)
    >>> image[10:14, 10:14] = np.nan
    >>> float(scs.inpaint(image)[12, 12])
    7.0
    """
    settings = InpaintSettings(
        mask=mask,
        method=method,
        quality=quality,
        basis=basis,
        grow=grow,
        grain=grain,
        texture=texture,
        texture_from=texture_from,
        rng=rng,
        saturated=saturated,
        rgb=rgb,
        channel_axis=channel_axis,
        depth_axis=depth_axis,
    )
    plan = plan_inpainting(image, settings, progress)
    issue(plan.notes)
    return deliver(plan.job, image, progress, plan.provenance)
