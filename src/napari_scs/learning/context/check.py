"""Whether learning has helped, by the errors in the cells that were kept aside."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from scipy import special

from napari_scs.core.blocks import Array

# One sample's squared error in each cell. `BEST_GUESS` is the figure to go by, and any other entry
# is a harder case or a more cautious estimate, which only must not get worse.
Errors: TypeAlias = Mapping[str, Array]
BEST_GUESS = "best guess"

# Of Student's one-sided t test over the cells.
_CONFIDENCE = 0.99
_FEWEST_CELLS = 4
# In decibels. A smaller gain or loss could not be seen, and may not hold for the next image.
NOTICEABLE = 0.03
# An estimate from noisy pixels can fall to nothing, or below.
_LEAST_LEFT = 1e-3


def proven_gain(before: Sequence[Errors], after: Sequence[Errors], least: float) -> float:
    """Return the fall in the samples' errors in decibels, or 0 if it is in doubt or too small."""
    pairs: dict[str, list[Array]] = {}
    for old, new in zip(before, after, strict=True):
        # So that each sample counts by its area, whatever its units.
        if (usual := old[BEST_GUESS].mean()) > 0:
            for case in old:
                pairs.setdefault(case, []).append(np.array([old[case], new[case]]) / usual)
    # No sample may pay for the others' gain.
    if not pairs or any(_proven(new, old) >= NOTICEABLE for old, new in pairs[BEST_GUESS]):
        return 0.0
    gain = _proven(*np.hstack(pairs.pop(BEST_GUESS)))
    harder = (np.hstack(case).sum(axis=1) for case in pairs.values())
    return gain if gain >= least and all(new <= old for old, new in harder) else 0.0


def _proven(old: Array, new: Array) -> float:
    """Return the gain if it is significant, given errors in units of the usual one."""
    if len(old) < _FEWEST_CELLS:
        return 0.0
    # The few cells with the largest errors would hide what all the others agree on. They count for
    # less, which understates the gain, but they can still speak against it.
    falls = old - new
    damped = falls / (1 + np.maximum(old + new, 0))
    needed = special.stdtrit(len(falls) - 1, _CONFIDENCE) * _standard_error(damped)
    if not (damped.mean() > needed and falls.mean() > -_standard_error(falls) / 2):
        return 0.0
    return float(-10 * np.log10(max(1 - max(falls.mean(), damped.mean()), _LEAST_LEFT)))


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
