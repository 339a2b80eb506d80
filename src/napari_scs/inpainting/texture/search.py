"""Matching a hole to a donor, from coarse to fine."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.inpainting.texture.blending import SOFT_WINDOW, joined
from napari_scs.inpainting.texture.features import COLOURS, lines
from napari_scs.inpainting.texture.kernels import PATCH, STRIDE, Donor, Target, sweep
from napari_scs.inpainting.texture.planes import blur, framed, patch_sums, pooled
from napari_scs.inpainting.texture.repeats import shifted_matches

# The search starts at the pyramid level where the hole is this many pixels deep: a few patches.
_STARTING_DEPTH = 16
# A level that offers fewer patches than this has too little choice to start from.
_FEWEST_PATCHES = 100
# This share of the donor's patches, those with the fewest filled pixels, may always be copied.
_CLEANEST_SHARE = 0.25
# The guide has no fine detail to offer, so both sides are compared without it.
_GUIDE_BLUR = 1.5
# The weights of the guide's colours and contrast, against 144 for a wholly known patch. At the
# start the guide is the plain fill; after that, it is the result of the coarser level.
_FIRST_GUIDE = np.array([9, 9, 9, 16], np.float32)
_LATER_GUIDE = np.array([3, 3, 3, 16], np.float32)
# The first level has no matches to go by, and few nodes, so it tries more places.
_FIRST_TRIES = 6


@dataclass(frozen=True)
class Effort:
    sweeps: int
    # Random places for each node in each sweep.
    tries: int


EFFORTS = {"fast": Effort(2, 60), "balanced": Effort(3, 120), "best": Effort(5, 400)}


@dataclass(frozen=True, eq=False)
class SearchArea:
    """A window of the image at one size."""

    features: Floats
    # Outside every wide hole.
    known: Mask
    # The pixels to fill, in a target; those that must not be copied, in a donor.
    marked: Mask
    # How much of each pixel lies in a thin hole, and so is a plain fill.
    filled: Floats

    def halved(self) -> "SearchArea":
        known, marked = pooled(self.known) == 1, pooled(self.marked) > 0
        return SearchArea(pooled(self.features), known, marked, pooled(self.filled))

    @cached_property
    def usable(self) -> Mask:
        """The corners of the patches that may be copied, within the frame."""
        allowed = framed(~self.marked)
        usable = patch_sums(allowed) == PATCH**2
        if usable.any() and self.filled.any():
            filled = patch_sums(framed(self.filled))
            usable &= filled <= np.quantile(filled[usable], _CLEANEST_SHARE)
        return np.pad(usable, (0, PATCH - 1))


def find_matches(
    target: SearchArea,
    donor: SearchArea,
    depth: float,
    effort: Effort,
    rng: np.random.Generator,
    shifts: Array | None = None,
) -> Array:
    """Return a match for each node of the framed target that touches its hole.

    ``shifts`` lead from the target to where the donor is known to repeat it.
    """
    plain, source, known = framed(target.features), framed(donor.features), framed(target.known)
    depths = _node_depths(framed(target.marked), known)
    matches = None if shifts is None else shifted_matches(shifts, depths > 0, donor.usable)
    if matches is None and depth > _STARTING_DEPTH:
        smaller = donor.halved()
        if smaller.usable.sum() >= _FEWEST_PATCHES:
            coarse = find_matches(target.halved(), smaller, depth / 2, effort, rng)
            matches = _doubled(coarse, depths > 0, donor.usable)
    if matches is None:
        guide, weights, tries = plain, _FIRST_GUIDE, _FIRST_TRIES * effort.tries
        matches = np.full((*depths.shape, 2), -1)
        leading = lines(source[:COLOURS], framed(~donor.marked))
    else:
        guide, weights, tries = joined(matches, source, plain, known)[0], _LATER_GUIDE, effort.tries
        leading = np.zeros_like(source[0])
    wanted = Target(
        _interleaved(plain), known, depths, _interleaved(blur(guide, _GUIDE_BLUR)), weights
    )
    offered = Donor(
        _interleaved(source),
        _interleaved(blur(source, _GUIDE_BLUR)),
        donor.usable,
        np.ascontiguousarray(np.argwhere(donor.usable)),
        leading,
    )
    for seed in rng.integers(1 << 62, size=effort.sweeps):
        sweep(matches, wanted, offered, SOFT_WINDOW, tries, int(seed))
    return matches


def _node_depths(hole: Mask, known: Mask) -> Floats:
    nodes = slice(None, None, STRIDE), slice(None, None, STRIDE)
    # Deep inside a vast hole nothing is known, and the fill grows from a corner.
    unknown = ~known if known.any() else np.indices(known.shape).any(axis=0)
    depths = patch_sums(ndimage.distance_transform_edt(unknown))[nodes] / PATCH**2
    return np.where(patch_sums(hole)[nodes] > 0, depths, 0).astype(np.float32)


def _doubled(coarse: Array, active: Mask, usable: Mask) -> Array:
    """Return for each node the match that the nearest node at half size implies."""
    nodes = np.argwhere(active)
    parents = np.minimum((nodes + 1) // 2, np.array(coarse.shape[:2]) - 1)
    inherited = coarse[parents[:, 0], parents[:, 1]]
    corners = 2 * inherited + STRIDE * (nodes - 2 * parents)
    kept = ((inherited >= 0) & (corners >= 0) & (corners < usable.shape)).all(axis=1)
    kept[kept] = usable[tuple(corners[kept].T)]
    matches = np.full((*active.shape, 2), -1)
    matches[tuple(nodes[kept].T)] = corners[kept]
    return matches


def _interleaved(planes: Floats) -> Floats:
    return np.ascontiguousarray(np.moveaxis(planes, 0, -1))
