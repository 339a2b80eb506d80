"""The opacity of a grey image, which is not restored, except where it would hide a fill."""

from typing import Any

from napari_scs.core.blocks import Array
from napari_scs.inpainting.operation import Inpainting
from napari_scs.io.stored import StoredImage, is_grey_with_alpha
from napari_scs.tiling.axes import Box
from napari_scs.tiling.sources import ComputedArray, read
from napari_scs.tiling.views import part


def alpha_of(image: StoredImage) -> Any:
    """Return the opacity of grey with alpha, which is not among the pixels that are restored."""
    is_apart = is_grey_with_alpha(image)
    return part(image.data, {image.data.ndim - 1: slice(1, 2)}) if is_apart else None


class Refilled(ComputedArray):
    """An opacity that is filled where a hole was erased to transparency."""

    def __init__(self, fill: Inpainting) -> None:
        super().__init__(fill.source.shape, fill.source.dtype)
        self._fill = fill

    def read_box(self, box: Box) -> Array:
        opacity = read(self._fill.source, box).copy()
        self._fill.fill_erased(box, opacity)
        return opacity
