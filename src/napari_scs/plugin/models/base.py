"""What every model shares: a viewer, whose layers and selection it follows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from napari.utils.events import disconnect_events
from psygnal import Signal

from napari_scs.display.napari_private import unwrapped
from napari_scs.display.preview import PREVIEW_KEY
from napari_scs.layers.builtin_reader import note_file, show_upright
from napari_scs.layers.lineage import family_of, versions_of
from napari_scs.plugin.basis_reader import MOSAIC_KEY

_Layer = TypeVar("_Layer", bound=Layer)


class Model:
    # The viewer has other layers, names or a new selection, and the model has chosen anew.
    layers_changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer = unwrapped(viewer)
        # The layers that a running job works on, or None while none runs.
        self.in_use: Sequence[Layer] | None = None
        self._arranging = self._removing = False
        self._listen()

    def close(self, *_: Any) -> None:
        """Leave the viewer alone, until `reopen`."""
        disconnect_events(self.viewer.layers.events, self)
        disconnect_events(self.viewer.layers.selection.events, self)

    def reopen(self) -> None:
        self._listen()
        self.follow_layers(None)
        self.layers_changed.emit()

    @property
    def lost_a_layer(self) -> bool:
        """Whether a layer that the running job works on has been deleted."""
        return any(layer not in self.viewer.layers for layer in self.in_use or ())

    def images(self) -> list[Image]:
        """Return the layers that can be restored or learned from."""
        temporary = {PREVIEW_KEY, MOSAIC_KEY}
        images = [layer for layer in self.viewer.layers if isinstance(layer, Image)]
        return [layer for layer in images if not temporary & layer.metadata.keys()]

    def selected_images(self) -> list[Image]:
        return [layer for layer in self.images() if layer in self.viewer.layers.selection]

    def masks(self) -> list[Layer]:
        return [layer for layer in self.viewer.layers if isinstance(layer, Shapes | Labels)]

    def follow_layers(self, added: Layer | None) -> None:
        """Choose among the viewer's layers anew."""

    def follow_selection(self) -> None:
        """Take what the user has selected."""

    @contextmanager
    def arranging(self, select: Sequence[Layer] | None = None) -> Iterator[None]:
        """Add layers without following them, and then select some, or those that were before."""
        layers = self.viewer.layers
        chosen = list(layers.selection) if select is None else select
        before, self._arranging = self._arranging, True
        try:
            yield
            kept = [layer for layer in chosen if layer in layers]
            if len(kept) == 1:
                layers.selection.active = kept[0]
            elif set(kept) != set(layers.selection):
                layers.selection = set(kept)
        finally:
            self._arranging = before
        self.layers_changed.emit()

    def select(self, layers: Sequence[Layer]) -> None:
        with self.arranging(layers):
            pass

    def _listen(self) -> None:
        for layer in self.images():
            self._welcome(layer)
        events = self.viewer.layers.events
        for event in (events.inserted, events.removed, events.reordered, events.renamed):
            event.connect(self._on_layers_event)
        events.removing.connect(self._on_removing)
        self.viewer.layers.selection.events.changed.connect(self._on_selection_event)

    def _welcome(self, image: Image) -> None:
        # This numbers the images in the order of their arrival, which saving keeps.
        family_of(image)
        note_file(image)
        layers = self.viewer.layers
        # Marks that were drawn on a photo, and results of it, would not turn with it.
        marked = not all(isinstance(layer, Image) for layer in layers[layers.index(image) :])
        may_turn = not marked and len(versions_of(layers, image)) == 1
        if may_turn and show_upright(image) and len(layers) == 1:
            self.viewer.reset_view()

    def _on_removing(self, event: Any) -> None:
        self._removing = True

    def _on_layers_event(self, event: Any) -> None:
        if event.type == "removed":
            self._removing = False
        elif event.type == "inserted" and event.value in self.images():
            self._welcome(event.value)
        self.follow_layers(event.value if event.type == "inserted" else None)
        self.layers_changed.emit()

    def _on_selection_event(self, event: Any) -> None:
        # Half way through a removal, the list of layers must not be changed.
        if not self._arranging and not self._removing:
            self.follow_selection()
            self.layers_changed.emit()


def kept_or_first(layer: Layer | None, choices: Sequence[_Layer]) -> _Layer | None:
    return next((choice for choice in choices if choice is layer), choices[0] if choices else None)
