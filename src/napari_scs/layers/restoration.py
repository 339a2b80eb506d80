"""Denoising, inpainting and learning, from layers."""

from collections.abc import Callable, Sequence
from typing import Any

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.layers.requests import denoising_request, inpainting_request, learning_request
from napari_scs.masks.from_layers import Marking
from napari_scs.notes import issue
from napari_scs.parallel.progress import Progress
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.learning import LearnSettings


def denoise_layer(
    viewer: ViewerModel,
    image_layer: Image,
    *,
    mask_layer: Layer | None = None,
    background_layer: Layer | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Image:
    """Add a denoised copy of a layer, with its transform and look, and return it.

    A lazy layer gives a lazy result, of which only what is looked at is computed. The settings are
    in ``metadata["napari_scs"]``. An axis labelled "c" or "channel", or one that the layer's file
    calls channels, is the ``channel_axis``. Among additive layers, the source is hidden and the
    result is additive, so that the picture keeps its colours.

    Parameters
    ----------
    mask_layer
        A Shapes or Labels layer of missing pixels. Those of ``mask`` are missing too.
    background_layer
        One that marks where there is nothing but noise.
    **options
        Those of `napari_scs.denoise`.
    """
    settings = DenoiseSettings.from_keywords(options)
    request = denoising_request(viewer, image_layer, settings, mask_layer, background_layer)
    result = request.run(progress)
    layer = result.add_to(viewer, image_layer)
    issue(result.notes)
    return layer


def inpaint_layer(
    viewer: ViewerModel,
    image_layer: Image,
    mask_layer: Layer | None = None,
    *,
    planes: str = "drawn",
    label: int | None = None,
    invert: bool = False,
    texture_layer: Layer | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Image:
    """Add a copy of a layer with the pixels under a Shapes or Labels layer filled, and return it.

    ``metadata["napari_scs"]["filled"]`` is the mask of the filled pixels, as a lazy array. If the
    layer is a result itself, the mask has the pixels of its earlier rounds too.

    Parameters
    ----------
    mask_layer
        Placed by world coordinates. A black-and-white image of the same shape serves too, pixel
        for pixel. With ``None``, only NaN is filled.
    planes
        "drawn" (where each mark is; a 2D mask layer is on every plane), "current" (the plane on
        screen only) or "all".
    label
        Take one label in place of all.
    invert
        Fill what is not marked.
    texture_layer
        A Shapes or Labels layer of where ``texture=True`` may copy from, in every plane.
    **options
        Those of `napari_scs.inpaint`.
    """
    settings, marking = InpaintSettings.from_keywords(options), Marking(planes, label, invert)
    request = inpainting_request(viewer, image_layer, settings, mask_layer, marking, texture_layer)
    result = request.run(progress)
    layer = result.add_to(viewer, image_layer)
    issue(result.notes)
    return layer


def learn_from_layers(
    image_layers: Image | Sequence[Image],
    region_layer: Layer | None = None,
    *,
    progress: Progress | None = None,
    on_atoms: Callable[[Array], None] | None = None,
    **options: Any,
) -> Basis:
    """Learn a basis from layers, inside a Shapes or Labels layer if one is given.

    The options are those of `napari_scs.learn_basis`.
    """
    listed = [image_layers] if isinstance(image_layers, Layer) else image_layers
    request = learning_request(listed, LearnSettings.from_keywords(options), region_layer)
    basis, notes = request.run(progress, on_atoms)
    issue(notes)
    return basis
