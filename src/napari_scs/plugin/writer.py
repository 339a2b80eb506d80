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
from napari_scs.layers.results import FILLED_KEY
from napari_scs.layers.saving import saving_request


def write_layers(path: str, layer_data: Sequence[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Write one image layer, or several as the channels of one image."""
    for _, state, kind in layer_data:
        # An image knows its filled pixels, and they are written beside it.
        if kind == "labels" and FILLED_KEY not in state["metadata"]:
            raise ValueError(f"Only images are saved in this way: leave out {state['name']}.")
    viewer = napari.current_viewer()
    open_layers = list(viewer.layers) if viewer else []
    images = [(data, state) for data, state, kind in layer_data if kind == "image"]
    layers = in_channel_order([_layer(*image, open_layers) for image in images])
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
