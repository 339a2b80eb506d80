"""Finding impulses."""

from typing import Any

from napari_scs.api.delivery import deliver
from napari_scs.parallel.progress import Progress
from napari_scs.planning.inputs import checked_image
from napari_scs.planning.outliers import plan_impulses


def find_impulses(
    image: Any,
    *,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Return a mask of salt and pepper, and of isolated hot or dead pixels.

    Spots wider than a pixel, a black background and saturated areas are spared. The mask has the
    image's shape, is lazy for a lazy image, and suits `inpaint` and ``denoise(mask=)``. Each plane
    and colour is judged on its own. The keywords are those of `denoise`.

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
