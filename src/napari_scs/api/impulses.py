"""Finding impulses."""

from typing import Any, Unpack, overload

from numpy.typing import NDArray

from napari_scs.api.delivery import deliver
from napari_scs.api.options import ImpulseOptions, LazyArray, LazyResult
from napari_scs.parallel.progress import Progress
from napari_scs.planning.inputs import checked_image
from napari_scs.planning.outliers import plan_impulses


@overload
def find_impulses(image: NDArray[Any], **options: Unpack[ImpulseOptions]) -> NDArray[Any]: ...
@overload
def find_impulses(image: LazyArray, **options: Unpack[ImpulseOptions]) -> LazyResult: ...
@overload
def find_impulses(image: Any, **options: Unpack[ImpulseOptions]) -> Any: ...
def find_impulses(
    image: Any,
    *,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return a mask of hot and dead pixels, radiation hits, no-data values, and salt and pepper.

    Real spots, zeros among photon counts, a black background and saturated areas are spared. The
    mask has the image's shape, is lazy for a lazy image, and suits `inpaint` and
    ``denoise(mask=)``. Each plane and colour is judged on its own. The keywords are those of
    `denoise`.

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> image = np.random.default_rng(0).normal(100, 2, (64, 64))
    >>> image[20, 30] = 900
    >>> np.argwhere(scs.find_impulses(image)).tolist()
    [[20, 30]]
    """
    source, axes = checked_image(image, rgb, channel_axis, depth_axis)
    return deliver(plan_impulses(source, axes, progress), image, progress)
