"""Denoising, inpainting and learning, from layers."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from napari.layers import Image, Layer

from napari_scs.api.checks import roles_in
from napari_scs.api.denoise import plan_denoising
from napari_scs.api.impulses import with_impulses
from napari_scs.api.inpaint import plan_inpainting
from napari_scs.api.noise import estimate_noise
from napari_scs.bases.basis import Basis
from napari_scs.layers.geometry import finest
from napari_scs.layers.masks import layer_mask
from napari_scs.layers.meaning import roles_of
from napari_scs.layers.record import KEY, record
from napari_scs.layers.requests import Request
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.tiling.job import Job


def denoise_layer(viewer: Any, image_layer: Image, **options: Any) -> Image:
    """Add a denoised copy of a layer, with its transform and look, and return it.

    A lazy layer gives a lazy result, of which only what is looked at is computed. The settings are
    in ``metadata["napari_scs"]``. An axis labelled "c" or "channel", or one that the layer's file
    calls channels, is the ``channel_axis``.

    Parameters
    ----------
    **options
        Those of `napari_scs.denoise`, and three more. ``mask_layer`` is a Shapes or Labels layer of
        missing pixels. ``background_layer`` is one that marks where there is nothing but noise.
        ``impulses=True`` treats hot pixels, salt and pepper as missing.
    """
    progress = options.pop("progress", None)
    return denoising_request(viewer, image_layer, **options).run(progress).add_to(viewer)


def inpaint_layer(
    viewer: Any, image_layer: Image, mask_layer: Layer | None = None, **options: Any
) -> Image:
    """Add a copy of a layer with the pixels under a Shapes or Labels layer filled, and return it.

    ``metadata["napari_scs"]["filled"]`` is the mask of the filled pixels, as a lazy array.

    Parameters
    ----------
    mask_layer
        Placed by world coordinates. With ``None``, only NaN is filled.
    **options
        Those of `napari_scs.inpaint`, and three more. ``planes`` is "drawn" (where each mark is; a
        2D mask layer is on every plane), "current" (the plane on screen only) or "all". ``label``
        takes one label in place of all. ``invert=True`` fills what is not marked.
    """
    progress = options.pop("progress", None)
    layer = (
        inpainting_request(viewer, image_layer, mask_layer, **options).run(progress).add_to(viewer)
    )
    if note := layer.metadata[KEY].get("note"):
        warnings.warn(note, stacklevel=2)
    return layer


def learn_from_layers(
    image_layers: Image | Sequence[Image], region_layer: Layer | None = None, **options: Any
) -> Basis:
    """Learn a basis from layers, inside a Shapes or Labels layer if one is given.

    The options are those of `napari_scs.learn_basis`.
    """
    return learning_request(image_layers, region_layer, **options)()


def _checked(layer: Any) -> Image:
    if not isinstance(layer, Image):
        raise TypeError(f"Expected an Image layer, not {type(layer).__name__}.")
    return layer


def _with_roles(layer: Image, options: dict[str, Any]) -> dict[str, Any]:
    """Add the layer's own colour and channel axes, unless the options say otherwise."""
    # The preview comes here at every change, and need not open the layer's file to be overruled.
    if "channel_axis" in options:
        return {"rgb": layer.rgb} | options
    roles, depth = roles_of(layer), options.get("depth_axis")
    if isinstance(depth, int) and depth % len(finest(layer).shape) == roles["channel_axis"]:
        roles["channel_axis"] = None
    return roles | options


def denoising_request(viewer: Any, layer: Image, **options: Any) -> Request:
    made = record("denoise_layer", _checked(layer), **options)
    data, options = finest(layer), _with_roles(layer, options)
    impulses = options.pop("impulses", False)
    if (mask_layer := options.pop("mask_layer", None)) is not None:
        options["mask"] = layer_mask(viewer, layer, mask_layer)
    background = options.pop("background_layer", None)
    if background is not None:
        if options.get("sigma") is not None or options.get("noise") is not None:
            raise ValueError("Give one of sigma, noise and background_layer.")
        background = layer_mask(viewer, layer, background)
    roles = roles_in(options)

    def plan(progress: Progress | None) -> Job:
        own = dict(options)
        if impulses:
            own["mask"] = with_impulses(data, own.get("mask"), **roles)
        if background is not None:
            own["noise"] = estimate_noise(
                data,
                mask=own.get("mask"),
                background=background,
                progress=waiting(progress),
                **roles,
            )
        return plan_denoising(data, progress=progress, **own)

    return Request.of(layer, "denoised", plan, made)


def inpainting_request(
    viewer: Any, layer: Image, mask_layer: Layer | None, **options: Any
) -> Request:
    made = record("inpaint_layer", _checked(layer), mask_layer, **options)
    data, options = finest(layer), _with_roles(layer, options)
    marking = {name: options.pop(name) for name in ("planes", "label", "invert") if name in options}
    mask = None if mask_layer is None else layer_mask(viewer, layer, mask_layer, **marking)
    return Request.of(
        layer,
        "inpainted",
        lambda progress: plan_inpainting(data, mask, progress=progress, **options),
        made,
    )


def learning_request(
    layers: Image | Sequence[Image], region_layer: Layer | None, **options: Any
) -> Callable[..., Basis]:
    """Return the call that learns, which takes further options."""
    from napari_scs.api.learn import learn_basis

    listed = [_checked(layer) for layer in ([layers] if isinstance(layers, Layer) else layers)]
    if region_layer is not None:
        options["region"] = [layer_mask(None, layer, region_layer) for layer in listed]
    roles = [_with_roles(layer, options) for layer in listed]
    options = {name: [own[name] for own in roles] for name in ("rgb", "channel_axis")} | options
    return partial(learn_basis, [finest(layer) for layer in listed], **options)
