"""What is being restored, with which settings, and which result belongs to which source."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary, ref

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_scs.layers.metadata import axis_letters
from napari_scs.layers.requests import Request
from napari_scs.layers.results import Result, is_result
from napari_scs.plugin.library import library
from napari_scs.plugin.models.base import Model, kept_or_first
from napari_scs.plugin.models.observable import Observable
from napari_scs.settings.base import Axis, RestoreSettings

Chosen = TypeVar("Chosen", bound=RestoreSettings)

_AXIS_NAMES = {"T": "time", "Z": "z", "C": "channels"}
# A last axis this short is likelier to be channels than the width of the image.
_MOST_CHANNELS = 16


class RestoringModel(Model, ABC, Generic[Chosen]):
    # Something that the result depends on has changed.
    changed = Signal()

    def __init__(self, viewer: ViewerModel, settings: Chosen) -> None:
        super().__init__(viewer)
        self.source: Observable[Image | None] = Observable(None)
        # Its basis is a name in the library.
        self.settings = Observable(settings)
        self._letters = ""
        # Oldest first. A deleted layer is not kept alive.
        self._sources: WeakKeyDictionary[Image, ref[Image]] = WeakKeyDictionary()
        self.source.changed.connect(self._on_source_changed)
        self.settings.changed.connect(self.changed)
        self.source.value = kept_or_first(self.viewer.layers.selection.active, self.images())

    @abstractmethod
    def request(self) -> Request:
        """Return the work that Apply does, or raise a `ValueError` that says what is lacking."""

    def follow_layers(self, added: Layer | None) -> None:
        # An image that has just been opened is the one that the user wants next.
        opened = added in self.images() and not is_result(added) and self.in_use is None
        self.source.value = kept_or_first(added if opened else self.source.value, self.images())

    def chosen_source(self) -> Image:
        if self.source.value is None:
            raise ValueError("Open an image first. There are some under File > Open Sample.")
        return self.source.value

    def spare_axes(self) -> dict[int, str]:
        """Return the source's axes that could be channels or depth, with what to call them."""
        layer, letters = self.source.value, self._letters
        if layer is None or layer.ndim < 3 or len(letters) < layer.ndim:
            return {}
        shape, last = layer.data.shape, layer.ndim - 1
        axes = [*range(layer.ndim - 2), *([last] if shape[last] <= _MOST_CHANNELS else [])]
        names = {a: _AXIS_NAMES.get(letters[a], f"axis {layer.axis_labels[a]}") for a in axes}
        return {axis: f"{name} ({shape[axis]} long)" for axis, name in names.items()}

    def add_result(self, source: Image, result: Result) -> Image:
        layer = result.add_to(self.viewer)
        self._sources[layer] = ref(source)
        return layer

    def source_of(self, result: Image) -> Image | None:
        return self._sources[result]() if result in self._sources else None

    def current_result(self) -> Image:
        """Return the selected layer if it is a result, or else the source's latest result."""
        layers, source = self.viewer.layers, self.source.value
        own = [layer for layer in self._sources if self.source_of(layer) is source]
        for layer in (layers.selection.active, *reversed(own)):
            if layer is not None and layer in layers and is_result(layer):
                return layer
        raise ValueError("There is no result yet: press Apply first, or select a result's layer.")

    def _with_basis(self) -> Chosen:
        """Return the settings, with the basis that their name stands for."""
        settings = self.settings.value
        if isinstance(settings.basis, str):
            return replace(settings, basis=library.option(settings.basis))
        return settings

    def _on_source_changed(self) -> None:
        layer = self.source.value
        # Kept, because it may take opening the layer's file.
        self._letters = letters = "" if layer is None else axis_letters(layer)
        channel: int | Axis | None = letters.index("C") if "C" in letters else None
        if layer is None or layer.ndim == 2:
            channel = Axis.AS_LABELLED
        self.settings.value = replace(self.settings.value, channel_axis=channel, depth_axis=None)
