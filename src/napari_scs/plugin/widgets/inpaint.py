"""The Inpaint widget."""

from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari.layers import Labels

from napari_scs.inpainting.methods import METHODS
from napari_scs.layers.mask_making import as_labels, marking_request, new_mask
from napari_scs.layers.masks import Marking
from napari_scs.layers.requests import Request, inpainting_request
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import in_words
from napari_scs.plugin.widgets.refiller import Refiller
from napari_scs.plugin.widgets.restoring import RestoringPanel
from napari_scs.settings.inpainting import MOST_GROWTH, InpaintSettings

_PLANES = [("where it is drawn", "drawn"), ("this plane only", "current"), ("all planes", "all")]
_FINDERS = {
    "impulses": ("Hot pixels", "hot and dead pixels, and salt and pepper"),
    "saturated": ("Saturated", "the pixels at the image's highest value"),
    "NaN": ("NaN", "the pixels that are not finite numbers"),
}


class InpaintWidget(RestoringPanel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, METHODS, "How many rounds of filling are made")
        self.mask = controls.mask_combo(
            self.viewer, "mask", "Mask", "Shapes or labels over the pixels to fill"
        )
        self.new_mask = controls.button(
            "new_mask",
            "Paint a new mask",
            "Add a mask layer that matches the image, and pick its brush",
            self.attempt(self._new_mask),
        )
        self.live = CheckBox(
            name="live",
            text="Refill after each stroke",
            tooltip="Keep a result layer up to date as you paint",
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
                self.new_mask,
                self.live,
            ],
            self.apply,
            [self.outputs],
            [
                heading,
                controls.group("finders", self.finders.values(), row=True),
                controls.group("settings", settings),
            ],
        )
        self._refiller = Refiller(
            self.viewer,
            self.native,
            self.request,
            lambda error: controls.say(self.status, in_words(error)),
        )
        for control in (self.live, self.image, self.mask, self.quality, *settings):
            control.changed.connect(self._on_setting_changed, max_args=0)
        self.when_closed(lambda: setattr(self.live, "value", False))

    def request(self) -> Request:
        source, mask = self.source(), self.mask.value
        if mask is None and np.dtype(source.dtype).kind != "f":
            raise ValueError("There is no mask yet. Press Paint a new mask, or draw some shapes.")
        settings = self.with_shared(InpaintSettings(grow=self.grow.value, grain=self.grain.value))
        one_label = self.selected.value and isinstance(mask, Labels)
        label = int(mask.selected_label) if one_label else None
        marking = Marking(self.planes.value, label, self.invert.value)
        return inpainting_request(self.viewer, source, settings, mask, marking)

    def _on_setting_changed(self) -> None:
        self._refiller.follow(self.mask.value if self.live.value else None)

    def _new_mask(self) -> None:
        self.mask.value = new_mask(self.viewer, self.source())
        controls.say(self.status, "Paint over what should go.")

    def _find(self, kind: str) -> None:
        source = self.source()

        def show(data: Any) -> str:
            self.mask.value = self.viewer.add_layer(as_labels(source, data, kind))
            counted = (
                f"Marked {np.count_nonzero(data)} pixels. " if isinstance(data, np.ndarray) else ""
            )
            return f"{counted}Edit the mask if you like, then Apply."

        self.run_job(
            "Searching…",
            marking_request(source, kind, controls.chosen_axis(self.channel_axis)),
            show,
            [source],
        )
