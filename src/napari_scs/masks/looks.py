"""Keeping a mask on top of a fill, and letting the fill be seen through it."""

import math
from collections.abc import Sequence
from weakref import WeakSet

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_scs.geometry import grid_shape, placement

# Opacities.
_FAINT, _OUTLINE = 0.2, 0.7
# napari traces the outlines of a whole plane at each refresh.
_LARGEST_OUTLINED = 2048**2


def raise_above(viewer: ViewerModel, mask: Layer, results: Sequence[Image]) -> None:
    layers = viewer.layers
    top = max((layers.index(layer) for layer in results if layer in layers), default=-1)
    if layers.index(mask) < top:
        layers.move(layers.index(mask), top + 1)


class MaskLook:
    """Each change is made once, and the user has the last word."""

    def __init__(self) -> None:
        self._thinned: WeakSet[Layer] = WeakSet()
        self._put_away: WeakSet[Layer] = WeakSet()
        self._current: Layer | None = None
        self._hidden: tuple[Layer, float] | None = None

    def take_up(self, mask: Layer | None) -> None:
        """Put away the last mask if it has been filled, and bring this one back."""
        last, self._current = self._current, mask
        if last is not None and last in self._thinned and last.visible:
            last.visible = False
            self._put_away.add(last)
        if mask is not None and mask in self._put_away:
            self._put_away.remove(mask)
            mask.visible = True

    def lay_over(self, mask: Layer, image: Image) -> None:
        """Show a picture of a mask over its image, which it would hide or miss."""
        if isinstance(mask, Image) and mask not in self._thinned:
            if mask.ndim == image.ndim:
                for name, value in placement(image).items():
                    setattr(mask, name, value)
            mask.blending = "additive"
            self.thin(mask)

    def thin(self, mask: Layer) -> None:
        if mask not in self._thinned:
            self._thinned.add(mask)
            if isinstance(mask, Labels) and math.prod(grid_shape(mask)[-2:]) <= _LARGEST_OUTLINED:
                mask.contour = mask.contour or 1
                mask.opacity = mask.opacity and max(mask.opacity, _OUTLINE)
            else:
                mask.opacity = min(mask.opacity, _FAINT)

    def hide(self, mask: Layer | None) -> None:
        """Hide this mask and no other. napari would not paint on one that is not ``visible``."""
        if self._hidden is not None and not self._hidden[0].opacity:
            self._hidden[0].opacity = self._hidden[1]
        self._hidden = None if mask is None else (mask, mask.opacity)
        if mask is not None:
            mask.opacity = 0
