"""Options that differ from their defaults: saying so, resetting them, and keeping them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, FileEdit, Label, PushButton
from qtpy.QtCore import Qt


class Options:
    def __init__(
        self,
        main: Sequence[Any],
        folded: Container[Any],
        defaults: Mapping[str, Callable[[], Any]],
        details: Sequence[Any] = (),
    ) -> None:
        """Watch the controls in ``main``, which are always in sight, and all that are folded.

        A control's default is its value now, unless ``defaults`` has a function under its name.
        ``details`` have no default: they count whenever they are shown.
        """
        self._folded, self._details = list(_settable(folded)), details
        self._controls = [c for c in (*main, *self._folded) if c not in details]
        self._first = {control.name: control.value for control in self._controls}
        self._defaults = defaults

    def connect(self, slot: Callable[[], None]) -> None:
        for control in (*self._controls, *self._details):
            control.changed.connect(slot, max_args=0)

    def in_words(self) -> str:
        """List the folded options that are in force and are not at their defaults."""
        listed = [
            _in_words(control)
            for control in self._folded
            if not _is_put_away(control) and (control in self._details or self._differs(control))
        ]
        return f"Changed: {'; '.join(listed)}." if listed else ""

    def reset(self) -> None:
        for control in self._controls:
            if self._differs(control):
                control.value = self._default(control)

    def values(self, lasting: Sequence[Any]) -> dict[str, Any]:
        return {c.name: c.value for c in lasting if c in self._details or self._differs(c)}

    def restore(self, lasting: Sequence[Any], values: Mapping[str, Any]) -> None:
        """Set the controls in order. A value that one no longer takes is passed over."""
        for control in lasting:
            if type(value := values.get(control.name)) is type(control.value):
                with suppress(ValueError, OverflowError):
                    control.value = value

    def _default(self, control: Any) -> Any:
        name = control.name
        return self._defaults[name]() if name in self._defaults else self._first[name]

    def _differs(self, control: Any) -> bool:
        return bool(control.value != self._default(control))


def _settable(box: Container[Any]) -> Iterator[Any]:
    for widget in box:
        if isinstance(widget, Container):
            yield from _settable(widget)
        elif not isinstance(widget, PushButton | Label):
            yield widget


def _is_put_away(control: Any) -> bool:
    """Tell whether it is hidden because it does not apply, and not merely folded."""
    native = control.native
    return bool(
        native.isHidden() and native.testAttribute(Qt.WidgetAttribute.WA_WState_ExplicitShowHide)
    )


def _in_words(control: Any) -> str:
    if isinstance(control, CheckBox):
        return f"{control.text}{'' if control.value else ' (off)'}"
    if isinstance(control, ComboBox):
        return f"{control.label}: {control.current_choice}"
    value: Any = control.value
    return f"{control.label}: {Path(value).name if isinstance(control, FileEdit) else value}"
