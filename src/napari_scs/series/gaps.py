"""Stand-ins for the missing pixels of a series, which leave neither an edge nor a quiet patch."""

import numpy as np

from napari_scs.core.blocks import Array, working_dtype
from napari_scs.core.jit import kernel

# How many planes away a missing pixel is sought.
BORROWING_REACH = 8
# A speck has at least this many of its eight neighbours. A pixel on a straight edge has three.
_SURROUNDED = 4


def with_specks_filled(block: Array) -> Array:
    """Return a block in which missing pixels amid known ones have their neighbours' mean."""
    if block.dtype.kind != "f" or np.isfinite(block).all():
        return block
    return _specks_filled(np.require(block, working_dtype(block.dtype), ["C", "W"]))


def with_gaps_filled(block: Array) -> Array:
    """Fill specks, and the rest from other planes. What no plane nearby has stays missing."""
    filled = with_specks_filled(block)
    return block if filled is block else _borrowed(filled, BORROWING_REACH)


@kernel
def _specks_filled(block: Array) -> Array:
    filled, (height, width) = block.copy(), block.shape[2:]
    for at in np.ndindex(block.shape[:2]):
        plane = block[at]
        for y in range(height):
            for x in range(width):
                if np.isfinite(plane[y, x]):
                    continue
                total, count = 0.0, 0
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if np.isfinite(plane[v, u]):
                            total, count = total + plane[v, u], count + 1
                filled[at][y, x] = total / count if count >= _SURROUNDED else np.nan
    return filled


@kernel
def _borrowed(block: Array, reach: int) -> Array:
    """The furthest plane comes first: a copy of noise within one window would pass for signal."""
    filled, planes = block.copy(), len(block)
    for plane, component, y in np.ndindex(block.shape[:3]):
        row = filled[plane, component, y]
        for tried in range(2 * reach):
            other = plane + (reach - tried // 2) * (1 if tried % 2 else -1)
            if 0 <= other < planes:
                source, missing = block[other, component, y], 0
                for x in range(len(row)):
                    row[x] = source[x] if np.isnan(row[x]) else row[x]
                    missing += np.isnan(row[x])
                if not missing:
                    break
    return filled
