"""The split view: which layers go on either side of the line, and keeping their contrast equal."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakSet

from napari.components import ViewerModel
from napari.layers import Image
from napari.utils.events import disconnect_events

from napari_scs.geometry import TONES, copy_tones
from napari_scs.layers.lineage import source_of, versions_of
from napari_scs.plugin.models.observable import Observable

_splits: "WeakSet[Split]" = WeakSet()


class Split:
    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self.on = Observable(False)
        # The layers to the left of the line, and those to its right.
        self.sides: Observable[tuple[list[Image], list[Image]]] = Observable(([], []))
        # Each source with its result, and the sources that were hidden until now.
        self._pairs: list[tuple[Image, Image]] = []
        self._revealed: list[Image] = []
        _splits.add(self)
        self.on.changed.connect(self._end_the_others)

    def show_previews(self, pairs: Sequence[tuple[Image, Image]]) -> None:
        """Take sources with their previews, which see to visibility and contrast themselves."""
        self.release()
        self.sides.value = [source for source, _ in pairs], [preview for _, preview in pairs]

    def show_results(self, images: Sequence[Image]) -> None:
        """Put the version of each image that is on show beside what it was made from."""
        layers, pairs = self._viewer.layers, []
        for image in images:
            versions = versions_of(layers, image)
            shown = [layer for layer in versions if layer.visible and layer not in self._revealed]
            if shown and (source := source_of(shown[-1])) is not None and source in layers:
                pairs.append((source, shown[-1]))
        if pairs != self._pairs:
            self.release()
            self._take(pairs)
        left = [source for source, _ in pairs]
        family = [layer for source in left for layer in versions_of(layers, source)]
        self.sides.value = left, [layer for layer in family if layer not in left]

    def release(self) -> None:
        """Leave the layers as they were without the split."""
        pairs, revealed, self._pairs, self._revealed = self._pairs, self._revealed, [], []
        for layer in (layer for pair in pairs for layer in pair):
            disconnect_events(layer.events, self)
        for source in revealed:
            versions = versions_of(self._viewer.layers, source)
            if any(layer.visible for layer in versions if layer is not source):
                source.visible = False

    def _take(self, pairs: list[tuple[Image, Image]]) -> None:
        self._pairs = pairs
        for source, result in pairs:
            copy_tones(result, source)
            if not source.visible:
                source.visible = True
                self._revealed.append(source)
            for name in TONES:
                source.events[name].connect(self._on_tones_event)
                result.events[name].connect(self._on_tones_event)

    def _on_tones_event(self, event: Any) -> None:
        for source, result in self._pairs:
            if event.source is source:
                copy_tones(source, result)
            elif event.source is result:
                copy_tones(result, source)

    def _end_the_others(self) -> None:
        """A window has one line, whichever widget draws it."""
        for other in list(_splits):
            if self.on.value and other is not self and other._viewer is self._viewer:
                other.on.value = False
