"""The channels of the image that is being restored, whether they are layers or one layer's axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from napari.layers import Image

from napari_scs.io.stored import length_of
from napari_scs.layers.channels import image_of
from napari_scs.layers.metadata import described, image_in_file, origin_of

# A longer axis is a spectrum, whose channels nobody sets one by one.
MOST_LISTED_CHANNELS = 12

# Reading them may take opening a file.
_names_in_file: WeakKeyDictionary[Image, tuple[str, ...]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Channel:
    layer: Image
    # Its place along the layer's channel axis, or None if it is the whole layer.
    index: int | None = None

    @property
    def name(self) -> str:
        layer = self.layer
        number = origin_of(layer).channel if self.index is None else self.index
        if number is None:
            return str(layer.name)
        if layer not in _names_in_file:
            _names_in_file[layer] = described(layer)[0].names
        names = _names_in_file[layer][self.index or 0 :]
        return (names and names[0]) or f"channel {number + 1}"


def are_one_file(layers: Sequence[Image]) -> bool:
    """Tell whether each layer is another channel of the same file."""
    numbers = {origin_of(layer).channel for layer in layers}
    return len(set(map(image_of, layers))) == 1 and len(numbers - {None}) == len(layers)


def channels_in_file(layer: Image) -> int:
    image = image_in_file(origin_of(layer))
    return length_of(image, "C") if image else 1
