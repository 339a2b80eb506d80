"""Planning an inpainting."""

from typing import Any

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import checked_basis
from napari_scs.core.blocks import working_dtype
from napari_scs.inpainting.cells import Solver
from napari_scs.inpainting.filled import filled_pixels
from napari_scs.inpainting.methods import METHODS
from napari_scs.inpainting.operation import Inpainting
from napari_scs.inpainting.task import InpaintingTask
from napari_scs.notes import collected_notes, warn
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.planning.inputs import checked_image, checked_mask
from napari_scs.planning.noise import measure_noise
from napari_scs.planning.plan import Plan
from napari_scs.provenance.model import Provenance
from napari_scs.settings.inpainting import InpaintSettings
from napari_scs.settings.methods import chosen_method
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Job
from napari_scs.tiling.masks import GrownMask, MissingPixels, any_true
from napari_scs.tiling.sources import Source


def plan_inpainting(
    image: Any, settings: InpaintSettings, progress: Progress | None = None
) -> Plan:
    source, axes = checked_image(image, settings.rgb, settings.channel_axis, settings.depth_axis)
    basis = checked_basis(settings.basis)
    method, solver = _solver(settings, basis, axes)
    missing: Source | None = checked_mask(settings.mask, axes)
    if settings.grow:
        missing = GrownMask(MissingPixels(source, missing), axes, int(settings.grow))
    with collected_notes() as notes:
        noise = measure_noise(source, axes, missing, waiting(progress)) if settings.grain else None
        job = Job(source, axes, Inpainting(source, axes, missing, solver, noise), source.dtype)
        # A lazy image would have to be read whole to tell.
        if isinstance(source, np.ndarray) and not any_true(filled_pixels(job), job.tile_shape()):
            warn(UserWarning("The mask covers no pixel of the image, which comes back unchanged."))
    return Plan(job, Provenance.of("inpainting", settings, method, basis, axes), tuple(notes))


def plan_filling(source: Source, axes: Axes, missing: Source, quality: str) -> Job:
    """Plan the fill that denoising starts from when it is given a mask."""
    _, solver = _solver(InpaintSettings(quality=quality), None, axes)
    return Job(source, axes, Inpainting(source, axes, missing, solver), working_dtype(source.dtype))


def _solver(settings: InpaintSettings, basis: Basis | None, axes: Axes) -> tuple[str, Solver]:
    """Return the name of the method, and the method set up."""
    method, planes = chosen_method(METHODS, settings, basis), axes.extent[0]
    if planes > 1 and not method.uses_depth:
        able = " or ".join(f'"{each.name}"' for each in METHODS.values() if each.uses_depth)
        raise ValueError(
            f'method="{method.name}" fills plane by plane: depth_axis needs method={able}.'
        )
    return method.name, method(InpaintingTask(settings, basis, planes))
