"""File > Save Selected Layers, with the calibration and the record that napari's writer drops."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import napari
from napari.layers import Image, Layer

from napari_scs.display.preview import PREVIEW_KEY
from napari_scs.layers.channels import in_channel_order
from napari_scs.layers.overwriting import check_may_write
from napari_scs.layers.saving import saving_request


def write_layers(path: str, layer_data: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write one image layer, or several as the channels of one image."""
    viewer = napari.current_viewer()
    open_layers = list(viewer.layers) if viewer else []
    layers = in_channel_order([_layer(data, state, open_layers) for data, state, _ in layer_data])
    for layer in layers:
        if PREVIEW_KEY in layer.metadata:
            raise ValueError(f"{layer.name} is only for looking at: press Apply, and save that.")
    check_may_write(Path(path), layers, open_layers)
    for note in saving_request(layers, Path(path), reopen=False)(None).notes:
        warnings.warn(note, stacklevel=1)
    return [path]


def _layer(data: Any, state: dict[str, Any], open_layers: Sequence[Layer]) -> Image:
    """napari hands a writer the layer's state, which lacks the file that it was opened from."""
    for layer in open_layers:
        if isinstance(layer, Image) and layer.metadata is state["metadata"]:
            return layer
    # Hidden, it reads none of lazy data.
    return Image(data, **state | {"visible": False})
