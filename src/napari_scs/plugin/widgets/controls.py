"""Controls that several widgets have."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QSizePolicy

from napari_scs.core.densities import FITTERS
from napari_scs.layers.meaning import axis_letters
from napari_scs.layers.preview import PREVIEW_KEY
from napari_scs.plugin.basis_reader import MOSAIC_KEY
from napari_scs.plugin.library import library
from napari_scs.settings.base import QUALITIES
from napari_scs.settings.methods import Method

_AXIS_NAMES = {"T": "time", "Z": "z", "C": "channels"}


def combo(name: str, label: str, choices: Any, tooltip: str, **keywords: Any) -> ComboBox:
    box = ComboBox(name=name, label=label, choices=choices, tooltip=tooltip, **keywords)
    # A long layer name must not widen the dock.
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def pictures(viewer: Any) -> list[tuple[str, Image]]:
    ours = {PREVIEW_KEY, MOSAIC_KEY}
    return [
        (layer.name, layer)
        for layer in viewer.layers
        if isinstance(layer, Image) and not ours & set(layer.metadata)
    ]


def image_combo(viewer: Any) -> ComboBox:
    box = combo(
        "image", "Image", lambda _: pictures(viewer), "The layer to restore. It is never changed."
    )
    if viewer.layers.selection.active in box.choices:
        box.value = viewer.layers.selection.active
    return box


def mask_combo(
    viewer: Any, name: str, label: str, tooltip: str, *, none: str | None = None
) -> ComboBox:
    def choices(_: ComboBox) -> list[tuple[str, Any]]:
        masks = [
            (layer.name, layer) for layer in viewer.layers if isinstance(layer, Shapes | Labels)
        ]
        return [(none, False), *masks] if none else masks

    return combo(name, label, choices, tooltip)


def quality_combo(tooltip: str) -> ComboBox:
    return combo("quality", "Quality", QUALITIES, tooltip, value="balanced")


def method_choices(methods: Mapping[str, Method[Any, Any]]) -> list[tuple[str, str]]:
    return [(method.label, name) for name, method in methods.items()]


def method_combo(methods: Mapping[str, Method[Any, Any]]) -> ComboBox:
    tooltip = "Automatic takes the best method for the basis."
    return combo("method", "Method", [("automatic", ""), *method_choices(methods)], tooltip)


def density_combo() -> ComboBox:
    choices = [(name.replace("_", " "), name) for name in FITTERS]
    return combo(
        "shrinkage",
        "Density",
        choices,
        "The model of each component's codes. Auto chooses mild or strong.",
    )


def basis_combo() -> ComboBox:
    def choices(_: ComboBox) -> list[tuple[str, str]]:
        return [("(the method's own)", ""), *((name, name) for name in library.names())]

    box = combo(
        "basis", "Basis", choices, "Bases that you learn, or drop on the window, appear here."
    )
    refresh = library.added.connect(box.reset_choices, max_args=0)
    # The library outlives every window.
    box.native.destroyed.connect(lambda: library.added.disconnect(refresh))
    return box


def axis_combo(name: str, label: str, image: ComboBox, tooltip: str, usual: str = "") -> ComboBox:
    """Return a choice among an image's axes, which starts at the one with the letter ``usual``."""
    letters = ""

    def choices(_: ComboBox) -> list[tuple[str, Any]]:
        layer = image.value
        if layer is None or layer.ndim < 3 or len(letters) < layer.ndim:
            return [("none", "")]
        shape, last = layer.data.shape, layer.ndim - 1
        # A short last axis is likelier to be channels than the width of the image.
        axes = [*range(layer.ndim - 2), *([last] if shape[last] <= 16 else [])]
        names = [_AXIS_NAMES.get(letters[a], f"axis {layer.axis_labels[a]}") for a in axes]
        pairs = zip(axes, names, strict=True)
        return [("none", ""), *((f"{name} ({shape[a]} long)", str(a)) for a, name in pairs)]

    def start_again() -> None:
        nonlocal letters
        letters = "" if image.value is None else axis_letters(image.value)
        box.reset_choices()
        box.value = str(letters.index(usual)) if usual and usual in letters else ""

    box = combo(name, label, choices, tooltip)
    image.changed.connect(start_again, max_args=0)
    start_again()
    return box


def chosen_axis(box: ComboBox) -> int | None:
    return int(box.value) if box.value else None


def button(
    name: str, text: str, tooltip: str, action: Callable[[], Any] | None = None
) -> PushButton:
    """Return a push button, or with no action, one that stays down."""
    widget = PushButton(name=name, text=text, tooltip=tooltip)
    if action is None:
        widget.native.setCheckable(True)
    else:
        widget.changed.connect(lambda: action())
    return widget


def text_line(name: str) -> Label:
    """Return a wrapping label that shows names and paths as they are, and hides when empty."""
    label = Label(name=name, visible=False)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def say(label: Label, text: str) -> None:
    label.value, label.visible = text, bool(text)


def group(
    name: str, widgets: Iterable[Widget], *, labels: bool = True, row: bool = False
) -> Container[Any]:
    box: Container[Any] = Container(
        name=name,
        widgets=list(widgets),
        labels=labels and not row,
        layout="horizontal" if row else "vertical",
    )
    box.margins = (0, 0, 0, 0)
    return box


def ask_where_to_save(
    parent: Widget, title: str, name: str, kinds: dict[str, str], beside: str | None = None
) -> Path | None:
    """``kinds`` gives a description for each allowed ending, the usual one first."""
    filters = ";;".join(f"{text} (*{end})" for end, text in kinds.items())
    dialog = QFileDialog(parent.native, title, str(Path(beside).parent) if beside else "", filters)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    # The dialog adds the ending itself, so that it asks about the file that is really replaced.
    dialog.setDefaultSuffix(next(iter(kinds)))
    dialog.filterSelected.connect(
        lambda chosen: dialog.setDefaultSuffix(chosen.split("*")[-1].rstrip(")"))
    )
    dialog.selectFile("".join(c if c.isalnum() or c in " -_" else "_" for c in name))
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path
