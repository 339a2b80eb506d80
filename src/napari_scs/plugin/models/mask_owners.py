"""Which mask belongs to which image, so that the next image does not get the last one's."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary, WeakSet

from napari.layers import Image, Layer

from napari_scs.layers.lineage import family_of
from napari_scs.layers.metadata import origin_of


def subject_of(image: Image) -> object:
    """Return what an image shares with its results, and with the other channels of its file."""
    origin = origin_of(image)
    is_part = origin.channel is not None or origin.step is not None
    return (origin.path, origin.index) if is_part else family_of(image)


class MaskOwners:
    def __init__(self) -> None:
        # The subjects that each mask has been chosen for. The latest choice comes last.
        self._subjects: WeakKeyDictionary[Layer, set[object]] = WeakKeyDictionary()
        self._spent: WeakSet[Layer] = WeakSet()

    def give(self, mask: Layer, images: Sequence[Image]) -> None:
        if images:
            self._subjects[mask] = self._subjects.pop(mask, set()) | set(map(subject_of, images))

    def spend(self, mask: Layer) -> None:
        self._spent.add(mask)

    def is_spent(self, mask: Layer | None) -> bool:
        """Tell whether it has been filled, so that a newer layer is likely to be the next mask."""
        return mask is not None and mask in self._spent

    def mask_for(
        self, images: Sequence[Image], choices: Sequence[Layer], layers: Sequence[Layer] = ()
    ) -> Layer | None:
        """Return the images' latest mask, or else one among ``layers`` that is nobody's yet."""
        subjects = set(map(subject_of, images))
        own = [m for m, owners in self._subjects.items() if owners & subjects and m in choices]
        if own or not images or images[0] not in layers:
            return own[-1] if own else None
        # One that lies over an earlier image was drawn on that.
        below = layers[: layers.index(images[0])]
        earlier = any(isinstance(each, Image) and each not in choices for each in below)
        free = (
            mask
            for mask in choices
            if mask not in self._subjects
            and (isinstance(mask, Image) or not (earlier and mask in below))
        )
        return next(free, None)
