"""What Denoise and Inpaint share: images, their axes, results to compare and keep, and a folder."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from magicgui.widgets import CheckBox, ComboBox
from napari.layers import Image
from qtpy.compat import isalive
from qtpy.QtWidgets import QApplication

from napari_scs.display.split_line import SplitLine
from napari_scs.layers.lineage import cover_of
from napari_scs.layers.metadata import file_of
from napari_scs.layers.results import Result, filled_of, is_result
from napari_scs.plugin.library import library
from napari_scs.plugin.models.axis_roles import Depth
from napari_scs.plugin.models.channels import are_one_file
from napari_scs.plugin.models.restoring import RestoringModel
from napari_scs.plugin.models.saving import (
    file_name_for,
    formats_for,
    methods_of,
    saving,
    show_saved,
)
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.channel_table import ChannelTable
from napari_scs.plugin.widgets.folder_options import FolderOptions
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.words import counted, listed, notes_in_words
from napari_scs.provenance.call import SUMMARY_KEY

_Model = TypeVar("_Model", bound=RestoringModel[Any])

_SEVERAL = "several"
_SETTINGS_FILE = {".json": "Settings"}


class RestoringPanel(Panel[_Model]):
    # Whether the widget inpaints.
    fills: ClassVar[bool] = False

    def __init__(self, model: _Model, quality_tip: str) -> None:
        super().__init__(model)
        self.image = controls.combo(
            "image",
            "Image",
            self._image_choices,
            "The layer to restore. It follows the selection, and takes all channels of a file.",
        )
        self.channels = ChannelTable(model)
        self.quality = controls.quality_combo(quality_tip)
        self.method = controls.combo(
            "method", "Method", self._method_choices, "Automatic takes the best for the basis."
        )
        self.basis = controls.combo(
            "basis",
            "Basis",
            lambda _: [("(the method's own)", ""), *((n, n) for n in model.usable_bases())],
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
            model.axes.depth_options,
            "An axis, z or time, whose neighbouring planes are used together",
        )
        self.compare = controls.button("compare", "Source", "Show the image as it was before")
        self.split = controls.button(
            "split", "Split", "Show before and after on either side of a line that you can drag"
        )
        self.apply = controls.button(
            "apply", "Apply", "Put the result in the source's place", self.attempt(self._apply)
        )
        self.folder = FolderOptions(self)
        self._make_file_controls()
        self.bindings.bind(self.compare, model.comparing)
        self.bindings.bind(self.split, model.split.on)
        self.bindings.bind(self.with_mask, model.saves_mask)
        self.bindings.bind_with(self.image, self._choose_image, self._chosen_image, model.sources)
        self.bindings.bind_field(self.quality, model.settings)
        for box in (self.method, self.basis):
            self.bindings.bind_optional(box, model.settings, "")
        self.lasting = [self.quality, self.method, self.basis, self.with_mask]
        self.image.native.activated.connect(self._select_image)
        model.split.sides.changed.connect(self._draw_split)
        model.image_left.connect(self.forget_messages)
        library.added.connect(self._on_basis_added, max_args=0)

    def _make_file_controls(self) -> None:
        self.save = controls.button(
            "save", "Save…", "Write the result to a file", self.attempt(self._ask_and_save)
        )
        self.copy = controls.button(
            "copy",
            "Copy Python",
            "Copy the code that makes the result again",
            self.attempt(self._copy),
        )
        self.copy_methods = controls.button(
            "copy_methods",
            "Copy methods text",
            "Copy sentences for a paper on how the result was made",
            self.attempt(self._copy_methods),
        )
        self.copying = controls.group("copying", [self.copy, self.copy_methods], row=True)
        self.with_mask = CheckBox(
            name="with_mask",
            text="Save the mask of filled pixels",
            tooltip="Write a second file beside the result, which marks what any round has filled",
        )
        self.save_settings = controls.button(
            "save_settings",
            "Save settings…",
            "Write the settings to a file, which Python and the command's --settings also take",
            self.attempt(self._ask_and_save_settings),
        )
        self.load_settings = controls.button(
            "load_settings",
            "Load settings…",
            "Take the settings from a file, for Apply or for Folder",
            self.attempt(self._ask_and_load_settings),
        )
        self.file_options = [
            controls.group(
                "files", [self.with_mask, self.folder.subfolders, self.folder.overwrite]
            ),
            controls.group("settings_file", [self.save_settings, self.load_settings], row=True),
        ]

    def follow_model(
        self,
        main: Sequence[Any],
        defaults: Mapping[str, Callable[[], Any]],
        details: Sequence[Any] = (),
    ) -> None:
        """Show the model from now on, once all the controls are laid out. See `Options`."""
        channels = {"channel_axis": lambda: _as_text(self.model.axes.usual_channel_axis)}
        self.watch_options(
            [self.quality, self.depth_axis, *main], {**channels, **defaults}, details
        )
        self.model.changed.connect(self._on_layers_changed)
        self._on_layers_changed()

    def on_closing(self) -> None:
        self.model.comparing.value = self.model.split.on.value = False
        super().on_closing()

    def show_state(self) -> None:
        model, results = self.model, self.model.current_results()
        self.channels.show_state()
        self.channel_axis.visible = bool(model.axes.channel_choices())
        self.depth_axis.visible = bool(model.axes.depth_choices())
        self.compare.enabled = bool(model.comparable())
        self.split.enabled = self.compare.enabled or model.split.on.value
        sources = model.sources.value
        what = counted(len(sources), "channel" if are_one_file(sources) else "layer")
        self.apply.text = f"Apply to {what}" if len(model.channel_layers()) > 1 else "Apply"
        self.copying.visible = bool(results)
        self.with_mask.visible = self.fills or any(filled_of(r) is not None for r in results)
        self.save.enabled = bool(results) and not self.busy and not self.catching_up
        self._name_save(model.saved_with(results) if results else [])
        super().show_state()

    def remembered(self) -> dict[str, Any]:
        file = library.basis(self.basis.value).file if self.basis.value else None
        is_added = self.basis.value in library.added_names()
        return super().remembered() | ({"basis_file": str(file)} if file and is_added else {})

    def recall(self, values: Mapping[str, Any]) -> None:
        name = values.get("basis")
        if isinstance(file := values.get("basis_file"), str) and name not in library.names():
            with suppress(OSError, ValueError):
                name = library.open(Path(file))
        super().recall({**values, "basis": name})
        if name and self.basis.value != name:
            controls.say(self.status, f"The basis {name} is not open, so the default is used.")

    def split_name(self) -> str:
        """Return what to call the right side of the split."""
        return "after"

    def save_to(self, path: Path, layers: Sequence[Image] = ()) -> None:
        self.check_idle()
        layers = layers or self.model.saved_with(self.model.chosen_results())
        # Saving over a file starts afresh.
        can_resume = path.suffix.lower() == ".zarr" and not path.exists()
        self.run_job(
            f"Writing {path.name}…",
            saving(self.model, layers, path),
            partial(show_saved, self.model, layers, path),
            if_cancelled=lambda: f"Save as {path.name} again to go on." * can_resume,
            is_worth_finishing=True,
        )

    def load_settings_from(self, path: Path) -> None:
        notes = self.model.load_settings(path)
        controls.say(self.status, " ".join([f"Took the settings of {path.name}.", *notes]))

    def hidden_note(self, layer: Image) -> str:
        cover = cover_of(self.model.viewer, layer)
        return f"{layer.name} lies under {cover.name}: hide that to see it." if cover else ""

    def _name_save(self, layers: Sequence[Image]) -> None:
        restored = sum(map(is_result, layers))
        if len(layers) < 2:
            what = f" {layers[0].name}" if layers else ""
        elif restored < len(layers):
            what = f" {restored} restored and {counted(len(layers) - restored, 'raw channel')}"
        else:
            what = f" {restored} results as one file"
        controls.name_button(self.save, f"Save{what}…")
        names = listed([layer.name for layer in layers] or ["the result"])
        self.save.tooltip = controls.as_tooltip(f"Write {names} to a file")

    def _image_choices(self, _: ComboBox) -> list[tuple[str, Any]]:
        sources, channels = self.model.sources.value, self.model.channel_layers()
        text = f"({len(sources)} selected layers)"
        if len(channels) > 1 and are_one_file(channels):
            text = f"{Path(file_of(channels[0]) or '').name} ({len(channels)} channels)"
        several = [(text, _SEVERAL)] * (len(channels) > 1)
        return [*several, *controls.named(reversed(self.model.images()))]

    def _chosen_image(self) -> Any:
        layers = self.model.channel_layers()
        return _SEVERAL if len(layers) > 1 else next(iter(layers), None)

    def _choose_image(self, choice: Any) -> None:
        if isinstance(choice, Image):
            self.model.choose([choice])

    def _select_image(self, *_: Any) -> None:
        self.model.select(self.model.sources.value)

    def _method_choices(self, _: ComboBox) -> list[tuple[str, str]]:
        rows = {name: row for name, row in self.model.methods.items() if self.model.can_run(row)}
        return [("automatic", ""), *controls.method_choices(rows)]

    def _axis_combo(
        self, name: str, label: str, axes: Callable[[], Mapping[Any, str]], tooltip: str
    ) -> ComboBox:
        def choices(_: ComboBox) -> list[tuple[str, str]]:
            return [("none", ""), *((text, _as_text(axis)) for axis, text in axes().items())]

        box = controls.combo(name, label, choices, tooltip)
        self.bindings.bind_field(box, self.model.settings, _as_axes, _as_text)
        return box

    def _draw_split(self) -> None:
        if (line := SplitLine.over(self.model.viewer)) is not None:
            line.split(*self.model.split.sides.value, self.split_name())

    def _on_basis_added(self) -> None:
        # The library outlives every window.
        if isalive(self.native):
            self.reset_choices()

    def _apply(self) -> None:
        self.run_job("Working…", self.model.next_results(), self._added, self.model.sources.value)

    def _added(self, results: list[tuple[Image, Result]]) -> str:
        layers = self.model.add_results(results)
        sentences = [f"Added {listed([layer.name for layer in layers])}."]
        if len(layers) > 2 and are_one_file(layers):
            sentences = [f"Added {len(layers)} channels of {Path(str(file_of(layers[0]))).name}."]
        if any(result.pyramid.is_lazy for _, result in results):
            sentences.append("It is computed as you look; Save writes all of it straight to disk.")
        sentences.append(notes_in_words([(source.name, r.notes) for source, r in results]))
        return " ".join(filter(None, [*sentences, self.hidden_note(layers[-1])]))

    def _copy(self) -> None:
        results = self.model.chosen_results()
        self.copy_python("\n".join(layer.metadata[SUMMARY_KEY]["python"] for layer in results))

    def _copy_methods(self) -> None:
        def copy(text: str) -> str:
            QApplication.clipboard().setText(text)
            return f"Copied: {text}"

        layers = self.model.saved_with(self.model.chosen_results())
        self.run_job("Reading the record…", methods_of(layers), copy, layers)

    def _ask_and_save(self) -> None:
        layers = self.model.saved_with(self.model.chosen_results())
        title = f"Save {listed([layer.name for layer in layers])}"
        name, kinds, beside = file_name_for(layers), formats_for(layers), file_of(layers[0])
        if path := self.ask_where_to_save(title, name, kinds, beside):
            self.save_to(path, layers)

    def _ask_and_save_settings(self) -> None:
        # What is wrong with them is said before a name is asked for.
        self.model.settings_for_files()
        name, beside = f"{self.title.lower()} settings", file_of(self.model.chosen_source())
        if path := self.ask_where_to_save("Save the settings", name, _SETTINGS_FILE, beside):
            self.model.save_settings(path)
            controls.say(self.status, f"Wrote {path}.")
            self.scroll_to(self.status)

    def _ask_and_load_settings(self) -> None:
        beside = file_of(self.model.chosen_source())
        if path := controls.ask_what_to_open(self, "Load settings", _SETTINGS_FILE, beside):
            self.load_settings_from(path)
            self.scroll_to(self.status)


def _as_text(axes: object) -> str:
    listed = axes if isinstance(axes, tuple) else [axes] * isinstance(axes, int)
    return ",".join(map(str, listed))


def _as_axes(text: str) -> Depth | None:
    first, comma, second = text.partition(",")
    return (int(first), int(second)) if comma else int(first) if first else None
