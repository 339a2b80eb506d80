"""Restoring napari layers from a script, in a `napari.Viewer` or a headless ``ViewerModel``."""

from napari_scs.layers.restoration import denoise_layer, inpaint_layer, learn_from_layers
from napari_scs.layers.saving import save_layer

__all__ = ["denoise_layer", "inpaint_layer", "learn_from_layers", "save_layer"]
