"""Finding the values that stand for no data, or for salt and pepper."""

from collections.abc import Sequence

import numpy as np

from napari_scs.core.blocks import Array, Mask

# Fewer values than this between the extremes make a drawing or a mask, whose extremes are data.
_FEWEST_LEVELS = 8


def no_data_values(sample: Sequence[Array]) -> tuple[float, ...]:
    """Return each extreme that repeats, further from the other values than those range."""
    low, high = _extremes(sample)
    repeated = [v for v in (low, high) if sum(np.count_nonzero(b == v) for b in sample) > 1]
    if not repeated:
        return ()
    rest = [block[(block > low) & (block < high)] for block in sample]
    least, most = _extremes(rest)
    found = tuple(v for v in repeated if max(least - v, v - most) > most - least >= 0)
    return found if found and len(np.unique(np.concatenate(rest))) >= _FEWEST_LEVELS else ()


def _extremes(blocks: Sequence[Array]) -> tuple[float, float]:
    low = min(float(np.fmin.reduce(block, axis=None, initial=np.inf)) for block in blocks)
    return low, max(float(np.fmax.reduce(block, axis=None, initial=-np.inf)) for block in blocks)


def salt_and_pepper_values(sample: Sequence[Array]) -> tuple[float, ...]:
    """Return each extreme that turns up far from its like, much more than noise would make it."""
    from scipy import ndimage

    low, high = _extremes(sample)
    planes = [plane.astype(float) for block in sample for plane in block[0]]

    def is_sprinkled(value: float) -> bool:
        exact = places = alone = 0
        others = [np.empty(0)]
        for plane in planes:
            ordinary = (plane > low) & (plane < high)
            weights = ndimage.uniform_filter(ordinary * 1.0, 5)
            sums = ndimage.uniform_filter(np.where(ordinary, plane - value, 0), 5)
            far = (weights > 0.1) & (np.abs(sums) > 0.3 * (high - low) * weights)
            exact += int((plane[far] == value).sum())
            places += int(far.sum())
            others.append(abs(plane[far & ordinary] - value))
            # Pixels of a saturated area do not stand alone.
            counts = ndimage.uniform_filter((plane == value) * 9.0, 3)
            alone += int((counts[plane == value] < 1.5).sum())
        # With few levels, as in photon counts, the next level is near however far it is.
        distances = np.concatenate(others)
        next_level = min(abs(p[(p > low) & (p < high)] - value).min(initial=np.inf) for p in planes)
        nearly = int((distances <= max(0.1 * (high - low), next_level)).sum())
        return exact > max(2 * nearly, 5e-4 * places, 4) and alone > 4

    return tuple(filter(is_sprinkled, (low, high))) if low < high else ()


def find_salt_and_pepper(plane: Array, values: tuple[float, ...]) -> Mask:
    """Find extreme pixels, but not in an area that is saturated or black as a whole."""
    from scipy import ndimage

    found, extreme = np.zeros(plane.shape, bool), np.isin(plane, values)
    for value in values:
        # In a solid area, all pixels of a square have this value or are impulses themselves.
        solid = ndimage.minimum_filter(extreme, 5)
        solid &= ndimage.uniform_filter((plane == value).astype(np.float32), 5) > 0.58
        found |= (plane == value) & ~ndimage.maximum_filter(solid, 5)
    return found
