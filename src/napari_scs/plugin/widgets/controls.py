"""Controls that several widgets have."""

import html
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, PushButton, Widget
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
)

from napari_scs.core.densities import FITTERS
from napari_scs.settings.base import QUALITIES
from napari_scs.settings.methods import Method

_LONGEST_BUTTON_TEXT = 42


class _OrderedCombo(ComboBox):
    def reset_choices(self, *_: Any) -> None:
        """magicgui puts a new choice last, wherever it is listed."""
        super().reset_choices()
        if callable(listing := self._default_choices):
            shown = [self.native.itemText(index) for index in range(self.native.count())]
            if shown != [text for text, _ in listing(self)]:
                with self.changed.blocked():
                    value = self.value
                    self.native.clear()
                    super().reset_choices()
                    self.value = value


class _Eliding(QObject):
    """Qt cuts off the end of a combo's text, which is where the names of channels differ."""

    def eventFilter(self, box: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Paint:
            return False
        option, painter, kind = (
            QStyleOptionComboBox(),
            QStylePainter(box),
            QStyle.ComplexControl.CC_ComboBox,
        )
        box.initStyleOption(option)
        field = box.style().subControlRect(
            kind, option, QStyle.SubControl.SC_ComboBoxEditField, box
        )
        option.currentText = box.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideMiddle, field.width()
        )
        painter.drawComplexControl(kind, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()
        return True


def combo(name: str, label: str, choices: Any, tooltip: str) -> ComboBox:
    box = _OrderedCombo(name=name, label=label, choices=choices, tooltip=tooltip)
    # A long layer name must not widen the dock.
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(8)
    box.native.installEventFilter(_Eliding(box.native))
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


def density_combo() -> ComboBox:
    choices = [(name.replace("_", " "), name) for name in FITTERS]
    return combo(
        "shrinkage",
        "Density",
        choices,
        "The model of each component's codes. Auto chooses mild or strong.",
    )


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


def button_text(text: str, longest: int) -> str:
    """Return a text that holds a layer's name, which may be long or have a & in it."""
    half, text = longest // 2, " ".join(text.split())
    short = text if len(text) <= longest else f"{text[:half]}…{text[-half:]}"
    return short.replace("&", "&&")


def name_button(widget: PushButton, text: str) -> None:
    widget.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    widget.text = button_text(text, _LONGEST_BUTTON_TEXT)


def as_tooltip(text: str) -> str:
    """Qt guesses whether a tooltip is HTML."""
    return f"<p>{html.escape(text)}</p>"


def text_line(name: str, *, visible: bool | None = False) -> Label:
    """Return a wrapping label that shows names and paths as they are, and hides when empty."""
    label = Label(name=name, visible=visible)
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
    dialog = _file_dialog(parent, title, kinds, beside)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    # The dialog adds the ending itself, so that it asks about the file that is really replaced.
    dialog.setDefaultSuffix(next(iter(kinds)))
    dialog.filterSelected.connect(
        lambda chosen: dialog.setDefaultSuffix(chosen.split("*")[-1].rstrip(")"))
    )
    dialog.selectFile("".join(c if c.isalnum() or c in " -_()," else "_" for c in name))
    return _answer(dialog)


def ask_what_to_open(
    parent: Widget, title: str, kinds: dict[str, str], beside: str | None = None
) -> Path | None:
    dialog = _file_dialog(parent, title, kinds, beside)
    dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    return _answer(dialog)


def _file_dialog(
    parent: Widget, title: str, kinds: dict[str, str], beside: str | None
) -> QFileDialog:
    filters = ";;".join(f"{text} (*{end})" for end, text in kinds.items())
    has_folder = beside is not None and Path(beside).exists()
    return QFileDialog(parent.native, title, str(Path(str(beside)).parent) * has_folder, filters)


def ask_for_folder(parent: Widget, title: str, start: Path | None) -> Path | None:
    dialog = QFileDialog(parent.native, title, str(start or ""))
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    return _answer(dialog)


def _answer(dialog: QFileDialog) -> Path | None:
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path
