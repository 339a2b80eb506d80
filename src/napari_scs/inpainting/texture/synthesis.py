"""Texture for one hole, given the window around it and a window to copy from."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.inpainting.texture.blending import blended
from napari_scs.inpainting.texture.features import COLOURS, colour_axes, features
from napari_scs.inpainting.texture.planes import FRAME, framed
from napari_scs.inpainting.texture.repeats import repeating_shifts
from napari_scs.inpainting.texture.search import Effort, SearchArea, find_matches
from napari_scs.tiling.axes import Box, overlap, within

# Statistics need no more pixels than this.
_SAMPLES = 20_000
# A donor's own range lies between these quantiles.
_RANGE = 0.05, 0.95
# A channel that varies by less than this share of its range is flat, and must not be blown up.
_FLAT = 1e-4


@dataclass(frozen=True, eq=False)
class Window:
    box: Box
    # Every channel, as ``(channel, y, x)``, with the plain fill in its holes.
    pixels: Array
    missing: Mask
    wide: Mask


def synthesise(
    target: Window,
    hole: Mask,
    depth: float,
    donor: Window,
    allowed: Mask,
    effort: Effort,
    rng: np.random.Generator,
) -> Array:
    """Return what to add to the target's pixels in ``hole``, from the donor's in ``allowed``."""
    low = np.minimum(target.pixels.min(axis=(1, 2)), donor.pixels[:, allowed].min(axis=1))
    high = np.maximum(target.pixels.max(axis=(1, 2)), donor.pixels[:, allowed].max(axis=1))
    low, high = (limit.astype(float).reshape(-1, 1, 1) for limit in (low, high))
    span = np.where(high > low, high - low, 1)
    plain, source = (
        ((image.pixels - low) / span).clip(0, 1).astype(np.float32) for image in (target, donor)
    )
    described, offered = _colours(plain, source, _sample(source, allowed))
    offered = features(offered, ~donor.wide)
    samples = _sample(offered, allowed)
    described = features(described, ~target.wide, float(np.median(samples[COLOURS])))
    # A donor that is all darker than the hole, say, would only ever give its brightest patch.
    level = _sample(described, hole).mean(axis=1)
    offered += (level - level.clip(*np.quantile(samples, _RANGE, axis=1))).reshape(-1, 1, 1)
    shifts = None
    if overlap(target.box, donor.box) == target.box:
        corner = [part.start for part in within(target.box, donor.box)]
        shifts = corner + repeating_shifts(offered[:COLOURS].sum(axis=0), ~donor.wide)
    matches = find_matches(
        SearchArea(described, ~target.wide, hole, target.missing & ~target.wide),
        SearchArea(offered, ~donor.wide, ~allowed, donor.missing & ~donor.wide),
        depth,
        effort,
        rng,
        shifts,
    )
    result = blended(matches, framed(source), framed(plain), framed(~target.wide), depth)
    result = result[:, FRAME:, FRAME:][:, : hole.shape[0], : hole.shape[1]]
    change = np.where(hole, result.clip(0, 1) - plain, 0) * (high - low)
    return change.astype(target.pixels.dtype)


def _sample(planes: Floats, where: Mask) -> Floats:
    places = np.flatnonzero(where)
    return planes.reshape(len(planes), -1)[:, places[:: len(places) // _SAMPLES + 1]]


def _colours(target: Floats, donor: Floats, samples: Floats) -> tuple[Floats, Floats]:
    """Give every channel the same say, whatever its units."""
    centre = samples.mean(axis=1, keepdims=True)
    deviation = samples.std(axis=1, keepdims=True) + np.float32(_FLAT)
    axes = colour_axes((samples - centre) / deviation) / deviation.T
    return (
        np.tensordot(axes, target - centre[..., np.newaxis], 1),
        np.tensordot(axes, donor - centre[..., np.newaxis], 1),
    )
