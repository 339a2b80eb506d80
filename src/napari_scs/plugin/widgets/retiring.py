"""Taking away a layer that another is about to replace."""

from typing import Any

from napari.layers import Layer
from qtpy.QtCore import QTimer

_DELAY_MS = 250


def retire(viewer: Any, layer: Layer | None) -> None:
    """Hide a layer now, and remove it once its successor has been drawn.

    With napari 0.9 on Mesa, removing one layer and adding another between two frames can crash a
    later frame.
    """

    def remove() -> None:
        if layer in viewer.layers:
            viewer.layers.remove(layer)

    if layer is not None and layer in viewer.layers:
        layer.visible, layer.name = False, "(replaced)"
        QTimer.singleShot(_DELAY_MS, remove)
