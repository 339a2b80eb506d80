"""Controls that several widgets have."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any
from weakref import WeakSet

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from napari.layers import Layer
from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QFileDialog, QSizePolicy

from napari_scs.core.densities import FITTERS
from napari_scs.plugin.library import library
from napari_scs.settings.base import QUALITIES
from napari_scs.settings.methods import Method

# The library outlives every window. A closure on ``destroyed`` cannot tell it when a combo goes:
# the garbage collector may have emptied the closure by then, and calling it crashes.
_basis_combos: WeakSet[ComboBox] = WeakSet()


def combo(name: str, label: str, choices: Any, tooltip: str, **keywords: Any) -> ComboBox:
    box = ComboBox(name=name, label=label, choices=choices, tooltip=tooltip, **keywords)
    # A long layer name must not widen the dock.
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    return box


def named(layers: Iterable[Layer]) -> list[tuple[str, Layer]]:
    return [(layer.name, layer) for layer in layers]


def layer_combo(
    name: str, label: str, layers: Callable[[], Iterable[Layer]], tooltip: str, *, none: str = ""
) -> ComboBox:
    """Return a choice among layers. The entry ``none``, if there is one, has the value False."""
    first = [(none, False)] if none else []
    return combo(name, label, lambda _: [*first, *named(layers())], tooltip)


def quality_combo(tooltip: str) -> ComboBox:
    return combo("quality", "Quality", QUALITIES, tooltip)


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
    _basis_combos.add(box)
    return box


@library.added.connect
def _offer_new_basis() -> None:
    for box in list(_basis_combos):
        if isalive(box.native):
            box.reset_choices()


def button(
    name: str, text: str, tooltip: str, action: Callable[[], Any] | None = None
) -> PushButton:
    """Return a push button, or with no action, one that stays down."""
    widget = PushButton(name=name, text=text, tooltip=tooltip)
    if action is None:
        widget.native.setCheckable(True)
        widget.native.toggled.connect(widget.changed.emit)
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
