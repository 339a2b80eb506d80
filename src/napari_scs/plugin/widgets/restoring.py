"""What Denoise and Inpaint share: images, their axes, results to keep, and a folder."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from magicgui.widgets import ComboBox
from napari.layers import Image
from qtpy.compat import isalive

from napari_scs.layers.lineage import cover_of
from napari_scs.layers.metadata import file_of
from napari_scs.layers.results import Result
from napari_scs.notes import in_one_line
from napari_scs.plugin.library import library
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.plugin.models.saving import file_name_for, formats_for, saving, show_saved
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.folder_options import FolderOptions
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.words import listed
from napari_scs.provenance.call import SUMMARY_KEY

_Model = TypeVar("_Model", bound=RestoringModel[Any])

_SEVERAL = "several"


class RestoringPanel(Panel[_Model]):
    def __init__(self, model: _Model, quality_tip: str) -> None:
        super().__init__(model)
        self.image = controls.combo(
            "image",
            "Image",
            self._image_choices,
            "The layer to restore. It follows the selection: select several to restore them all.",
        )
        self.quality = controls.quality_combo(quality_tip)
        self.method = controls.combo(
            "method", "Method", self._method_choices, "Automatic takes the best for the basis."
        )
        self.basis = controls.combo(
            "basis",
            "Basis",
            lambda _: [("(the method's own)", ""), *((own, own) for own in model.usable_bases())],
            "Bases that you learn, or drop on the window, appear here.",
        )
        self.channel_axis = self._axis_combo(
            "channel_axis",
            "Channels",
            model.axes.channel_choices,
            "An axis of separate channels. No signal crosses between them.",
        )
        self.depth_axis = self._axis_combo(
            "depth_axis",
            "Use planes along",
            model.axes.depth_choices,
            "An axis, z or time, whose neighbouring planes are used together",
        )
        self.compare = controls.button("compare", "Source", "Show the image as it was before")
        self.apply = controls.button(
            "apply", "Apply", "Put the result in the source's place", self.attempt(self._apply)
        )
        self.folder = FolderOptions(self, model.batch, lambda: file_of(model.chosen_source()))
        self.copy = controls.button(
            "copy",
            "Copy Python",
            "Copy the code that makes the result again",
            self.attempt(self._copy),
        )
        self.save = controls.button(
            "save", "Save…", "Write the result to a file", self.attempt(self._ask_and_save)
        )
        self.bindings.bind(
            self.image,
            model.sources,
            lambda own: model.sources.value if own == _SEVERAL else [own],
            lambda layers: _SEVERAL if len(layers) > 1 else next(iter(layers), None),
        )
        self.bindings.bind(self.compare, model.comparing)
        self.bindings.bind_field(self.quality, model.settings)
        for box in (self.method, self.basis):
            self.bindings.bind_optional(box, model.settings, "")
        self.image.native.activated.connect(self._select_sources)
        library.added.connect(self._on_basis_added, max_args=0)

    def on_closing(self) -> None:
        self.model.comparing.value = False
        super().on_closing()

    def show_state(self) -> None:
        super().show_state()
        model, results = self.model, self.model.current_results()
        self.channel_axis.visible = bool(model.axes.channel_choices())
        self.depth_axis.visible = bool(model.axes.depth_choices())
        self.compare.enabled = bool(model.comparable())
        count = len(model.sources.value)
        self.apply.text = f"Apply to {count} layers" if count > 1 else "Apply"
        self.save.visible = self.copy.visible = bool(results)
        self.save.enabled = not self.busy and not self.catching_up
        if results:
            what = results[0].name if len(results) == 1 else f"{len(results)} results as one file"
            controls.name_button(self.save, f"Save {what}…")
            names = listed([layer.name for layer in results])
            self.save.tooltip = controls.as_tooltip(f"Write {names} to a file")

    def follow_model(self) -> None:
        """Show the model from now on, once all the controls are laid out."""
        self.model.changed.connect(self._on_layers_changed)
        self._on_layers_changed()

    def save_to(self, path: Path, layers: Sequence[Image] = ()) -> None:
        self.check_idle()
        layers = layers or self.model.chosen_results()
        # Saving over a file starts afresh.
        can_resume = path.suffix.lower() == ".zarr" and not path.exists()
        self.run_job(
            "Writing…",
            saving(self.model, layers, path),
            partial(show_saved, self.model, layers, path),
            if_cancelled=lambda: f"Save as {path.name} again to go on." * can_resume,
        )

    def hidden_note(self, layer: Image) -> str:
        cover = cover_of(self.model.viewer, layer)
        return f"It lies under {cover.name}: hide that to see it." if cover else ""

    def _image_choices(self, _: ComboBox) -> list[tuple[str, Any]]:
        count = len(self.model.sources.value)
        several = [(f"({count} selected layers)", _SEVERAL)] * (count > 1)
        return [*several, *controls.named(reversed(self.model.images()))]

    def _method_choices(self, _: ComboBox) -> list[tuple[str, str]]:
        rows = {name: row for name, row in self.model.methods.items() if self.model.can_run(row)}
        return [("automatic", ""), *controls.method_choices(rows)]

    def _axis_combo(
        self, name: str, label: str, axes: Callable[[], dict[int, str]], tooltip: str
    ) -> ComboBox:
        def choices(_: ComboBox) -> list[tuple[str, str]]:
            return [("none", ""), *((text, str(axis)) for axis, text in axes().items())]

        box = controls.combo(name, label, choices, tooltip)
        self.bindings.bind_field(
            box,
            self.model.settings,
            lambda text: int(text) if text else None,
            lambda axis: str(axis) if isinstance(axis, int) else "",
        )
        return box

    def _select_sources(self, *_: Any) -> None:
        self.model.select(self.model.sources.value)

    def _on_basis_added(self) -> None:
        # The library outlives every window.
        if isalive(self.native):
            self.reset_choices()

    def _apply(self) -> None:
        self.run_job("Working…", self.model.next_results(), self._added, self.model.sources.value)

    def _added(self, results: list[tuple[Image, Result]]) -> str:
        layers = self.model.add_results(results)
        sentences = [f"Added {listed([layer.name for layer in layers])}."]
        if any(result.pyramid.is_lazy for _, result in results):
            sentences.append("It is computed as you look; Save writes all of it straight to disk.")
        for source, result in results:
            where = f"{source.name}: " * (len(results) > 1)
            sentences += [where + in_one_line(result.notes)] * bool(result.notes)
        return " ".join([*sentences, self.hidden_note(layers[-1])]).strip()

    def _copy(self) -> None:
        results = self.model.chosen_results()
        self.copy_python("\n".join(each.metadata[SUMMARY_KEY]["python"] for each in results))

    def _ask_and_save(self) -> None:
        layers = self.model.chosen_results()
        title = f"Save {listed([layer.name for layer in layers])}"
        name, kinds, beside = file_name_for(layers), formats_for(layers), file_of(layers[0])
        if path := controls.ask_where_to_save(self, title, name, kinds, beside):
            self.save_to(path, layers)
