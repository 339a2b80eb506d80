"""Finding pixels that have nothing to do with their neighbours."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Mask
from napari_scs.core.jit import kernel

REACH = 4
# How far a hot or dead pixel stands out: in noise deviations, and in spreads of its neighbours.
_NOISE_FACTOR, _SPREAD_FACTOR = 6.0, 4.0
# A spot that came through a lens lifts its four nearest neighbours by at least this share.
_SHOULDER = 0.1


@dataclass(frozen=True)
class Extremes:
    """The values that salt and pepper take in an image; NaN for one that does not occur."""

    pepper: float
    salt: float

    @classmethod
    def of(cls, planes: list[Array]) -> "Extremes":
        values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
        if not len(values):
            return cls(np.nan, np.nan)
        low, high = float(values.min()), float(values.max())
        return cls(
            *(value if _is_sprinkled(planes, value, low, high) else np.nan for value in (low, high))
        )


def _is_sprinkled(planes: list[Array], value: float, low: float, high: float) -> bool:
    """Tell whether a value turns up far from its like, much more than noise would make it."""
    exact = nearly = places = 0
    for plane in planes:
        ordinary = (plane > low) & (plane < high)
        weights = ndimage.uniform_filter(ordinary.astype(float), 5)
        sums = ndimage.uniform_filter(np.where(ordinary, plane - value, 0).astype(float), 5)
        far = (weights > 0.1) & (np.abs(sums) > 0.3 * (high - low) * weights)
        distance = np.abs(plane[far] - value)
        exact += int((distance == 0).sum())
        nearly += int(((distance > 0) & (distance < 0.1 * (high - low))).sum())
        places += int(far.sum())
    return exact > max(2 * nearly, 5e-4 * places, 4) and _are_scattered(planes, value)


def _are_scattered(planes: list[Array], value: float) -> bool:
    """Tell whether some pixels of a value stand alone, as those of a saturated area do not."""
    counts = [(ndimage.uniform_filter((p == value) * 1.0, 3) * 9)[p == value] for p in planes]
    return int((np.concatenate(counts) < 1.5).sum()) > 4


def salt_and_pepper(plane: Array, extremes: Extremes) -> Mask:
    """Find extreme pixels, but not in an area that is saturated or black as a whole."""
    found = np.zeros(plane.shape, bool)
    for value, opposite in ((extremes.pepper, extremes.salt), (extremes.salt, extremes.pepper)):
        own = plane == value
        if own.any():
            # In a solid area, all pixels of a square have this value or are impulses themselves.
            solid = ndimage.minimum_filter(own | (plane == opposite), 5)
            solid &= ndimage.uniform_filter(own.astype(np.float32), 5) > 0.58
            found |= own & ~ndimage.maximum_filter(solid, 5)
    return found


@kernel
def outliers(plane: Array, deviations: Array) -> Mask:
    """Find hot and dead pixels, single or in pairs, given the noise's deviation at each pixel."""
    height, width = plane.shape
    found = np.zeros(plane.shape, np.bool_)
    near, ring = np.empty(8), np.empty(16)
    for y in range(height):
        for x in range(width):
            value = plane[y, x]
            up, down = plane[_inside(y - 1, height), x], plane[_inside(y + 1, height), x]
            left, right = plane[y, _inside(x - 1, width)], plane[y, _inside(x + 1, width)]
            limit = _NOISE_FACTOR * deviations[y, x]
            apart = 0
            for other in (up, down, left, right):
                apart += abs(value - other) > limit
            if apart < 3:
                continue
            inner = outer = 0
            for dy in range(-2, 3):
                for dx in range(-2, 3):
                    other = plane[_inside(y + dy, height), _inside(x + dx, width)]
                    if max(abs(dy), abs(dx)) == 2:
                        ring[outer] = other
                        outer += 1
                    elif dy or dx:
                        near[inner] = other
                        inner += 1
            sign = 1.0 if value > np.median(near) else -1.0
            # The nearest in value is left out, as it may be the other of a pair.
            ordered = np.sort(sign * near)
            gap = sign * value - ordered[6]
            sides = np.sort(sign * np.array([up, down, left, right]))
            shoulder = sides[:3].mean() - sign * np.median(ring)
            found[y, x] = (
                gap > limit
                and gap > _SPREAD_FACTOR * (ordered[6] - ordered[1])
                and gap > 2 * (np.sort(sign * ring)[13] - ordered[3])
                and shoulder < _SHOULDER * gap + 1.5 * deviations[y, x]
            )
    return found


@kernel
def _inside(index: int, length: int) -> int:
    """Reflect about the edge pixel, which must not become its own neighbour."""
    return abs(index if index < length else 2 * length - 2 - index) % length
