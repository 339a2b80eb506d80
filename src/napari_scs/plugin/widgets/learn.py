"""The Learn basis widget."""

from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, LineEdit, Select, SpinBox
from napari.components import ViewerModel
from qtpy.compat import isalive
from qtpy.QtCore import Qt

from napari_scs.bases.archive import SUFFIX
from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES
from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.learning.methods import METHODS
from napari_scs.parallel.progress import Progress
from napari_scs.planning.basis_comparison import BasisComparison, compare
from napari_scs.plugin.library import library
from napari_scs.plugin.models.learning import LearningModel
from napari_scs.plugin.widgets import controls, docking
from napari_scs.plugin.widgets.basis_views import BasisView, ComparisonView
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.widgets.plots import import_matplotlib
from napari_scs.plugin.widgets.restoring import RestoringPanel
from napari_scs.settings.base import PURPOSES
from napari_scs.settings.learning import MOST_COUNT

_Learned = tuple[Basis, list[Warning], BasisComparison | None]


class LearnWidget(Panel[LearningModel]):
    title = "Learn basis"

    def __init__(self, napari_viewer: ViewerModel) -> None:
        model = LearningModel(napari_viewer)
        super().__init__(model)
        self.images = Select(
            name="images",
            label="Images",
            choices=lambda _: controls.named(model.images()),
            tooltip="The layers to learn from. They follow the selection. Ctrl-click for several.",
        )
        self.images.native.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        docking.pass_wheel_on(self.images.native.viewport())
        self.images.native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.images.native.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.purpose = controls.combo(
            "purpose",
            "Basis for",
            PURPOSES,
            "What the basis will be used for. It sets the other options.",
        )
        self.depth_axis = controls.combo(
            "depth_axis",
            "Learn along",
            lambda _: [
                ("(each plane alone)", ""),
                *((text, axis) for axis, text in model.depth_choices().items()),
            ],
            "Time or z. Learning from each frame against its neighbours gains the most.",
        )
        self.method = controls.combo(
            "method",
            "Method",
            controls.method_choices(METHODS),
            "Context adapts the default basis. The others are the bases of the papers.",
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
        self.by_method = _method_controls()
        self.seed = SpinBox(
            name="rng",
            label="Seed",
            min=0,
            max=1_000_000,
            tooltip="The same seed gives the same basis.",
        )
        self.comparison, self.view = ComparisonView(model.comparison), BasisView(model.basis)
        self.basis = controls.combo(
            "basis",
            "Basis",
            lambda _: [(name, name) for name in library.added_names()],
            "The bases that you have learned or opened since napari started",
        )
        self.use = controls.button(
            "use", "Use this basis", "Choose it in Denoise or Inpaint", self.attempt(self._use)
        )
        self._kept_bases = controls.group("kept", [self.basis, self.use], row=True)
        self._kept_bases.native.layout().setStretch(0, 1)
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
            [controls.group("main", [self.images, self.purpose, self.noisy, self.depth_axis])],
            [
                controls.group(
                    "settings",
                    [self.region, self.basis_name, self.method, *self.by_method, self.seed],
                )
            ],
            [self.learn],
            [
                self._kept_bases,
                self.comparison.box,
                *self.view.widgets,
            ],
            [controls.group("files", [self.save, self.open, self.copy], row=True)],
        )
        self.bindings.bind(self.images, model.sources, list)
        self.bindings.bind(self.basis, model.name)
        self.bindings.bind(
            self.region, model.region, lambda layer: layer or None, lambda layer: layer or False
        )
        self.bindings.bind_optional(self.basis_name, model.settings, "")
        self.bindings.bind_field(
            self.depth_axis,
            model.settings,
            lambda axis: None if axis == "" else axis,
            lambda axis: "" if axis is None else axis,
        )
        for control in (self.purpose, self.method, self.noisy, self.seed, *self.by_method):
            # A count of 0 leaves it to the method.
            if isinstance(control, SpinBox) and control is not self.seed:
                self.bindings.bind_optional(control, model.settings, 0)
            else:
                self.bindings.bind_field(control, model.settings)
        self.lasting = [self.purpose, self.noisy, self.method, *self.by_method, self.seed]
        usual = {control.name: partial(self._usual, control.name) for control in self.by_method}
        self.watch_options([self.purpose, self.noisy], usual)
        model.settings.changed.connect(self.show_state)
        model.sources.changed.connect(self._on_sources_changed)
        model.name.changed.connect(self.show_state)
        self.basis.native.activated.connect(self._say_verdict)
        library.added.connect(self._on_basis_added)
        self.show_state()

    def show_state(self) -> None:
        idle, images = self.model.idle_options(), self.images.native
        for control in (self.noisy, self.depth_axis, *self.by_method):
            control.visible = control.name not in idle
        # The list is as tall as its rows, so that the panel's scroll bar is the only one.
        rows = max(images.count(), 1) * max(images.sizeHintForRow(0), images.fontMetrics().height())
        images.setFixedHeight(rows + images.height() - images.viewport().height() + 2)
        self._kept_bases.visible = self.save.enabled = self.model.basis.value is not None
        super().show_state()

    def save_to(self, path: Path) -> None:
        self.model.save(path)
        controls.say(self.status, f"Wrote {path}.")

    def open_file(self, path: Path) -> None:
        self.model.name.value = library.open(path)
        self._say_verdict()

    def _say_verdict(self, *_: Any) -> None:
        controls.say(self.status, self.model.verdict())

    def _usual(self, option: str) -> Any:
        value = self.model.usual(option)
        return 0 if value is None else value

    def _on_basis_added(self, name: str) -> None:
        # The library outlives every window.
        if isalive(self.native):
            self.forget_messages()
            self.model.name.value = name
            self.reset_choices()

    def _use(self) -> None:
        title, window = self.model.used_in(), getattr(self.model.viewer, "window", None)
        if window is None:
            raise ValueError(f"Choose it in {title}, under More options.")
        docked = (w for w in window.dock_widgets.values() if isinstance(w, RestoringPanel))
        widget = next((widget for widget in docked if widget.title == title), None)
        if widget is None:
            widget = window.add_plugin_dock_widget("napari-scs", title)[1]
        widget.model.use_basis(self.model.basis_name())
        docking.bring_forward(widget.native)

    def _on_sources_changed(self) -> None:
        with self.bindings.changing_choices():
            self.depth_axis.reset_choices()
        self.show_state()

    def _learn(self) -> None:
        request = self.model.request()
        # Hands the latest atoms from the job's thread to the window's.
        forming: deque[Array] = deque(maxlen=1)

        def show_atoms() -> None:
            if forming:
                self.view.show_atoms(forming.pop())

        def work(progress: Progress) -> _Learned:
            import_matplotlib()
            basis, notes = request.run(progress, forming.append)
            return basis, notes, compare(request.images, request.settings, basis, progress)

        def keep(learned: _Learned) -> str:
            basis, notes, comparison = learned
            self.model.keep(basis, comparison)
            return self.model.verdict(notes)

        sources = self.model.sources.value
        self.run_job(
            "Learning…", work, keep, sources, meanwhile=show_atoms, is_worth_finishing=True
        )
        self.model.comparison.value = None

    def _copy(self) -> None:
        self.copy_python(self.model.request().call.python())

    def _ask_and_save(self) -> None:
        name = self.model.basis_name()
        if path := self.ask_where_to_save("Save the basis", name, {SUFFIX: "Basis"}):
            self.save_to(path)

    def _ask_and_open(self) -> None:
        if path := controls.ask_what_to_open(self, "Open a basis", {SUFFIX: "Basis"}):
            self.open_file(path)


def _count(name: str, label: str, most: int, tooltip: str) -> SpinBox:
    return SpinBox(name=name, label=label, min=0, max=most, tooltip=tooltip)


def _method_controls() -> list[Any]:
    """Return the controls, each named for its setting."""
    return [
        controls.quality_combo("The shipped basis to start from"),
        SpinBox(
            name="patch_size",
            label="Patch size",
            min=PATCH_SIZES[0],
            max=PATCH_SIZES[-1],
            tooltip="The side of an atom, in pixels",
        ),
        _count(
            "n_atoms",
            "Atoms",
            MOST_ATOMS,
            "0 gives a complete basis. More than a patch has pixels make it overcomplete.",
        ),
        SpinBox(
            name="n_patches",
            label="Patches",
            min=100,
            max=MOST_COUNT,
            step=1000,
            tooltip="How many patches to learn from",
        ),
        _count("iterations", "Iterations", MOST_COUNT, "More take longer, and may learn more."),
        _count(
            "sparsity",
            "Atoms a code",
            MOST_ATOMS,
            "How many atoms a patch may use. 0 gives 40 for every 256 pixels.",
        ),
        FloatSpinBox(
            name="tanh_scale",
            label="Scale of tanh",
            min=0.1,
            max=20,
            tooltip="Higher favours sparser components. 5 suits inpainting.",
        ),
        CheckBox(
            name="sequential",
            text="One component at a time",
            tooltip="Sequential FastICA in place of symmetric",
        ),
        CheckBox(
            name="orthogonalise",
            text="Orthogonalise",
            tooltip="On suits denoising, and off suits inpainting.",
        ),
    ]
