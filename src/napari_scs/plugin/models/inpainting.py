"""The state of the Inpaint widget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_scs.core.blocks import Array
from napari_scs.inpainting.filled import reach_of_change
from napari_scs.layers.requests import Request, inpainting_request
from napari_scs.layers.results import Result
from napari_scs.masks.from_layers import Marking
from napari_scs.masks.making import marks_saturation, new_region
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
        # Where texture comes from, and which try it is. Both wait unused while texture is off.
        self.region: Observable[Layer | None] = Observable(None)
        self.seed = Observable(0)
        self._watched: list[Layer] = []
        self._live_layer: Image | None = None
        # What the live layer shows, while only strokes have changed since.
        self._live_result: Result | None = None
        self.mask.changed.connect(self._on_mask_changed)
        self.region.changed.connect(self._choose_mask)
        self.settings.changed.connect(self._on_settings_changed)
        self._on_mask_changed()
        for each in (
            self.mask,
            self.marking,
            self.selected_only,
            self.live,
            self.region,
            self.seed,
        ):
            each.changed.connect(self.changed)
        self.changed.connect(self._on_changed)

    @property
    def wants_refill(self) -> bool:
        return self.live.value and self.mask.value is not None

    def follow_layers(self, added: Layer | None) -> None:
        super().follow_layers(added)
        if self.region.value not in self.masks():
            self.region.value = None
        self._choose_mask()

    def mask_choices(self) -> list[Layer]:
        """Return the layers that could be the mask: the texture's region is not to be filled."""
        region = None if self.region.value is self.mask.value else self.region.value
        return [layer for layer in self.masks() if layer is not region]

    def draw_region(self) -> None:
        region = new_region(self.chosen_source())
        # First, so that it is not taken for the mask.
        self.region.value = region
        self.viewer.add_layer(region).mode = "add_rectangle"

    def try_again(self) -> None:
        self.seed.value += 1

    def request(self) -> Request:
        source, mask, marking = self.chosen_source(), self.mask.value, self.marking.value
        if mask is None and np.dtype(source.dtype).kind != "f":
            raise ValueError("There is no mask yet. Press Paint a new mask, or draw some shapes.")
        if self.selected_only.value and isinstance(mask, Labels):
            marking = replace(marking, label=int(mask.selected_label))
        settings, region = self._with_basis(), None
        if settings.texture:
            settings, region = replace(settings, rng=self.seed.value), self.region.value
        # A region that is still to be drawn restricts nothing.
        if isinstance(region, Shapes) and not region.nshapes:
            region = None
        return inpainting_request(self.viewer, source, settings, mask, marking, region)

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
            region = self.region.value
            drawing = region is not None and layers.selection.active is region
            # The result of another image is the user's to keep.
            if layer in layers and self.source_of(layer) is refill.source:
                layers.remove(layer)
            self._live_layer = self.add_result(refill.source, refill.result)
            layers.move(layers.index(self._live_layer), layers.index(mask))
            layers.selection.active = region if drawing else mask
        elif layer is not None:
            for box, pixels in refill.patches:
                refill.result.pyramid.levels[0][box] = pixels
            layer.metadata.update(refill.result.metadata(layer.name))
            layer.refresh()
        self._live_result = refill.result

    def _choose_mask(self) -> None:
        self.mask.value = kept_or_first(self.mask.value, self.mask_choices())

    def _on_source_changed(self) -> None:
        super()._on_source_changed()
        # Anything but a photo is likely to be measured, and texture is invented.
        photo = self.source.value is not None and bool(self.source.value.rgb)
        self.settings.value = replace(self.settings.value, texture=photo)

    def _on_mask_changed(self) -> None:
        saturated = marks_saturation(self.mask.value)
        self.settings.value = replace(self.settings.value, saturated=saturated)

    def _on_settings_changed(self) -> None:
        settings = self.settings.value
        if settings.texture and settings.depth_axis is not None:
            self.settings.value = replace(settings, texture=False)

    def _on_changed(self) -> None:
        for layer in self._watched:
            layer.events.disconnect(self._on_stroke)
        self._watched, self._live_result = [], None
        if not self.wants_refill:
            self._live_layer = None
            return
        self._watched = [each for each in {self.mask.value, self.region.value} if each is not None]
        for layer in self._watched:
            layer.events.data.connect(self._on_stroke)
            if isinstance(layer, Labels):
                layer.events.paint.connect(self._on_stroke)
                # Undo announces itself only as a new slice.
                layer.events.set_data.connect(self._on_stroke)
        self.refill_due.emit()

    def _on_stroke(self, event: Any) -> None:
        # A lazy result is set up afresh, which every move of a slider is not worth.
        lazy = self._live_result is not None and self._live_result.pyramid.is_lazy
        under_way = str(getattr(event, "action", "")) in _UNDER_WAY
        if not under_way and not (lazy and event.type == "set_data"):
            self.refill_due.emit()
