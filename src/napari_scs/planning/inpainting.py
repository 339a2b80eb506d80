"""Planning an inpainting."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import checked_basis, noting_weights
from napari_scs.core.blocks import working_dtype
from napari_scs.inpainting.cells import Solver
from napari_scs.inpainting.methods import METHODS
from napari_scs.inpainting.operation import Inpainting
from napari_scs.inpainting.task import InpaintingTask
from napari_scs.inpainting.texture.across_channels import Texture
from napari_scs.inpainting.texture.search import EFFORTS
from napari_scs.notes import collected_notes, warn
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.noise import measure_noise
from napari_scs.planning.plan import Plan
from napari_scs.planning.samples import Samples
from napari_scs.provenance.model import Provenance
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.methods import chosen_method
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job
from napari_scs.tiling.masks import GrownMask, MissingPixels, Scan
from napari_scs.tiling.sources import Source
from napari_scs.tiling.views import part

NOTHING_TO_FILL = "The mask covers no pixel of the image, which comes back unchanged."
_ERASED = "Some filled pixels were transparent, so their opacity is filled in too."
_FILLS_POORLY = (
    "The basis {!r} suits denoising and inpaints poorly, about 6 dB worse than the default. "
    "Leave the basis out, or learn one for inpainting."
)


@noting_weights()
def plan_inpainting(
    image: Any, settings: InpaintSettings, progress: Progress | None = None
) -> Plan:
    source, axes = checked_image(image, settings.rgb, settings.channel_axis, settings.depth_axis)
    if axes.stack is not None:
        raise ValueError(f"Inpainting follows one depth_axis, not the pair {settings.depth_axis}.")
    basis = checked_basis(settings.basis)
    method, solver = _solver(settings, basis, axes)
    texture = _texture(settings, axes) if settings.texture else None
    missing: Source | None = checked_mask(settings.mask, axes)
    if settings.grow:
        missing = GrownMask(MissingPixels(source, missing), axes, int(settings.grow))
    with collected_notes() as notes:
        if basis is not None and _fills_poorly(basis):
            warn(UserWarning(_FILLS_POORLY.format(basis.name)))
        samples = Samples(source, axes, missing)
        noise = measure_noise(samples, waiting(progress)) if settings.grain else None
        saturated = bool(settings.saturated)
        alpha = _alpha(source, axes, missing, settings.quality)
        operation = Inpainting(source, axes, missing, solver, noise, texture, saturated, alpha)
        job = Job(source, axes, operation, source.dtype)
        # A lazy image would have to be read whole to tell.
        if isinstance(source, np.ndarray):
            scan = Scan.of(MissingPixels(source, missing), job.tile_shape())
            job = replace(job, operation=replace(operation, scan=scan))
            if scan.stop is None:
                warn(UserWarning(NOTHING_TO_FILL))
    return Plan(job, Provenance.of("inpainting", settings, method, basis, axes), tuple(notes))


def plan_filling(source: Source, axes: Axes, quality: str) -> Job:
    """Plan the fill of NaN, which denoising starts from when it is given a mask."""
    _, solver = _solver(InpaintSettings(quality=quality), None, axes)
    return Job(source, axes, Inpainting(source, axes, None, solver), working_dtype(source.dtype))


def plan_opacity(opacity: Source, holes: Source, axes: Axes, quality: str) -> Inpainting:
    """Plan the fill of an opacity, which is taken where a hole was erased to transparency."""
    if isinstance(opacity, np.ndarray) and (np.asarray(holes) & (opacity == 0)).any():
        warn(UserWarning(_ERASED))
    _, solver = _solver(InpaintSettings(quality=quality), None, axes)
    return Inpainting(opacity, axes, holes, solver)


def _alpha(source: Source, axes: Axes, missing: Source | None, quality: str) -> Inpainting | None:
    """Return the fill of an RGBA image's opacity, as a grey image."""
    if axes.colour is None or axes.shape[-1] < 4 or missing is None:
        return None
    opacity = part(source, {axes.colour: slice(3, 4)})
    grey = replace(axes, shape=opacity.shape, colour=None)
    return plan_opacity(opacity, part(missing, {axes.colour: slice(0, 1)}), grey, quality)


def _fills_poorly(basis: Basis) -> bool:
    """Sparse coding cannot reach far into a hole with these orthogonal bases."""
    return basis.method in ("pca", "wavelet") or basis.info.get("orthogonalised") is True


def _texture(settings: InpaintSettings, axes: Axes) -> Texture:
    if axes.extent[0] > 1:
        raise ValueError(
            "Texture is copied within each plane, and cannot follow depth: "
            "leave out texture or depth_axis."
        )
    region = checked_mask(settings.texture_from, axes, "region to take texture from")
    return Texture(EFFORTS[settings.quality], int(settings.rng), region)


def _solver(settings: InpaintSettings, basis: Basis | None, axes: Axes) -> tuple[str, Solver]:
    """Return the name of the method, and the method set up."""
    method, planes = chosen_method(METHODS, settings, basis), axes.extent[0]
    if planes > 1 and not method.uses_depth:
        able = " or ".join(f'"{other.name}"' for other in METHODS.values() if other.uses_depth)
        raise ValueError(
            f'method="{method.name}" fills plane by plane: depth_axis needs method={able}.'
        )
    return method.name, method(InpaintingTask(settings, basis, planes))
