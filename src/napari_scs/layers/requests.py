"""Work on layers in three steps, so that only the first and the last need the viewer's thread.

A request takes all it needs from the layers at one moment. It runs on any thread, and its result
is then added to the viewer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.core.blocks import Array
from napari_scs.display.napari_private import canvas_of, job_of
from napari_scs.geometry import finest, look, placement
from napari_scs.layers.metadata import channel_axis_of, origin_of
from napari_scs.layers.results import EARLIER_KEY, Result, Template, filled_of
from napari_scs.masks.from_layers import Marking, dims_that_matter, layer_mask
from napari_scs.parallel.progress import Progress
from napari_scs.planning.denoising import plan_denoising
from napari_scs.planning.inpainting import plan_inpainting
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.learning import learn
from napari_scs.planning.plan import Plan
from napari_scs.provenance.call import PROVENANCE_KEY, LayerCall, LayerName
from napari_scs.provenance.model import Provenance
from napari_scs.settings.base import Axis, RestoreSettings
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.learning import LearnSettings
from napari_scs.tiling.axes import Box
from napari_scs.tiling.masks import EitherMask
from napari_scs.tiling.sources import Source
from napari_scs.tiling.views import part

_Settings = TypeVar("_Settings", bound=RestoreSettings)


@dataclass(frozen=True, eq=False)
class Request:
    planner: Callable[[Progress | None], Plan]
    call: LayerCall
    template: Template
    # Whether the recorded call would estimate other noise, and so must be given the plan's model.
    finds_noise_elsewhere: bool = False

    def plan(self, progress: Progress | None = None) -> Plan:
        plan, call = self.planner(progress), self.call
        if self.finds_noise_elsewhere:
            assert isinstance(call.settings, DenoiseSettings)
            call = replace(call, settings=replace(call.settings, noise=plan.noise))
        return replace(plan, provenance=replace(plan.provenance, call=call))

    def run(self, progress: Progress | None = None) -> Result:
        return Result.of(self.plan(progress), self.template, progress)


@dataclass(frozen=True, eq=False)
class LearningRequest:
    images: list[Source]
    settings: LearnSettings
    call: LayerCall

    def run(
        self, progress: Progress | None, on_atoms: Callable[[Array], None] | None
    ) -> tuple[Basis, list[Warning]]:
        return learn(self.images, self.settings, progress, on_atoms)


def denoising_request(
    viewer: ViewerModel,
    layer: Image,
    settings: DenoiseSettings,
    mask_layer: Layer | None = None,
    background_layer: Layer | None = None,
    *,
    noise_box: Box | None = None,
) -> Request:
    """With ``noise_box``, the noise is estimated on that part of the layer alone."""
    full, marks = _for_layer(settings, layer), {}
    if mask_layer is not None:
        drawn = layer_mask(viewer, layer, mask_layer)
        full = replace(full, mask=_united(full.mask, drawn, layer, full))
        marks["mask_layer"] = mask_layer
    if background_layer is not None:
        drawn = layer_mask(viewer, layer, background_layer)
        full = replace(full, background=_united(full.background, drawn, layer, full))
        marks["background_layer"] = background_layer
    call = LayerCall(
        "denoise_layer",
        [LayerName(layer.name)],
        settings,
        {keyword: LayerName(marked.name) for keyword, marked in marks.items()},
        dims_that_matter(viewer, layer, list(marks.values()), Marking()),
    )
    template = template_of(layer, "denoised")
    if noise_box is None:
        return Request(partial(plan_denoising, finest(layer), full), call, template)
    planner = partial(_plan_with_noise_of, finest(layer), full, noise_box)
    return Request(planner, call, template, finds_noise_elsewhere=True)


def _plan_with_noise_of(
    image: Any, settings: DenoiseSettings, box: Box, progress: Progress | None
) -> Plan:
    source, axes = checked_image(image, settings.rgb, settings.channel_axis, settings.depth_axis)
    whole = axes.channel, axes.depth, axes.stack, axes.colour
    crop = part(source, {axis: span for axis, span in enumerate(box) if axis not in whole})
    noise = plan_denoising(crop, replace(settings, **axes.options), progress).noise
    return plan_denoising(image, replace(settings, noise=noise), progress)


def settings_behind(provenance: Provenance) -> DenoiseSettings:
    """Return settings that repeat a denoising in floating point, with the noise that it found."""
    assert isinstance(provenance.settings, DenoiseSettings)
    return replace(
        provenance.settings, noise=provenance.noise, sigma=None, background=None, dtype=None
    )


def inpainting_request(
    viewer: ViewerModel,
    layer: Image,
    settings: InpaintSettings,
    mask_layer: Layer | None,
    marking: Marking,
    texture_layer: Layer | None = None,
) -> Request:
    full, masks, marks = _for_layer(settings, layer), [], marking.changed()
    if mask_layer is not None:
        if settings.mask is not None:
            raise TypeError("Give mask or mask_layer, not both.")
        full = replace(full, mask=layer_mask(viewer, layer, mask_layer, marking))
        masks.append(mask_layer)
    if texture_layer is not None:
        if settings.texture_from is not None:
            raise TypeError("Give texture_from or texture_layer, not both.")
        # A region says where in the picture to look, whichever plane it was drawn in.
        region = layer_mask(viewer, layer, texture_layer, Marking(planes="all"))
        full = replace(full, texture_from=region)
        masks.append(texture_layer)
        marks["texture_layer"] = LayerName(texture_layer.name)
    elif type(full.texture_from) is np.ndarray:
        full = replace(full, texture_from=full.texture_from.copy())
    call = LayerCall(
        "inpaint_layer",
        [LayerName(layer.name), _name(mask_layer)],
        settings,
        marks,
        dims_that_matter(viewer, layer, masks, marking),
    )
    return Request(
        partial(plan_inpainting, finest(layer), full), call, template_of(layer, "inpainted")
    )


def learning_request(
    layers: Sequence[Image], settings: LearnSettings, region_layer: Layer | None
) -> LearningRequest:
    layers, full = [_checked(layer) for layer in layers], settings
    if region_layer is not None:
        full = replace(full, region=[layer_mask(None, layer, region_layer) for layer in layers])
    if full.rgb is None:
        full = replace(full, rgb=[layer.rgb for layer in layers])
    if full.channel_axis is Axis.AS_LABELLED:
        full = replace(full, channel_axis=[_channel_axis(one, full.depth_axis) for one in layers])
    names = [LayerName(layer.name) for layer in layers]
    call = LayerCall(
        "learn_from_layers", [names, _name(region_layer)], settings, takes_viewer=False
    )
    return LearningRequest([finest(layer) for layer in layers], full, call)


def _united(given: Any, drawn: Source, layer: Image, settings: DenoiseSettings) -> Source:
    """Return what is marked by an array, if there is one, or by a layer."""
    if given is None:
        return drawn
    _, axes = checked_image(finest(layer), settings.rgb, settings.channel_axis, settings.depth_axis)
    first, second = checked_mask(given, axes), checked_mask(drawn, axes)
    assert first is not None
    assert second is not None
    return EitherMask(first, second)


def _checked(layer: Any) -> Image:
    if not isinstance(layer, Image):
        raise TypeError(f"Expected an Image layer, not {type(layer).__name__}.")
    return layer


def _name(layer: Layer | None) -> LayerName | None:
    return None if layer is None else LayerName(layer.name)


def _for_layer(settings: _Settings, layer: Image) -> _Settings:
    """Add the layer's own colour and channel axes, unless the settings say otherwise."""
    _checked(layer)
    if settings.rgb is None:
        settings = replace(settings, rgb=layer.rgb)
    if settings.channel_axis is Axis.AS_LABELLED:
        settings = replace(settings, channel_axis=_channel_axis(layer, settings.depth_axis))
    # The result's provenance outlives whatever the caller next paints into the array.
    if type(settings.mask) is np.ndarray:
        settings = replace(settings, mask=settings.mask.copy())
    return settings


def _channel_axis(layer: Image, depth_axis: object) -> int | None:
    axis = channel_axis_of(layer)
    given = depth_axis if isinstance(depth_axis, tuple) else (depth_axis,)
    taken = [depth % len(finest(layer).shape) for depth in given if isinstance(depth, int)]
    return None if axis in taken else axis


def template_of(layer: Image, suffix: str) -> Template:
    lazy = not isinstance(finest(layer), np.ndarray)
    sources = list(layer.data) if layer.multiscale else [layer.data]
    # A lazy result's coarse levels need all its tiles, so its source's pyramid is drawn instead.
    if (canvas := canvas_of(layer)) and job_of(layer):
        sources = list(canvas.sources)
    keywords = {"name": f"{layer.name} {suffix}", **placement(layer), **look(layer)}
    slider, earlier = tuple(layer.contrast_limits_range), layer.metadata.get(EARLIER_KEY, ())
    if PROVENANCE_KEY in layer.metadata:
        earlier = (*earlier, layer.metadata[PROVENANCE_KEY])
    origin, filled = origin_of(layer), filled_of(layer)
    return Template(lazy, layer.multiscale, sources, keywords, origin, slider, earlier, filled)
