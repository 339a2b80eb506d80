"""Iterated context shrinkage: shrink, put the known pixels back, and again on a shifted grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Floats, Mask, Position, Region, whole
from napari_scs.core.cascade import Cascade
from napari_scs.denoising.context.method import context_denoiser
from napari_scs.denoising.depth import DepthWindows, Windows
from napari_scs.inpainting.first_fill import across_planes, deeper_than
from napari_scs.inpainting.task import InpaintingTask
from napari_scs.noise.spectrum import Spectrum
from napari_scs.noise.stabiliser import to_colours, to_components

# A cascade that fills holes works in units of this share of the known pixels' deviation.
HOLE_UNIT = 0.25

_ROUNDS = {"fast": 2, "balanced": 5, "best": 12}
_DENOISING_ROUNDS = {"fast": 12, "balanced": 24, "best": 48}
# The noise levels that a denoiser fills at, in deviations of the known pixels: from one that wipes
# out the first fill to one that keeps fine detail. In depth the fill is good already.
_FIRST_LEVEL, _FIRST_LEVEL_IN_DEPTH, _LAST_LEVEL = 1.5, 0.4, 0.12
# Each round adds these shares of the last step, and of what shrinkage took from known pixels.
# Both make the fill converge in fewer rounds.
_MOMENTUM, _FEEDBACK = 0.5, 0.8
# Up to this far into a hole, a pixel's own plane says more about it than its neighbours in depth.
_SHALLOW = 2


@dataclass(frozen=True, eq=False)
class Iterated:
    cascade: Cascade
    # A denoising cascade for the rounds that use neighbouring planes, if there are any.
    depth_cascade: Cascade | None
    quality: str
    reach: ClassVar[int] = 12
    margin: ClassVar[int] = 10

    def __call__(self, block: Floats, missing: Mask, beyond: Mask) -> Floats:
        solve = _fill_holes if self.cascade.fills_holes else _denoise_holes
        filled = block.copy()
        for plane in np.flatnonzero(missing.any(axis=(1, 2, 3)) & ~missing.all(axis=(1, 2, 3))):
            alone = slice(plane, plane + 1)
            filled[alone] = solve(self.cascade, block[alone], missing[alone], self.quality)
        if self.depth_cascade is None or (missing == missing[0]).all():
            return filled
        between, reached = across_planes(filled, missing)
        filled = np.where(reached & deeper_than(missing, _SHALLOW), between, filled)
        return _denoise_holes(
            self.depth_cascade, filled, missing, self.quality, first=_FIRST_LEVEL_IN_DEPTH
        )


def set_up(task: InpaintingTask) -> Iterated:
    cascade = (task.basis or shipped("context-inpaint")).cascade
    assert cascade is not None
    depth_cascade = shipped("context-depth").cascade if task.planes > 1 else None
    return Iterated(cascade, depth_cascade, task.settings.quality)


def _turned(index: int, run: Callable[..., Floats], *blocks: Floats) -> Floats:
    """Run a round on one of four flipped or transposed copies, with a grid of its own."""

    def turn(block: Floats) -> Floats:
        block = block[..., ::-1, ::-1] if index // 2 % 2 else block
        return block.swapaxes(2, 3) if index % 2 else block

    block, *rest = map(turn, blocks)
    return turn(run(block, (0, 7 * index % 16, (5 * index + index // 4) % 16), whole(block), *rest))


def _fill_holes(cascade: Cascade, block: Floats, missing: Mask, quality: str) -> Floats:
    shrink = context_denoiser(cascade, (Spectrum(),) * block.shape[1])
    filled, any_colour = to_components(block) / HOLE_UNIT, missing.max(axis=1, keepdims=True)
    rounds = []
    # Thin holes settle sooner.
    count = _ROUNDS[quality] // (1 if deeper_than(any_colour, _SHALLOW).any() else 2)
    for index in range(count):
        filled = _turned(index, shrink, filled, any_colour)
        if (missing != any_colour).any():
            filled = to_components(np.where(missing, to_colours(filled), block / HOLE_UNIT))
        rounds.append(filled)
    # Each round has another patch grid, so averaging the later ones cancels its artefacts.
    return to_colours(np.mean(rounds[len(rounds) // 2 :], axis=0) * HOLE_UNIT)


def _denoise_holes(
    cascade: Cascade, block: Floats, missing: Mask, quality: str, first: float = _FIRST_LEVEL
) -> Floats:
    """Fill with a denoiser, at a falling noise level."""
    single = context_denoiser(cascade, (Spectrum(),) * block.shape[1])

    def shrink(index: int, noisy: Floats, origin: Position, keep: Region) -> Floats:
        windows = DepthWindows(single, Windows(len(noisy), 4 + index % 3))
        return single(noisy, origin, keep) if len(noisy) == 1 else windows(noisy, origin, keep)

    filled = previous = block
    lost = np.zeros_like(block)
    count = _DENOISING_ROUNDS[quality] // (2 if len(block) > 1 else 1)
    for index, level in enumerate(np.geomspace(first, _LAST_LEVEL, count).astype(np.float32)):
        noisy = to_components(filled + _MOMENTUM * (filled - previous) + lost) / level
        smooth = to_colours(_turned(index, partial(shrink, index), noisy)) * level
        # What shrinkage took from known pixels is given back in advance of the next round.
        lost = _FEEDBACK * (lost + block - smooth) * ~missing
        previous, filled = filled, np.where(missing, smooth, block)
    return filled
