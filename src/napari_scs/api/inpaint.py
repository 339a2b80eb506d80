"""Inpainting."""

import warnings
from typing import Any

import numpy as np

from napari_scs.api.checks import (
    BasisLike,
    checked_basis,
    checked_image,
    checked_mask,
    choice,
    deliver,
    roles_in,
    whole_number,
    with_defaults,
)
from napari_scs.api.noise import estimate_noise
from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import working_dtype
from napari_scs.denoising.methods import QUALITIES
from napari_scs.inpainting.cells import CELL, CELL_PLANES, Solver
from napari_scs.inpainting.iterated import Iterated
from napari_scs.inpainting.operation import Inpainting
from napari_scs.inpainting.pursuit import PatchPursuit
from napari_scs.parallel.progress import Progress, waiting
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Axes, Box, full_box, placed
from napari_scs.tiling.job import Job, tiles
from napari_scs.tiling.masks import GrownMask, MissingPixels, any_true, bounds
from napari_scs.tiling.sources import Source, read

METHODS = ("iterated", "sl0", "omp")
MOST_GROWTH = 256
NOTHING_TO_FILL = "The mask covers no pixel of the image, which comes back unchanged."


def inpaint(
    image: Any,
    mask: Any = None,
    *,
    method: str | None = None,
    quality: str = "balanced",
    basis: BasisLike | None = None,
    grow: int = 0,
    grain: bool = False,
    rgb: bool | None = None,
    channel_axis: int | None = None,
    depth_axis: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Fill missing pixels from those around them.

    Parameters
    ----------
    image
        Any array with two or more axes, as for `denoise`. NaN and infinity count as missing.
    mask
        True, or not 0, where pixels are missing. It has the image's shape, with or without the
        colour or channel axis; a 2D mask applies to every plane. Values under it never matter.
    method
        "iterated" (context shrinkage), or patch by patch, "sl0" (smoothed L0) or "omp". By default,
        the best one for the basis.
    quality
        "fast", "balanced" or "best": more rounds, or more overlap between patches.
    basis
        A `Basis`, or what `load_basis` takes.
    grow
        Widen the mask by this many pixels first, to take in the halo of a bright object.
    grain
        Add noise like the image's own to the fill.
    rgb, channel_axis, depth_axis, progress
        As for `denoise`. With ``depth_axis``, even a wholly missing plane can be filled.

    Returns
    -------
    array
        Of the input's dtype, and equal to it bit for bit outside the mask. NumPy for NumPy input;
        otherwise a lazy dask array.

    Examples
    --------
    >>> import numpy as np, napari_scs as scs
    >>> image = np.full((32, 32), 7.0)
    >>> image[10:14, 10:14] = np.nan
    >>> float(scs.inpaint(image)[12, 12])
    7.0
    """
    options = {name: value for name, value in locals().items() if name != "image"}
    job = plan_inpainting(image, **options)
    warn_if_nothing_to_fill(job)
    return deliver(job, image, progress)


def plan_inpainting(image: Any, mask: Any = None, **options: Any) -> Job:
    """Check the options of `inpaint`, and settle all that depends on the whole image."""
    options = with_defaults(inpaint, options) | {"mask": mask}
    source, axes = checked_image(image, **roles_in(options))
    quality, progress = choice("quality", options["quality"], QUALITIES), options.pop("progress")
    solver = _solver(options["method"], quality, checked_basis(options["basis"]), axes)
    missing: Source | None = checked_mask(mask, axes)
    if grow := whole_number("grow", options["grow"], range(MOST_GROWTH + 1)):
        missing = GrownMask(MissingPixels(source, missing), axes, grow)
    noise = None
    if options["grain"]:
        noise = estimate_noise(source, mask=missing, progress=waiting(progress), **axes.options)
    operation = Inpainting(source, axes, missing, solver, noise)
    return Job(source, axes, operation, source.dtype, options)


def plan_filling(source: Source, axes: Axes, missing: Source, quality: str) -> Job:
    """Plan the fill that `denoise` starts from when it is given a mask."""
    operation = Inpainting(source, axes, missing, _solver(None, quality, None, axes))
    return Job(source, axes, operation, working_dtype(source.dtype))


def filled_pixels(job: Job) -> Source:
    """Return the mask of the pixels that an inpainting job fills."""
    assert isinstance(job.operation, Inpainting)
    return MissingPixels(job.source, job.operation.mask)


def reach_of_change(before: Job, after: Job) -> list[Box]:
    """Return the boxes in which two jobs that differ only in their masks can have other pixels."""
    old, new, axes = filled_pixels(before), filled_pixels(after), after.axes
    planes, margin, _ = after.operation.halo

    def changed(tile: Box) -> Box | None:
        differs = read(old, tile) != read(new, tile)
        return (
            axes.grown(
                placed(bounds(differs), tile), (CELL_PLANES + planes, CELL + margin, CELL + margin)
            )
            if differs.any()
            else None
        )

    return [
        box for box in parallel_map(changed, tiles(full_box(axes.shape), after.tile_shape())) if box
    ]


def has_nothing_to_fill(job: Job) -> bool:
    """Tell for an image in memory. A lazy one would have to be read whole."""
    return isinstance(job.source, np.ndarray) and not any_true(filled_pixels(job), job.tile_shape())


def warn_if_nothing_to_fill(job: Job) -> None:
    if has_nothing_to_fill(job):
        warnings.warn(NOTHING_TO_FILL, stacklevel=3)


def _solver(method: str | None, quality: str, basis: Basis | None, axes: Axes) -> Solver:
    suited = "iterated" if basis is None or basis.cascade else "sl0"
    method = choice("method", suited if method is None else method, METHODS)
    if basis is not None and (method == "iterated") != bool(basis.cascade):
        raise ValueError(
            f'method="{method}" cannot use the {basis.method} basis {basis.name!r}: '
            f'method="{suited}" suits it.'
        )
    deep = axes.extent[0] > 1
    if method == "iterated":
        cascade = (basis or shipped("context-inpaint")).cascade
        assert cascade is not None
        return Iterated(cascade, shipped("context-depth").cascade if deep else None, quality)
    if deep:
        raise ValueError(
            f'method="{method}" fills plane by plane: depth_axis needs method="iterated".'
        )
    return PatchPursuit.of(
        basis or shipped("ica-16" if method == "sl0" else "ksvd"), method, quality
    )
