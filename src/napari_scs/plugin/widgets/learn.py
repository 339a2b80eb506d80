"""The Learn basis widget."""

from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, FloatSpinBox, Label, LineEdit, Select, SpinBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QFileDialog

from napari_scs.api.learn import OWN_OPTIONS
from napari_scs.core.basis import MOST_ATOMS, PATCH_SIZES, Basis
from napari_scs.core.basis_file import SUFFIX, read_basis
from napari_scs.core.blocks import Array
from napari_scs.layers.record import record
from napari_scs.layers.restoration import learning_request
from napari_scs.plugin.library import library, mosaic
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.widgets.plots import Plot, draw_component

_METHODS = [
    ("context (adapt the denoiser)", "context"),
    ("ICA", "ica"),
    ("K-SVD", "ksvd"),
    ("PCA", "pca"),
]
_MOSAIC_SIDE = 260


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
            _METHODS,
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
        self.quality = controls.quality_combo("The shipped basis to start from")
        self.patch_size = SpinBox(
            name="patch_size",
            label="Patch size",
            value=8,
            min=PATCH_SIZES[0],
            max=PATCH_SIZES[-1],
            tooltip="The side of an atom, in pixels",
        )
        self.n_atoms = SpinBox(
            name="n_atoms",
            label="Atoms",
            min=0,
            max=MOST_ATOMS,
            tooltip="More atoms than a patch has pixels make an overcomplete basis.",
        )
        self.n_patches = SpinBox(
            name="n_patches",
            label="Patches",
            value=18_000,
            min=100,
            max=1_000_000,
            step=1000,
            tooltip="How many patches to learn from",
        )
        self.iterations = SpinBox(
            name="iterations",
            label="Iterations",
            min=0,
            max=1_000_000,
            tooltip="More take longer, and may learn more.",
        )
        self.sparsity = SpinBox(
            name="sparsity",
            label="Atoms a patch",
            min=0,
            max=MOST_ATOMS,
            tooltip="How many atoms each patch's code may use",
        )
        self.tanh_scale = FloatSpinBox(
            name="tanh_scale",
            label="Scale of tanh",
            value=1,
            min=0.1,
            max=20,
            tooltip="Higher favours sparser components. 5 suits inpainting.",
        )
        self.sequential = CheckBox(
            name="sequential",
            text="One component at a time",
            tooltip="Sequential FastICA in place of symmetric",
        )
        self.orthogonalise = CheckBox(
            name="orthogonalise",
            text="Orthogonalise",
            value=True,
            tooltip="On suits denoising, and off suits inpainting.",
        )
        self.seed = SpinBox(
            name="rng",
            label="Seed",
            min=0,
            max=1_000_000,
            tooltip="The same seed gives the same basis.",
        )
        for box, text in (
            (self.n_atoms, "complete"),
            (self.iterations, "usual"),
            (self.sparsity, "usual"),
        ):
            box.native.setSpecialValueText(text)
        self._by_method = [
            self.quality,
            self.patch_size,
            self.n_atoms,
            self.n_patches,
            self.iterations,
            self.sparsity,
            self.tanh_scale,
            self.sequential,
            self.orthogonalise,
        ]

        self.atoms = Label(
            name="atoms", visible=False, tooltip="The atoms, in reading order from 0"
        )
        self.atoms.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.component = SpinBox(
            name="component", label="Component", min=0, tooltip="The atom whose codes are plotted"
        )
        self.density = controls.density_combo()
        self.plot = Plot("plot")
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
        self._inspector = controls.group(
            "inspector",
            [controls.group("choice", [self.component, self.density]), self.plot],
            labels=False,
        )
        self.lay_out(
            [controls.group("main", [self.images, self.method, self.noisy])],
            self.learn,
            [controls.group("files", [self.save, self.open, self.copy], row=True)],
            [
                controls.group(
                    "settings", [self.region, self.basis_name, *self._by_method, self.seed]
                )
            ],
            [self.atoms, self._inspector],
        )
        self._inspector.visible = False
        self._forming: list[Array] = []
        self._shown: tuple[str, Basis] | None = None
        self.method.changed.connect(self._show_relevant, max_args=0)
        self.component.changed.connect(self._plot, max_args=0)
        self.density.changed.connect(self._plot, max_args=0)
        self._show_relevant()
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
            self._show_atoms(self._forming[-1])
            self._forming.clear()

    def save_to(self, path: Path) -> None:
        library.save(self._basis()[0], path)
        controls.say(self.status, f"Wrote {path}.")

    def open_file(self, path: Path) -> None:
        controls.say(self.status, self._show(read_basis(path)))

    def _relevant(self) -> list[Any]:
        taken = OWN_OPTIONS[self.method.value] | (
            {"quality"} if self.method.value == "context" else set()
        )
        return [control for control in self._by_method if control.name in taken]

    def _show_relevant(self) -> None:
        for control in self._by_method:
            control.visible = control in self._relevant()

    def _arguments(self) -> tuple[list[Any], Any, dict[str, Any]]:
        if not (layers := list(self.images.value)):
            raise ValueError(
                "Choose an image to learn from. There are some under File > Open Sample."
            )
        options = {c.name: c.value for c in self._relevant() if c.value or isinstance(c, CheckBox)}
        name = self.basis_name.value.strip() or f"{layers[0].name} {self.method.value}"
        options = {
            "method": self.method.value,
            "noisy": self.noisy.value,
            **options,
            "rng": self.seed.value,
            "name": name,
        }
        return layers, None if self.region.value is False else self.region.value, options

    def _learn(self) -> None:
        layers, region, options = self._arguments()
        learn = learning_request(layers, region, **options)
        self._inspector.visible = False
        self.run_job(
            "Learning…",
            lambda progress: learn(progress=progress, on_atoms=self._forming.append),
            self._show,
            layers,
        )

    def _show(self, basis: Basis) -> str:
        self._shown = library.add(basis), basis
        self._forming.clear()
        self._show_atoms(basis.atoms)
        self.component.max = basis.n_atoms - 1
        self._plot()
        notes = ""
        if basis.info.get("improved") is False:
            notes = " It did not improve on the parts kept aside, so it is the starting basis."
        elif basis.info.get("converged") is False:
            notes = " FastICA did not converge; more iterations may help."
        notes += " Choose it in Denoise or Inpaint, under More options."
        return f"{self._shown[0]}: {basis.description}.{notes}"

    def _show_atoms(self, atoms: Array) -> None:
        grey = np.ascontiguousarray(127.5 * (mosaic(atoms) + 1), np.uint8)
        picture = QImage(
            grey.tobytes(),
            grey.shape[1],
            grey.shape[0],
            grey.shape[1],
            QImage.Format.Format_Grayscale8,
        )
        zoom = _MOSAIC_SIDE // grey.shape[1]
        self.atoms.native.setPixmap(
            QPixmap.fromImage(picture).scaledToWidth(zoom * grey.shape[1] or _MOSAIC_SIDE)
        )
        self.atoms.visible = True

    def _plot(self) -> None:
        basis = self._basis()[1]
        self._inspector.visible = basis.statistics is not None
        if basis.statistics is not None:
            self.plot.redraw(
                lambda figure: draw_component(
                    figure, basis, self.component.value, self.density.value
                ),
                rows=3,
            )

    def _basis(self) -> tuple[str, Basis]:
        if self._shown is None:
            raise ValueError("There is no basis yet: press Learn first.")
        return self._shown

    def _copy(self) -> None:
        layers, region, options = self._arguments()
        self.copy_python(record("learn_from_layers", layers, region, **options)["python"])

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
