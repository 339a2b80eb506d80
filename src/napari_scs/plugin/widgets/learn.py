"""The Learn basis widget."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, LineEdit, Select, SpinBox
from qtpy.QtWidgets import QFileDialog

from napari_scs.bases.archive import SUFFIX
from napari_scs.bases.basis import Basis, read_basis
from napari_scs.core.blocks import Array
from napari_scs.layers.requests import LearningRequest, learning_request
from napari_scs.learning.methods import METHODS
from napari_scs.plugin.library import library
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.basis_view import BasisView
from napari_scs.plugin.widgets.learning_options import LearningOptions
from napari_scs.plugin.widgets.panel import Panel


class LearnWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.images = Select(
            name="images",
            label="Images",
            choices=lambda _: controls.pictures(self.viewer),
            tooltip="The layers to learn from. Ctrl-click for several.",
        )
        self.images.max_height = 80
        self.method = controls.combo(
            "method",
            "Method",
            controls.method_choices(METHODS),
            "Context adapts the default denoiser. The others are the bases of the papers.",
        )
        self.noisy = CheckBox(
            name="noisy",
            text="The images are noisy",
            value=True,
            tooltip="Measure their noise and allow for it. Untick for clean examples.",
        )
        self.learn = controls.button(
            "learn",
            "Learn",
            "Learn a basis, and offer it in Denoise and Inpaint",
            self.attempt(self._learn),
        )
        self.region = controls.mask_combo(
            self.viewer,
            "region",
            "Region",
            "Learn only inside these shapes or labels",
            none="(everywhere)",
        )
        self.basis_name = LineEdit(
            name="basis_name",
            label="Name",
            tooltip="What to call the basis. Empty takes the first image's name.",
        )
        self.by_method = LearningOptions()
        self.seed = SpinBox(
            name="rng",
            label="Seed",
            min=0,
            max=1_000_000,
            tooltip="The same seed gives the same basis.",
        )
        self.view = BasisView()
        self.save = controls.button(
            "save", "Save…", "Keep the basis as a .scsb file", self.attempt(self._ask_and_save)
        )
        self.open = controls.button(
            "open",
            "Open…",
            "Open a .scsb file. Dropping one on the window does the same.",
            self.attempt(self._ask_and_open),
        )
        self.copy = controls.button(
            "copy", "Copy Python", "Copy the code that learns this basis", self.attempt(self._copy)
        )
        self.lay_out(
            [controls.group("main", [self.images, self.method, self.noisy])],
            self.learn,
            [controls.group("files", [self.save, self.open, self.copy], row=True)],
            [
                controls.group(
                    "settings", [self.region, self.basis_name, *self.by_method.widgets, self.seed]
                )
            ],
            self.view.widgets,
        )
        self._forming: list[Array] = []
        self._shown: tuple[str, Basis] | None = None
        self.method.changed.connect(self.by_method.show_relevant)
        self.by_method.show_relevant(self.method.value)
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        super().reset_choices()
        if hasattr(self, "images") and not self.images.value and self.images.choices:
            active = self.viewer.layers.selection.active
            self.images.value = [
                active if active in self.images.choices else self.images.choices[0]
            ]

    def on_poll(self) -> None:
        if self._forming:
            self.view.show_atoms(self._forming[-1])
            self._forming.clear()

    def save_to(self, path: Path) -> None:
        library.save(self._basis()[0], path)
        controls.say(self.status, f"Wrote {path}.")

    def open_file(self, path: Path) -> None:
        controls.say(self.status, self._show(read_basis(path)))

    def _request(self) -> LearningRequest:
        if not (layers := list(self.images.value)):
            raise ValueError(
                "Choose an image to learn from. There are some under File > Open Sample."
            )
        name = self.basis_name.value.strip() or f"{layers[0].name} {self.method.value}"
        settings = replace(
            self.by_method.settings(self.method.value),
            noisy=self.noisy.value,
            rng=self.seed.value,
            name=name,
        )
        region = None if self.region.value is False else self.region.value
        return learning_request(layers, settings, region)

    def _learn(self) -> None:
        request = self._request()
        self.run_job(
            "Learning…",
            lambda progress: request.run(progress, self._forming.append),
            lambda learned: self._show(*learned),
            list(self.images.value),
        )

    def _show(self, basis: Basis, notes: Sequence[Warning] = ()) -> str:
        self._shown = library.add(basis), basis
        self._forming.clear()
        self.view.show(basis)
        where = "Choose it in Denoise or Inpaint, under More options."
        return " ".join([f"{self._shown[0]}: {basis.description}.", *map(str, notes), where])

    def _basis(self) -> tuple[str, Basis]:
        if self._shown is None:
            raise ValueError("There is no basis yet: press Learn first.")
        return self._shown

    def _copy(self) -> None:
        self.copy_python(self._request().call.python())

    def _ask_and_save(self) -> None:
        if path := controls.ask_where_to_save(
            self, "Save the basis", self._basis()[0], {SUFFIX: "Basis"}
        ):
            self.save_to(path)

    def _ask_and_open(self) -> None:
        if path := QFileDialog.getOpenFileName(
            self.native, "Open a basis", "", f"Basis (*{SUFFIX})"
        )[0]:
            self.open_file(Path(path))
