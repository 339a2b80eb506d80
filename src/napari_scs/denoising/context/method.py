"""Setting up context shrinkage for a noise model. The best quality averages over flipped views."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Denoiser, Floats, Position, Region, crop
from napari_scs.core.cascade import Cascade
from napari_scs.denoising.context.denoiser import ContextDenoiser
from napari_scs.denoising.task import DenoisingTask
from napari_scs.noise.map import NoiseMapper
from napari_scs.noise.spectrum import Spectrum
from napari_scs.notes import warn

_FOR_SINGLE_PLANES = (
    "The basis {!r} was learned for single planes. Where neighbouring planes are used together, "
    "the shipped basis for that does better, and was used."
)
# (transposed, upside down and mirrored, shift of the grid)
_VIEWS = (
    (False, False, (0, 0)),
    (True, True, (1, 6)),
    (False, True, (7, 9)),
    (True, False, (10, 3)),
)
# Multiply-adds a pixel. A cascade that does more gains little from the last two views.
_LARGE = 16_000


def set_up(task: DenoisingTask) -> Denoiser:
    quality, deep = task.settings.quality, task.planes > 1
    basis = task.basis
    if deep and basis is not None and basis.mapped_cascade is not None and "start" in basis.info:
        warn(UserWarning(_FOR_SINGLE_PLANES.format(basis.name)))
        basis = None
    basis = basis or shipped("context-depth" if deep else f"context-{quality}")
    mapper = task.mapper
    cascade = basis.cascade_for(plain=mapper is None)
    upright = context_denoiser(cascade, task.noises, mapper, task.across_depth)
    if quality != "best" or deep:
        return upright
    transposed = tuple(noise.transposed() for noise in task.noises)
    return Views(upright, context_denoiser(cascade, transposed, mapper and mapper.transposed()))


@lru_cache(maxsize=16)
def context_denoiser(
    cascade: Cascade,
    noises: tuple[Spectrum, ...],
    mapper: NoiseMapper | None = None,
    across_depth: tuple[tuple[Spectrum, ...], ...] = (),
) -> ContextDenoiser:
    return ContextDenoiser.for_noise(cascade, noises, mapper, across_depth)


def view_count(cascade: Cascade) -> int:
    return 2 if cascade.multiply_adds > _LARGE else len(_VIEWS)


@dataclass(frozen=True, eq=False)
class Views:
    upright: ContextDenoiser
    # The same denoiser, set up for the transposed noise.
    transposed: ContextDenoiser

    @property
    def halo(self) -> Position:
        return self.upright.halo

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        total = np.zeros_like(crop(block, keep))
        views = _VIEWS[: view_count(self.upright.cascade)]
        for transposed, turned, shift in views:
            view, target, corner, region = block, total, origin[1:], keep[1:]
            if turned:
                view, target = view[..., ::-1, ::-1], target[..., ::-1, ::-1]
                height, width = block.shape[2:]
                corner = -corner[0] - height, -corner[1] - width
                region = _reversed(region[0], height), _reversed(region[1], width)
            if transposed:
                view, target = view.swapaxes(2, 3), target.swapaxes(2, 3)
                corner, region = corner[::-1], region[::-1]
            denoiser = self.transposed if transposed else self.upright
            shifted = origin[0], corner[0] + shift[0], corner[1] + shift[1]
            target += denoiser(view, shifted, (keep[0], *region))
        return total / len(views)


def _reversed(part: slice, length: int) -> slice:
    return slice(length - part.stop, length - part.start)
