"""Keeping controls and a model equal. The model has the last word."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from magicgui.widgets import ComboBox, Select
from magicgui.widgets.bases import BaseValueWidget

from napari_scs.plugin.models.observable import Observable

_Convert = Callable[[Any], Any]


def _same(value: Any) -> Any:
    return value


class Bindings:
    def __init__(self) -> None:
        self._refreshers: list[Callable[[], None]] = []
        self._ignoring_controls = False

    def bind(
        self,
        control: BaseValueWidget[Any],
        state: Observable[Any],
        to_model: _Convert = _same,
        to_control: _Convert = _same,
    ) -> None:
        def put(value: Any) -> None:
            state.value = to_model(value)

        self.bind_with(control, put, lambda: to_control(state.value), state)

    def bind_with(
        self,
        control: BaseValueWidget[Any],
        put: Callable[[Any], None],
        get: Callable[[], Any],
        state: Observable[Any],
    ) -> None:
        """Give ``put`` what the user sets, and show what ``get`` returns when a state changes."""

        def take() -> None:
            if not self._ignoring_controls:
                put(control.value)

        def show() -> None:
            value = get()
            if control.value != value and _offers(control, value):
                with self._ignoring():
                    control.value = value

        control.changed.connect(take, max_args=0)
        state.changed.connect(show)
        self._refreshers.append(show)
        show()

    def bind_field(
        self,
        control: BaseValueWidget[Any],
        state: Observable[Any],
        to_model: _Convert = _same,
        to_control: _Convert = _same,
    ) -> None:
        """Bind to the field of the control's name, in a frozen dataclass."""
        self.bind(
            control,
            state,
            lambda value: replace(state.value, **{control.name: to_model(value)}),
            lambda fields: to_control(getattr(fields, control.name)),
        )

    def bind_optional(
        self, control: BaseValueWidget[Any], state: Observable[Any], none: Any
    ) -> None:
        """Like `bind_field`, for a control that shows ``None`` as an empty text or a 0."""
        self.bind_field(control, state, lambda value: value or None, lambda value: value or none)

    @contextmanager
    def changing_choices(self) -> Iterator[None]:
        """A combo picks a value of its own when its choices change. Put the model's back."""
        with self._ignoring():
            yield
        for show in self._refreshers:
            show()

    @contextmanager
    def _ignoring(self) -> Iterator[None]:
        before, self._ignoring_controls = self._ignoring_controls, True
        try:
            yield
        finally:
            self._ignoring_controls = before


def _offers(control: BaseValueWidget[Any], value: Any) -> bool:
    """The model may choose a new layer before a combo has heard of it."""
    if isinstance(control, Select):
        return all(item in control.choices for item in value)
    return not isinstance(control, ComboBox) or value in control.choices
