"""A value that says when it changes."""

from typing import Generic, TypeVar

from psygnal import Signal

Value = TypeVar("Value")


class Observable(Generic[Value]):
    changed = Signal()

    def __init__(self, value: Value) -> None:
        self._value = value

    @property
    def value(self) -> Value:
        return self._value

    @value.setter
    def value(self, value: Value) -> None:
        if value != self._value:
            self._value = value
            self.changed.emit()
