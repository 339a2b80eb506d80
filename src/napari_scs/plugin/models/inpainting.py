"""The state of the Inpaint widget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from napari_scs.core.blocks import Array
from napari_scs.inpainting.filled import reach_of_change
from napari_scs.layers.requests import Request, inpainting_request
from napari_scs.layers.results import Result
from napari_scs.masks.from_layers import Marking
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.base import kept_or_first
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.tiling.axes import Box

# What a Shapes layer says while the mouse is still down.
_UNDER_WAY = ("adding", "changing", "removing")


@dataclass(frozen=True, eq=False)
class Refill:
    source: Image
    result: Result
    # What to change in the layer that is there, or None if the result needs a new one.
    patches: list[tuple[Box, Array]] | None


class InpaintingModel(RestoringModel[InpaintSettings]):
    # The live result is out of date. One stroke may say so several times.
    refill_due = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, InpaintSettings())
        self.mask: Observable[Layer | None] = Observable(kept_or_first(None, self.masks()))
        self.marking = Observable(Marking())
        # Whether only the label that the brush has is filled.
        self.selected_only = Observable(False)
        # Whether a result layer is kept up to date as the user paints.
        self.live = Observable(False)
        self._watched: Layer | None = None
        self._live_layer: Image | None = None
        # What the live layer shows, while only strokes have changed since.
        self._live_result: Result | None = None
        for each in (self.mask, self.marking, self.selected_only, self.live):
            each.changed.connect(self.changed)
        self.changed.connect(self._on_changed)

    @property
    def wants_refill(self) -> bool:
        return self.live.value and self.mask.value is not None

    def follow_layers(self, added: Layer | None) -> None:
        super().follow_layers(added)
        self.mask.value = kept_or_first(self.mask.value, self.masks())

    def request(self) -> Request:
        source, mask, marking = self.chosen_source(), self.mask.value, self.marking.value
        if mask is None and np.dtype(source.dtype).kind != "f":
            raise ValueError("There is no mask yet. Press Paint a new mask, or draw some shapes.")
        if self.selected_only.value and isinstance(mask, Labels):
            marking = replace(marking, label=int(mask.selected_label))
        return inpainting_request(self.viewer, source, self._with_basis(), mask, marking)

    def next_refill(self) -> Callable[[Progress | None], Refill]:
        """Return the work that brings the live result up to date, for `show_refill`."""
        source, request = self.chosen_source(), self.request()
        before = self._live_result if self._live_layer in self.viewer.layers else None

        def work(progress: Progress | None) -> Refill:
            if before is None or before.pyramid.is_lazy:
                return Refill(source, request.run(progress), None)
            plan = request.plan(progress)
            boxes = reach_of_change(before.plan.job, plan.job)
            patches = [(box, plan.job.compute(box, progress)) for box in boxes]
            return Refill(source, Result(plan, request.template, before.pyramid), patches)

        return work

    def show_refill(self, refill: Refill) -> None:
        layers, layer, mask = self.viewer.layers, self._live_layer, self.mask.value
        if refill.patches is None:
            # The result of another image is the user's to keep.
            if layer in layers and self.source_of(layer) is refill.source:
                layers.remove(layer)
            self._live_layer = self.add_result(refill.source, refill.result)
            layers.move(layers.index(self._live_layer), layers.index(mask))
            layers.selection.active = mask
        elif layer is not None:
            for box, pixels in refill.patches:
                refill.result.pyramid.levels[0][box] = pixels
            layer.metadata.update(refill.result.metadata(layer.name))
            layer.refresh()
        self._live_result = refill.result

    def _on_changed(self) -> None:
        if self._watched is not None:
            self._watched.events.disconnect(self._on_stroke)
        self._watched = mask = self.mask.value if self.wants_refill else None
        self._live_result = None
        if mask is None:
            self._live_layer = None
            return
        mask.events.data.connect(self._on_stroke)
        if isinstance(mask, Labels):
            mask.events.paint.connect(self._on_stroke)
            # Undo announces itself only as a new slice.
            mask.events.set_data.connect(self._on_stroke)
        self.refill_due.emit()

    def _on_stroke(self, event: Any) -> None:
        # A lazy result is set up afresh, which every move of a slider is not worth.
        lazy = self._live_result is not None and self._live_result.pyramid.is_lazy
        under_way = str(getattr(event, "action", "")) in _UNDER_WAY
        if not under_way and not (lazy and event.type == "set_data"):
            self.refill_due.emit()
