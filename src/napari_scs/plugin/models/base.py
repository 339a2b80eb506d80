"""What every model shares: a viewer, whose layers it follows."""

from collections.abc import Sequence
from typing import Any, TypeVar

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_scs.display.napari_private import unwrapped
from napari_scs.display.preview import PREVIEW_KEY
from napari_scs.plugin.basis_reader import MOSAIC_KEY

_Layer = TypeVar("_Layer", bound=Layer)


class Model:
    # The viewer has other layers or names, and the model has chosen among them anew.
    layers_changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = unwrapped(viewer)
        # The layers that a running job works on, or None while none runs.
        self.in_use: Sequence[Layer] | None = None
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self._on_layers_event)

    def close(self, *_: Any) -> None:
        self.viewer.layers.events.disconnect(self._on_layers_event)

    @property
    def lost_a_layer(self) -> bool:
        """Whether a layer that the running job works on has been deleted."""
        return any(layer not in self.viewer.layers for layer in self.in_use or ())

    def images(self) -> list[Image]:
        """Return the layers that can be restored or learned from."""
        ours = {PREVIEW_KEY, MOSAIC_KEY}
        images = [layer for layer in self.viewer.layers if isinstance(layer, Image)]
        return [layer for layer in images if not ours & layer.metadata.keys()]

    def masks(self) -> list[Layer]:
        return [layer for layer in self.viewer.layers if isinstance(layer, Shapes | Labels)]

    def follow_layers(self, added: Layer | None) -> None:
        """Choose among the viewer's layers anew."""

    def _on_layers_event(self, event: Any) -> None:
        self.follow_layers(event.value if event.type == "inserted" else None)
        self.layers_changed.emit()


def kept_or_first(layer: Layer | None, choices: Sequence[_Layer]) -> _Layer | None:
    return next((each for each in choices if each is layer), choices[0] if choices else None)
