"""The Inpaint widget."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari.components import ViewerModel
from napari.layers import Labels

from napari_scs.masks.making import found_mask, marking_request, marks_saturation, new_mask
from napari_scs.plugin.models.inpainting import InpaintingModel
from napari_scs.plugin.models.refill import Refill
from napari_scs.plugin.warm_up import warm_up
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.restoring import RestoringPanel
from napari_scs.plugin.words import counted, notes_in_words
from napari_scs.settings.inpainting import MOST_GROWTH

# How long a refill waits before it looks again whether the running job has ended.
_RETRY_MS = 100
_MOSTLY_WHITE = (
    "White is filled, and this mask is mostly white. If black marks the damage, tick Invert the "
    "mask under More options."
)
_PLANES = [("where it is drawn", "drawn"), ("this plane only", "current"), ("all planes", "all")]
_FINDERS = {
    "impulses": ("Hot pixels", "hot and dead pixels, and salt and pepper"),
    "saturated": ("Saturated", "the pixels at the image's highest value"),
    "NaN": ("Missing (NaN)", "the pixels that have no value, or an infinite one"),
}


class InpaintWidget(RestoringPanel[InpaintingModel]):
    title = "Inpaint"
    fills = True

    def __init__(self, napari_viewer: ViewerModel) -> None:
        model = InpaintingModel(napari_viewer)
        super().__init__(model, "How thoroughly holes are filled. Better takes longer.")
        self.mask = controls.layer_combo(
            "mask",
            "Mask",
            model.mask_choices,
            "Shapes, labels or a black-and-white image of the pixels to fill",
            none="(none)",
        )
        self.new_mask = controls.button(
            "new_mask",
            "Paint a new mask",
            "Add a mask layer that matches the image, and pick its brush",
            self.attempt(self._new_mask),
        )
        self.hide_mask = controls.button(
            "hide_mask", "Hide mask", "See the fill with nothing over it. You can go on painting."
        )
        self.mask_hint = controls.text_line("mask_hint")
        self.live = CheckBox(
            name="live",
            text="Refill after each stroke",
            tooltip="Keep a result layer up to date as you paint",
        )
        self.texture = CheckBox(
            name="texture",
            text="Copy texture (invented data)",
            tooltip="Give wide holes detail from elsewhere in the image. It looks real, and must "
            "not be measured. It cannot be combined with Use planes along.",
        )
        self.region = controls.layer_combo(
            "region",
            "Texture from",
            model.masks,
            "Shapes or labels over the pixels that may be copied",
            none="around each hole",
        )
        self.draw_region = controls.button(
            "draw_region",
            "Draw a region",
            "Add a layer on which to outline where texture comes from",
            self.attempt(self._draw_region),
        )
        self.another_try = controls.button(
            "another_try",
            "Another try",
            "Fill again with other patches",
            self.attempt(self._try_again),
        )
        self._texture_options = controls.group(
            "texture_options",
            [
                controls.group("texture_source", [self.region]),
                controls.group("texture_buttons", [self.draw_region, self.another_try], row=True),
            ],
            labels=False,
        )
        self.saturated = CheckBox(
            name="saturated",
            text="Masked pixels are saturated",
            tooltip="They are at least as bright as recorded, and small spots get a peak",
        )
        self.grow = SpinBox(
            name="grow",
            label="Grow by",
            min=0,
            max=MOST_GROWTH,
            tooltip="Widen the mask by this many pixels, to take in a halo",
        )
        self.planes = controls.combo(
            "planes",
            "Planes",
            _PLANES,
            "Which planes of a stack the mask applies to. A 2D mask layer is drawn on all of them.",
        )
        self.selected = CheckBox(
            name="selected",
            text="Selected label only",
            tooltip="Fill the label that the brush has, and leave the others",
        )
        self.invert = CheckBox(
            name="invert", text="Invert the mask", tooltip="Fill everything that is not marked"
        )
        self.grain = CheckBox(
            name="grain",
            text="Add grain",
            tooltip="Add noise like the image's own, so that the fill does not look smooth",
        )
        self.finders = {
            kind: controls.button(
                f"find_{kind}",
                text,
                f"Make a mask, which you can edit, of {what}",
                self.attempt(partial(self._find, kind)),
            )
            for kind, (text, what) in _FINDERS.items()
        }
        settings: list[Any] = [
            self.grow,
            self.planes,
            self.selected,
            self.invert,
            self.grain,
            self.saturated,
            self.channel_axis,
            self.depth_axis,
            self.method,
            self.basis,
        ]
        heading = controls.text_line("find_heading")
        controls.say(heading, "Make a mask of:")
        self.lay_out(
            [
                controls.group("main", [self.image, self.mask, self.quality]),
                self.mask_hint,
                self.channels.box,
                controls.group("painting", [self.new_mask, self.hide_mask], row=True),
                controls.group("looking", [self.compare, self.split], row=True),
                self.live,
                self.texture,
                self._texture_options,
            ],
            [
                heading,
                controls.group("finders", self.finders.values(), row=True),
                controls.group("settings", settings),
                *self.file_options,
            ],
            [self.apply, self.folder.start],
            [self.folder.report, self.copying],
            [self.save],
        )
        for control in (self.grow, self.grain, self.texture, self.saturated):
            self.bindings.bind_field(control, model.settings)
        self.bindings.bind(self.region, model.region, lambda v: v or None, lambda v: v or False)
        self.bindings.bind_field(self.planes, model.marking)
        self.bindings.bind_field(self.invert, model.marking)
        self.bindings.bind(self.mask, model.mask, lambda v: v or None, lambda v: v or False)
        self.bindings.bind(self.hide_mask, model.mask_hidden)
        self.bindings.bind(self.selected, model.selected_only)
        self.bindings.bind(self.live, model.live)
        # Gathers the several events of one stroke.
        self._refill_timer = self.timer(self.attempt(self._refill))
        model.changed.connect(self.cancel_aside)
        model.refill_due.connect(self._on_refill_due)
        self.lasting += [self.grow, self.grain]
        self.follow_model(
            [self.texture, self.region],
            {
                "texture": lambda: model.is_photo and model.settings.value.depth_axis is None,
                "saturated": lambda: marks_saturation(model.mask.value),
            },
        )

    def on_shown(self) -> None:
        super().on_shown()
        warm_up("inpainting")

    def on_closing(self) -> None:
        self.model.live.value = self.model.mask_hidden.value = False
        super().on_closing()

    def show_state(self) -> None:
        settings, sources = self.model.settings.value, self.model.sources.value
        self.texture.enabled = settings.depth_axis is None
        self._texture_options.visible = settings.texture
        controls.say(self.mask_hint, _MOSTLY_WHITE * self.model.may_be_inverted())
        self.hide_mask.enabled = self.model.mask.value is not None
        self.selected.visible = isinstance(self.model.mask.value, Labels)
        self.planes.visible = self.model.viewer.dims.ndim > 2
        self.finders["NaN"].enabled = any(np.dtype(layer.dtype).kind == "f" for layer in sources)
        super().show_state()

    def reset(self) -> None:
        self.model.seed.value = 0
        super().reset()

    def _draw_region(self) -> None:
        self.model.draw_region()
        controls.say(self.status, "Drag a rectangle over the texture to copy.")

    def _try_again(self) -> None:
        self.model.try_again()
        if not self.model.wants_refill:
            self._apply()

    def _on_refill_due(self) -> None:
        self._refill_timer.start(0)

    def _refill(self) -> None:
        # A job may be writing the very pixels that a refill would change.
        if self.busy:
            self._refill_timer.start(_RETRY_MS)
        elif self.model.wants_refill:
            work = self.model.next_refill()
            self.run_aside("Refilling…", work, self._refilled, about=self.model.sources.value)

    def _refilled(self, refills: list[Refill]) -> str:
        self.model.show_refill(refills)
        if not self.model.has_marks():
            return "Paint over the image, and each stroke is filled."
        return notes_in_words([(refill.source.name, refill.result.notes) for refill in refills])

    def _new_mask(self) -> None:
        self.model.mask.value = new_mask(self.model.viewer, self.model.chosen_source())
        controls.say(self.status, "Paint over what should go.")

    def _find(self, kind: str) -> None:
        source, *others = self.model.chosen_sources()
        if others:
            raise ValueError("These pixels differ from channel to channel: tick one at a time.")
        channels = self.model.settings.value.channel_axis

        def show(data: Any) -> str:
            self.model.mask.value = self.model.viewer.add_layer(found_mask(source, data, kind))
            count = int(np.count_nonzero(data)) if isinstance(data, np.ndarray) else None
            if count == 0:
                return "Found no such pixel. The mask is empty, for you to paint."
            marked = "" if count is None else f"Marked {counted(count, 'pixel')}. "
            if kind == "saturated":
                marked += "The fill will be no darker than what was recorded. "
            return f"{marked}Edit the mask if you like, then Apply."

        self.run_job("Searching…", marking_request(source, kind, channels), show, [source])
