"""What Denoise and Inpaint share: an image, its axes, and a result to keep."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from napari.layers import Image, Layer

from napari_scs.layers.live_view import canvas_of
from napari_scs.layers.meaning import file_of
from napari_scs.layers.requests import Request
from napari_scs.layers.results import Result
from napari_scs.layers.saving import saving_request
from napari_scs.plugin.library import library
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.provenance.call import SUMMARY_KEY as KEY
from napari_scs.settings.base import RestoreSettings
from napari_scs.settings.methods import Method

_Settings = TypeVar("_Settings", bound=RestoreSettings)


class RestoringPanel(Panel):
    def __init__(
        self, viewer: Any, methods: Mapping[str, Method[Any, Any]], quality_tip: str
    ) -> None:
        super().__init__(viewer)
        self.image = controls.image_combo(self.viewer)
        self.quality = controls.quality_combo(quality_tip)
        self.method = controls.method_combo(methods)
        self.basis = controls.basis_combo()
        self.channel_axis = controls.axis_combo(
            "channel_axis",
            "Channels",
            self.image,
            "An axis of separate channels. No signal crosses between them.",
            "C",
        )
        self.depth_axis = controls.axis_combo(
            "depth_axis",
            "Use planes along",
            self.image,
            "An axis, z or time, whose neighbouring planes are used together",
        )
        self.apply = controls.button(
            "apply", "Apply", "Add the result as a new layer", self.attempt(self._apply)
        )
        self.copy = controls.button(
            "copy",
            "Copy Python",
            "Copy the code that makes the result again",
            self.attempt(self._copy),
        )
        self.save = controls.button(
            "save",
            "Save to disk…",
            "Write the whole result to a file, and open it",
            self.attempt(self._ask_and_save),
        )
        self.outputs = controls.group("outputs", [self.copy, self.save], row=True)
        self._last_result: Image | None = None
        self.on_layers_changed(None)

    def on_layers_changed(self, new: Layer | None) -> None:
        self.outputs.visible = any(KEY in layer.metadata for layer in self.viewer.layers)
        # An image that has just been opened is the one that the user wants next.
        if (
            new is not None
            and new in self.image.choices
            and KEY not in new.metadata
            and not self.busy
        ):
            self.image.value = new

    def request(self) -> Request:
        raise NotImplementedError

    def source(self) -> Image:
        if self.image.value is None:
            raise ValueError("Open an image first. There are some under File > Open Sample.")
        return self.image.value

    def with_shared(self, settings: _Settings) -> _Settings:
        """Add what the controls of both widgets say."""
        settings = replace(
            settings,
            quality=self.quality.value,
            method=self.method.value or None,
            basis=library.option(self.basis.value) if self.basis.value else None,
        )
        if self.source().ndim == 2:
            return settings
        return replace(
            settings,
            channel_axis=controls.chosen_axis(self.channel_axis),
            depth_axis=controls.chosen_axis(self.depth_axis),
        )

    def add_result(self, result: Result) -> str:
        layer = self._last_result = result.add_to(self.viewer)
        lazy = (
            " It is computed as you look; Save to disk writes all of it." if result.canvas else ""
        )
        return f"Added {layer.name}.{lazy} {layer.metadata[KEY].get('note', '')}".strip()

    def save_to(self, path: Path) -> None:
        layer = self._result()

        def show(saved: tuple[Any, dict[str, Any]]) -> str:
            self.viewer.add_image(saved[0], **saved[1])
            layer.visible = False
            return f"Wrote {path}, and opened it."

        resumes = f"Save as {path.name} again to go on." if path.suffix.lower() == ".zarr" else ""
        self.run_job("Writing…", saving_request(layer, path), show, if_cancelled=resumes)

    def _apply(self) -> None:
        self.run_job("Working…", self.request().run, self.add_result, [self.source()])

    def _result(self) -> Image:
        """Return the selected layer if it is a result, or else the last one made here."""
        for layer in (self.viewer.layers.selection.active, self._last_result):
            if layer is not None and layer in self.viewer.layers and KEY in layer.metadata:
                return layer
        raise ValueError("There is no result yet: press Apply first.")

    def _copy(self) -> None:
        self.copy_python(self._result().metadata[KEY]["python"])

    def _ask_and_save(self) -> None:
        layer = self._result()
        kinds = {".tif": "ImageJ TIFF", ".ome.tif": "OME-TIFF", ".zarr": "OME-Zarr"}
        if canvas_of(layer):
            kinds = dict(reversed(kinds.items()))
        if layer.ndim == 2 and layer.dtype == np.uint8:
            kinds |= {".png": "PNG", ".jpg": "JPEG"}
        beside = file_of(layer)
        if path := controls.ask_where_to_save(self, "Save the result", layer.name, kinds, beside):
            self.save_to(path)
