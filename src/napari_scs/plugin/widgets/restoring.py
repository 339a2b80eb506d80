"""What Denoise and Inpaint share: an image, its axes, and a result to keep."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.layers.metadata import file_of
from napari_scs.layers.results import Result, is_result
from napari_scs.layers.saving import saving_request
from napari_scs.notes import in_one_line
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.provenance.call import SUMMARY_KEY
from napari_scs.settings.methods import Method

_Model = TypeVar("_Model", bound=RestoringModel[Any])


class RestoringPanel(Panel[_Model]):
    def __init__(
        self, model: _Model, methods: Mapping[str, Method[Any, Any]], quality_tip: str
    ) -> None:
        super().__init__(model)
        self.image = controls.layer_combo(
            "image", "Image", model.images, "The layer to restore. It is never changed."
        )
        self.quality = controls.quality_combo(quality_tip)
        self.method = controls.method_combo(methods)
        self.basis = controls.basis_combo()
        self.channel_axis = self._axis_combo(
            "channel_axis",
            "Channels",
            "An axis of separate channels. No signal crosses between them.",
        )
        self.depth_axis = self._axis_combo(
            "depth_axis",
            "Use planes along",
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
        self.bindings.bind(self.image, model.source)
        self.bindings.bind_field(self.quality, model.settings)
        for box in (self.method, self.basis):
            self.bindings.bind_optional(box, model.settings, "")
        model.source.changed.connect(self.reset_choices)
        model.layers_changed.connect(self._show_outputs)
        self._show_outputs()

    def save_to(self, path: Path) -> None:
        layer = self.model.current_result()

        def show(saved: tuple[Any, dict[str, Any]]) -> str:
            self.model.viewer.add_image(saved[0], **saved[1])
            layer.visible = False
            return f"Wrote {path}, and opened it."

        # Saving over a file starts afresh.
        can_resume = path.suffix.lower() == ".zarr" and not path.exists()
        resumes = f"Save as {path.name} again to go on." if can_resume else ""
        self.run_job("Writing…", saving_request(layer, path), show, if_cancelled=resumes)

    def _axis_combo(self, name: str, label: str, tooltip: str) -> ComboBox:
        def choices(_: ComboBox) -> list[tuple[str, str]]:
            return [("none", ""), *((text, str(a)) for a, text in self.model.spare_axes().items())]

        box = controls.combo(name, label, choices, tooltip)
        self.bindings.bind_field(
            box,
            self.model.settings,
            lambda text: int(text) if text else None,
            lambda axis: str(axis) if isinstance(axis, int) else "",
        )
        return box

    def _show_outputs(self) -> None:
        self.outputs.visible = any(map(is_result, self.model.viewer.layers))

    def _apply(self) -> None:
        source, request = self.model.chosen_source(), self.model.request()
        self.run_job("Working…", request.run, partial(self._add_result, source), [source])

    def _add_result(self, source: Image, result: Result) -> str:
        layer = self.model.add_result(source, result)
        lazy = (
            " It is computed as you look; Save to disk writes all of it." * result.pyramid.is_lazy
        )
        return f"Added {layer.name}.{lazy} {in_one_line(result.notes)}".strip()

    def _copy(self) -> None:
        self.copy_python(self.model.current_result().metadata[SUMMARY_KEY]["python"])

    def _ask_and_save(self) -> None:
        layer = self.model.current_result()
        kinds = {".tif": "ImageJ TIFF", ".ome.tif": "OME-TIFF", ".zarr": "OME-Zarr"}
        if not isinstance(finest(layer), np.ndarray):
            kinds = dict(reversed(kinds.items()))
        if layer.ndim == 2 and layer.dtype == np.uint8:
            kinds |= {".png": "PNG", ".jpg": "JPEG"}
        beside = file_of(layer)
        if path := controls.ask_where_to_save(self, "Save the result", layer.name, kinds, beside):
            self.save_to(path)
