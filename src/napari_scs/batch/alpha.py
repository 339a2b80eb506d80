"""Opacity, which is not restored, except where it would hide a fill."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.stored import StoredImage, is_grey_with_alpha
from napari_scs.notes import warn
from napari_scs.planning.inpainting import ERASED, plan_inpainting
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.tiling.axes import Box
from napari_scs.tiling.job import Job
from napari_scs.tiling.masks import Scan
from napari_scs.tiling.sources import ComputedArray, Source, read
from napari_scs.tiling.views import part


def alpha_of(image: StoredImage) -> Any:
    """Return the opacity of grey with alpha, which is not among the pixels that are restored."""
    is_apart = is_grey_with_alpha(image)
    return part(image.data, {image.data.ndim - 1: slice(1, 2)}) if is_apart else None


def refilled_alpha(
    alpha: Source, filled: Source, job: Job, settings: InpaintSettings
) -> Job | None:
    """Plan to fill a grey image's opacity too, if a hole was erased to transparency."""
    holes = part(filled, {len(filled.shape) - 1: slice(0, 1)})
    if Scan.of(_Erased(alpha, holes), job.tile_shape()).stop is None:
        return None
    warn(UserWarning(ERASED))
    plain = InpaintSettings(mask=holes, quality=settings.quality)
    return plan_inpainting(alpha, replace(plain, rgb=False, channel_axis=-1)).job


class _Erased(ComputedArray):
    def __init__(self, alpha: Source, holes: Source) -> None:
        super().__init__(alpha.shape, np.bool_)
        self._alpha, self._holes = alpha, holes

    def read_box(self, box: Box) -> Array:
        holes = read(self._holes, box)
        return holes & (read(self._alpha, box) == 0) if holes.any() else holes
