"""The state of the Inpaint widget."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_scs.batch.files import Batch
from napari_scs.inpainting.methods import METHODS
from napari_scs.layers.lineage import source_of
from napari_scs.layers.metadata import upright_marks
from napari_scs.layers.requests import Request, inpainting_request
from napari_scs.layers.results import FILLED_KEY, Result, is_result
from napari_scs.masks.from_layers import Marking, holds_still, layer_mask
from napari_scs.masks.looks import MaskLook, raise_above
from napari_scs.masks.making import marks_saturation, new_region
from napari_scs.masks.pictures import fits, is_mask_picture, is_mostly_white
from napari_scs.parallel.progress import Progress, part_of
from napari_scs.plugin.models.mask_owners import MaskOwners
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.refill import Live, Refill
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.methods import RestoreMethod

# What a Shapes layer says while the mouse is still down.
_UNDER_WAY = ("adding", "changing", "removing")


class InpaintingModel(RestoringModel[InpaintSettings]):
    """Each mask is a round, which builds on the last. Filling a mask again redoes its round."""

    # The live result is out of date. One stroke may say so several times.
    refill_due = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer, InpaintSettings(), METHODS)
        self.mask: Observable[Layer | None] = Observable(None)
        self.marking = Observable(Marking())
        # Whether only the label that the brush has is filled.
        self.selected_only = Observable(False)
        # Whether a result layer is kept up to date as the user paints.
        self.live = Observable(False)
        self.mask_hidden = Observable(False)
        # Where texture comes from, and which try it is. Both wait unused while texture is off.
        self.region: Observable[Layer | None] = Observable(None)
        self.seed = Observable(0)
        self._owners, self._look = MaskOwners(), MaskLook()
        # The mask that each result was filled from, and that of the running Apply.
        self._masks_used: WeakKeyDictionary[Image, ref[Layer]] = WeakKeyDictionary()
        self._applying: Layer | None = None
        # The results that are being made again, by their sources.
        self._redone: dict[Image, Image] = {}
        # Inverting belongs to a mask: on the next one it would fill nearly all of the image.
        self._inverted: WeakSet[Layer] = WeakSet()
        self._watched: list[Layer] = []
        self._lives: dict[Image, Live] = {}
        self.is_photo = self._changing_sources = False
        self._sliced_at: object = None
        self.sources.changed.connect(self._on_sources_settled)
        self.mask.changed.connect(self._on_mask_changed)
        self.marking.changed.connect(self._on_marking_changed)
        self.mask_hidden.changed.connect(self._on_mask_hidden_changed)
        self.region.changed.connect(self._on_region_changed)
        self.live.changed.connect(self._keep_live_results)
        self.settings.changed.connect(self._on_settings_changed)
        options = self.marking, self.selected_only, self.live, self.region, self.seed
        for state in (self.mask, *options):
            state.changed.connect(self.changed)
        self.changed.connect(self._on_changed)
        self.follow_layers(None)

    @property
    def wants_refill(self) -> bool:
        return self.live.value and self.mask.value is not None and bool(self.sources.value)

    def stands_for(self, selected: Image) -> Image | None:
        for source, live in self._lives.items():
            if live.layer is selected and source in self.viewer.layers:
                return source
        is_mask = is_mask_picture(selected) and any(
            fits(selected, other) and not is_mask_picture(other) for other in self.images()
        )
        return None if is_mask else selected

    def can_run(self, method: RestoreMethod[Any, Any]) -> bool:
        return method.uses_depth or self.settings.value.depth_axis is None

    def follow_layers(self, added: Layer | None) -> None:
        super().follow_layers(added)
        if self.region.value not in self.masks():
            self.region.value = None
        mask, choices = self.mask.value, self.mask_choices()
        if added in self._likely_masks() and (
            mask is None or self._owners.is_spent(mask) or isinstance(added, Image)
        ):
            self.mask.value = added
        elif mask is not None and mask not in choices:
            self.mask.value = None

    def mask_choices(self) -> list[Layer]:
        """Return the layers that could be the mask: the texture's region is not to be filled."""
        region = None if self.region.value is self.mask.value else self.region.value
        sources = self.sources.value
        pictures = [
            layer
            for layer in self.images()
            if sources and all(fits(layer, source) for source in sources) and is_mask_picture(layer)
        ]
        usable = [layer for layer in self.masks() if layer is not region] + pictures
        return [layer for layer in reversed(self.viewer.layers) if layer in usable]

    def has_marks(self) -> bool:
        """Tell whether anything is drawn on the mask. One that is on disk is not searched."""
        mask = self.mask.value
        if isinstance(mask, Shapes):
            return bool(mask.nshapes)
        return mask is not None and (not isinstance(mask.data, np.ndarray) or bool(mask.data.any()))

    def may_be_inverted(self) -> bool:
        mask = self.mask.value
        return isinstance(mask, Image) and not self.marking.value.invert and is_mostly_white(mask)

    def draw_region(self) -> None:
        region = new_region(self.chosen_source())
        # First, so that it is not taken for the mask.
        self.region.value = region
        self.viewer.add_layer(region).mode = "add_rectangle"

    def try_again(self) -> None:
        self.seed.value += 1

    def request_for(self, source: Image) -> Request:
        mask = self.mask.value
        if mask is None and np.dtype(source.dtype).kind != "f":
            raise ValueError("There is no mask yet. Press Paint a new mask, or draw some shapes.")
        settings, marking = self._seeded(source), self._marking()
        return inpainting_request(self.viewer, source, settings, mask, marking, self._region())

    def settings_for_files(self) -> InpaintSettings:
        return self._seeded(self.chosen_source())

    def batch(self) -> Batch:
        """One mask serves all files, as for the dust on a sensor."""
        source = self.chosen_source()
        if self.channel_layers() != self.sources.value:
            raise ValueError("Folder fills the mask in every channel: tick them all first.")
        # Called for its checks: it raises if the mask or another input is missing.
        self.request_for(source)
        settings, masks = self._seeded(source), []
        if self.mask.value is not None:
            marks = layer_mask(self.viewer, source, self.mask.value, self._marking())
            masks.append(upright_marks(source, marks))
        if (region := self._region()) is not None:
            marks = layer_mask(self.viewer, source, region, Marking(planes="all"))
            settings = replace(settings, texture_from=upright_marks(source, marks))
        choices, save_filled = self.axes.for_files(), self.saves_mask.value
        return Batch(settings=settings, choices=choices, masks=masks, save_filled=save_filled)

    def next_results(self) -> Callable[[Progress | None], list[tuple[Image, Result]]]:
        self._redo_round()
        self._applying = self.mask.value
        return super().next_results()

    def add_results(self, results: Sequence[tuple[Image, Result]]) -> list[Image]:
        sources, layers = [source for source, _ in results], self.viewer.layers
        painting = layers.selection.active if layers.selection.active in self.masks() else None
        stayed = self.sources.value == sources
        with self.arranging():
            # The result has the same pixels, and takes the name too.
            for source in sources:
                self._remove_live(source)
        added = super().add_results(results)
        mask, self._applying = self._applying, None
        for layer in added:
            self._note_mask(layer, mask)
        with self.arranging([painting] if painting else None):
            if stayed:
                self._show_through(added)
                self.sources.value = added
        return added

    def next_refill(self) -> Callable[[Progress | None], list[Refill]]:
        """Return the work that brings the live results up to date, for `show_refill`."""
        self._redo_round()
        layers, works = self.viewer.layers, []
        # Grain follows the noise of all that is not masked, so any stroke changes all of it.
        local = all(map(holds_still, self._watched)) and not self.settings.value.grain
        for source in self.chosen_sources():
            live = self._lives.get(source)
            live = live if live and live.layer in layers else None
            works.append(Refill.work(source, self.request_for(source), live, local=local))
        return lambda progress: [
            work(part_of(progress, index, len(works))) for index, work in enumerate(works)
        ]

    def show_refill(self, refills: Sequence[Refill]) -> None:
        self.comparing.value, layers = False, self.viewer.layers
        with self.arranging():
            for refill in refills:
                source, live = refill.source, self._lives.get(refill.source)
                if live is not None and live.layer in layers and refill.patches is not None:
                    refill.patch(live.layer)
                    layer = live.layer
                else:
                    self._remove_live(source)
                    layer = self._add_result(source, refill.result)
                    self._note_mask(layer, self.mask.value)
                self._lives[source] = Live(layer, refill.result)
            self._show_through([live.layer for live in self._lives.values()])

    def _likely_masks(self) -> list[Layer]:
        """The labels of a file's filled pixels are a mask only if the user chooses them."""
        return [layer for layer in self.mask_choices() if FILLED_KEY not in layer.metadata]

    def _redo_round(self) -> None:
        """Go back to before this mask was filled, or a stroke that was undone would stay filled."""
        mask, sources = self.mask.value, []
        for layer in self.sources.value:
            source, used = source_of(layer), self._masks_used.get(layer)
            if mask is not None and used and used() is mask and source in self.viewer.layers:
                assert source is not None
                self._redone[source], layer = layer, source
            sources.append(layer)
        self.sources.value = sources

    def _note_mask(self, result: Image, mask: Layer | None) -> None:
        if mask is not None:
            self._masks_used[result] = ref(mask)

    def _remove_live(self, source: Image) -> None:
        if (live := self._lives.pop(source, None)) and live.layer in self.viewer.layers:
            self._carry_tones(source)
            self.split.release()
            self.viewer.layers.remove(live.layer)

    def _take_settings(self, settings: InpaintSettings, path: Path) -> None:
        if isinstance(settings.depth_axis, tuple):
            raise ValueError(f"{path.name} has two depth axes, and inpainting takes one.")
        self.seed.value = settings.rng
        self.settings.value = replace(settings, rng=0)

    def _seeded(self, source: Image) -> InpaintSettings:
        settings = self._settings_for(source)
        return replace(settings, rng=self.seed.value) if settings.texture else settings

    def _marking(self) -> Marking:
        mask = self.mask.value
        if self.selected_only.value and isinstance(mask, Labels):
            return replace(self.marking.value, label=int(mask.selected_label))
        return self.marking.value

    def _region(self) -> Layer | None:
        region = self.region.value if self.settings.value.texture else None
        # A region that is still to be drawn restricts nothing.
        return None if isinstance(region, Shapes) and not region.nshapes else region

    def _show_through(self, results: Sequence[Image]) -> None:
        if (mask := self.mask.value) is not None:
            self._owners.spend(mask)
            raise_above(self.viewer, mask, results)
            self._look.thin(mask)
            # A picture has no outline, and would look like damage that is still there.
            if isinstance(mask, Image):
                self.mask_hidden.value = True

    def _keep_live_results(self) -> None:
        lives, self._lives = self._lives, {}
        latest, self._redone = self._redone | {s: live.layer for s, live in lives.items()}, {}
        kept = {source: layer for source, layer in latest.items() if layer in self.viewer.layers}
        self.sources.value = [kept.get(source, source) for source in self.sources.value]

    def _on_sources_changed(self) -> None:
        sources, self._changing_sources = self.sources.value, True
        # The result of another image is the user's to keep.
        self._lives = {source: live for source, live in self._lives.items() if source in sources}
        self._redone = {source: old for source, old in self._redone.items() if source in sources}
        super()._on_sources_changed()
        # Anything but a photo is likely to be measured, and texture is invented.
        if sources and (is_photo := all(layer.rgb for layer in sources)) != self.is_photo:
            self.is_photo = is_photo
            self.settings.value = replace(self.settings.value, texture=is_photo)
        if self.mask.value is not None and self.mask.value not in self.mask_choices():
            self.mask.value = None
        if self.mask.value is not None:
            self._owners.give(self.mask.value, sources)

    def _on_other_image(self, before: frozenset[Hashable]) -> None:
        super()._on_other_image(before)
        self.region.value, self.seed.value = None, 0 if before else self.seed.value
        choices = self._likely_masks()
        self.mask.value = self._owners.mask_for(self.sources.value, choices, self.viewer.layers)

    def _on_sources_settled(self) -> None:
        self._changing_sources = False
        # What an earlier round has filled needs no refill until the next stroke.
        done = all(map(is_result, self.sources.value)) and self._owners.is_spent(self.mask.value)
        if self.wants_refill and not done:
            self.refill_due.emit()

    def _on_mask_changed(self) -> None:
        mask, self.mask_hidden.value = self.mask.value, False
        self._keep_live_results()
        self._look.take_up(mask)
        self.marking.value = replace(self.marking.value, invert=mask in self._inverted)
        if mask is not None:
            self._owners.give(mask, self.sources.value)
            if self.sources.value:
                self._look.lay_over(mask, self.sources.value[0])
        self.settings.value = replace(self.settings.value, saturated=marks_saturation(mask))

    def _on_marking_changed(self) -> None:
        if (mask := self.mask.value) is not None:
            (self._inverted.add if self.marking.value.invert else self._inverted.discard)(mask)

    def _on_mask_hidden_changed(self) -> None:
        self._look.hide(self.mask.value if self.mask_hidden.value else None)

    def _on_region_changed(self) -> None:
        """A new layer is taken for the next mask, until it turns out to be the region."""
        if self.region.value is not None and self.region.value is self.mask.value:
            others = [layer for layer in self.mask_choices() if layer is not self.mask.value]
            self.mask.value = self._owners.mask_for(self.sources.value, others) or self.mask.value

    def _on_settings_changed(self) -> None:
        settings = self.settings.value
        if settings.texture and settings.depth_axis is not None:
            self.settings.value = replace(settings, texture=False)

    def _on_changed(self) -> None:
        for layer in self._watched:
            for emitter in layer.events.emitters.values():
                emitter.disconnect(self._on_stroke)
        self._watched, self._sliced_at = [], self._slicing()
        self._lives = {source: replace(live, stale=True) for source, live in self._lives.items()}
        if not self.wants_refill:
            return
        self._watched = [layer for layer in {self.mask.value, self.region.value} if layer]
        for layer in self._watched:
            layer.events.data.connect(self._on_stroke)
            if isinstance(layer, Labels):
                layer.events.paint.connect(self._on_stroke)
                # Undo announces itself only as a new slice.
                layer.events.set_data.connect(self._on_stroke)
        if not self._changing_sources:
            self.refill_due.emit()

    def _slicing(self) -> object:
        dims, mask = self.viewer.dims, self.mask.value
        view = (mask.data_level, mask.corner_pixels.tolist()) if mask and mask.multiscale else None
        return dims.point, dims.order, dims.ndisplay, view

    def _on_stroke(self, event: Any) -> None:
        if event.type == "set_data":
            before, self._sliced_at = self._sliced_at, self._slicing()
            moved = before != self._sliced_at and self.marking.value.planes != "current"
            if moved or self._arranging:
                return
        if str(getattr(event, "action", "")) not in _UNDER_WAY:
            self.refill_due.emit()
