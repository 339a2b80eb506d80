"""Which mask belongs to which image, so that the next image does not get the last one's."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary, WeakSet

from napari.layers import Image, Layer

from napari_scs.layers.channels import image_of


class MaskOwners:
    def __init__(self) -> None:
        # The images that each mask has been chosen for. The latest choice comes last.
        self._images: WeakKeyDictionary[Layer, set[object]] = WeakKeyDictionary()
        self._spent: WeakSet[Layer] = WeakSet()

    def give(self, mask: Layer, images: Sequence[Image]) -> None:
        if images:
            self._images[mask] = self._images.pop(mask, set()) | set(map(image_of, images))

    def spend(self, mask: Layer) -> None:
        self._spent.add(mask)

    def is_spent(self, mask: Layer | None) -> bool:
        """Tell whether it has been filled, so that a newer layer is likely to be the next mask."""
        return mask is not None and mask in self._spent

    def mask_for(
        self, images: Sequence[Image], choices: Sequence[Layer], layers: Sequence[Layer] = ()
    ) -> Layer | None:
        """Return the images' latest mask, or else one among ``layers`` that is nobody's yet."""
        wanted = set(map(image_of, images))
        owned = [m for m, owners in self._images.items() if owners & wanted and m in choices]
        if owned or not images or images[0] not in layers:
            return owned[-1] if owned else None
        # A mask that lies above an earlier image in the list was drawn on that image.
        below = layers[: layers.index(images[0])]
        earlier = any(isinstance(layer, Image) and layer not in choices for layer in below)
        free = (
            mask
            for mask in choices
            if mask not in self._images
            and (isinstance(mask, Image) or not (earlier and mask in below))
        )
        return next(free, None)
