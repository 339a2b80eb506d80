"""The Learn basis widget."""

from collections import deque
from collections.abc import Sequence
from pathlib import Path

from magicgui.widgets import CheckBox, LineEdit, Select, SpinBox
from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog

from napari_scs.bases.archive import SUFFIX
from napari_scs.bases.basis import Basis, read_basis
from napari_scs.core.blocks import Array
from napari_scs.learning.methods import METHODS
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.learning import LearningModel
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.basis_view import BasisView
from napari_scs.plugin.widgets.learning_options import method_controls
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.widgets.plots import import_matplotlib
from napari_scs.plugin.words import counted


class LearnWidget(Panel[LearningModel]):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        model = LearningModel(napari_viewer)
        super().__init__(model)
        self.images = Select(
            name="images",
            label="Images",
            choices=lambda _: controls.named(model.images()),
            tooltip="The layers to learn from. They follow the selection. Ctrl-click for several.",
        )
        self.images.native.setFixedHeight(64)
        self.images.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.images.native.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.method = controls.combo(
            "method",
            "Method",
            controls.method_choices(METHODS),
            "Context adapts the default denoiser. The others are the bases of the papers.",
        )
        self.noisy = CheckBox(
            name="noisy",
            text="The images are noisy",
            tooltip="Measure their noise and allow for it. Untick for clean examples.",
        )
        self.learn = controls.button(
            "learn",
            "Learn",
            "Learn a basis, and offer it in Denoise and Inpaint",
            self.attempt(self._learn),
        )
        self.region = controls.layer_combo(
            "region",
            "Region",
            model.masks,
            "Learn only inside these shapes or labels",
            none="(everywhere)",
        )
        self.basis_name = LineEdit(
            name="name",
            label="Name",
            tooltip="What to call the basis. Empty takes the first image's name.",
        )
        self.by_method = method_controls()
        self.seed = SpinBox(
            name="rng",
            label="Seed",
            min=0,
            max=1_000_000,
            tooltip="The same seed gives the same basis.",
        )
        self.view = BasisView(model.basis)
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
            [
                controls.group(
                    "settings", [self.region, self.basis_name, *self.by_method, self.seed]
                )
            ],
            [self.learn],
            [
                controls.group("files", [self.save, self.open, self.copy], row=True),
                *self.view.widgets,
            ],
        )
        self.bindings.bind(self.images, model.sources, list)
        self.bindings.bind(
            self.region, model.region, lambda layer: layer or None, lambda layer: layer or False
        )
        self.bindings.bind_optional(self.basis_name, model.settings, "")
        for control in (self.method, self.noisy, self.seed, *self.by_method):
            # A count of 0 leaves it to the method.
            if isinstance(control, SpinBox) and control is not self.seed:
                self.bindings.bind_optional(control, model.settings, 0)
            else:
                self.bindings.bind_field(control, model.settings)
        model.settings.changed.connect(self._show_relevant)
        self._show_relevant()

    def show_state(self) -> None:
        super().show_state()
        for item in self.images.native.selectedItems()[:1]:
            self.images.native.scrollToItem(item)

    def save_to(self, path: Path) -> None:
        self.model.save(path)
        controls.say(self.status, f"Wrote {path}.")

    def open_file(self, path: Path) -> None:
        controls.say(self.status, self._keep(read_basis(path)))

    def _show_relevant(self) -> None:
        idle = self.model.idle_options()
        for control in self.by_method:
            control.visible = control.name not in idle

    def _learn(self) -> None:
        request = self.model.request()
        # Hands the latest atoms from the job's thread to the window's.
        forming: deque[Array] = deque(maxlen=1)

        def show_atoms() -> None:
            if forming:
                self.view.show_atoms(forming.pop())

        def work(progress: Progress) -> tuple[Basis, list[Warning]]:
            import_matplotlib()
            return request.run(progress, forming.append)

        self.run_job(
            "Learning…",
            work,
            lambda learned: self._keep(*learned),
            self.model.sources.value,
            meanwhile=show_atoms,
        )

    def _keep(self, basis: Basis, notes: Sequence[Warning] = ()) -> str:
        self.model.keep(basis)
        what = f"{self.model.basis_name()} is ready, with {counted(basis.n_atoms, 'atom')}."
        if basis.info.get("improved") is True:
            what += (
                f" On parts kept aside it did {basis.info.get('gain_db')} dB better than its start."
            )
        where = "Choose it in Denoise or Inpaint, under More options."
        return " ".join([what, *map(str, notes), where])

    def _copy(self) -> None:
        self.copy_python(self.model.request().call.python())

    def _ask_and_save(self) -> None:
        name = self.model.basis_name()
        if path := controls.ask_where_to_save(self, "Save the basis", name, {SUFFIX: "Basis"}):
            self.save_to(path)

    def _ask_and_open(self) -> None:
        if path := QFileDialog.getOpenFileName(
            self.native, "Open a basis", "", f"Basis (*{SUFFIX})"
        )[0]:
            self.open_file(Path(path))
