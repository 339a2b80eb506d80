"""Sorting planes by what they show, so that none is averaged with another scene.

A cut, a dark frame and interleaved channels each break a series into subseries.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import TypeAlias

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.parallel.threads import run_each
from napari_scs.series.detail import BIN, WARPED_NOISE, Detail, cell_products
from napari_scs.series.scales import blurred

# Takes two planes. Returns how far from each place of the first the second shows the same thing.
Offsets: TypeAlias = Callable[[int, int], Array]

# How many planes back a plane's scene is sought.
_FURTHEST = 16
# A cell shows something if it has this many times the energy of its noise.
_LIT = 4
# It has changed if its difference has that too, and this share of its energy in both planes.
_CHANGED = 0.15
# Planes show different scenes if this share of their lit cells has changed, beyond the usual share.
_ANOTHER_SCENE = 0.35
# Where most planes have fewer than the first share of their cells lit, changes count against the
# second share at least: a flash on an empty field is an event, not a new scene.
_EMPTY, _LEAST_AREA = 0.1, 0.5
# Whether following helps is judged on planes this far apart: half a window.
_JUDGED_LAG = 4
# No cell gains or loses more than this log of a factor, so a bright thing cannot outvote many.
_MOST_GAIN = 1
# Fitted to a still scene, motion gains this share of how much more far planes differ than
# neighbours, as where outlines grow. It gains the second from noise, over the number of cells.
_FITTED_CHANGE, _FITTED_NOISE = 0.4, 4


class Comparison:
    """Compares pairs of planes, cell by cell."""

    def __init__(self, detail: Detail) -> None:
        self._detail = detail
        self._planes = run_each(lambda at: detail.warped(at, np.zeros(2)), range(len(detail.bins)))
        self._energies = np.array([cell_products(plane, plane) for plane in self._planes])
        finest = np.array([cell_products(plane, plane) for plane in detail.finest])
        self._noise = WARPED_NOISE * blurred(finest)

    def subseries(self, offsets: Offsets) -> Array:
        """Return for each plane the first plane of its subseries."""
        lit = np.median(np.mean(self._energies > _LIT * self._noise, axis=(1, 2)))
        least_area = _LEAST_AREA if lit < _EMPTY else 0.0

        @cache
        def changed(plane: int, other: int) -> float:
            return self._changed_share(plane, other, offsets(plane, other), least_area)

        def nearest(plane: int, most: float) -> int | None:
            earlier = range(plane - 1, max(plane - _FURTHEST, 0) - 1, -1)
            return next((other for other in earlier if changed(plane, other) <= most), None)

        def least_change(plane: int) -> float:
            if (other := nearest(plane, _ANOTHER_SCENE / 2)) is not None:
                return changed(plane, other)
            return min(changed(plane, other) for other in range(max(plane - _FURTHEST, 0), plane))

        # Planes of a z-stack, or of things that swim, all differ. That breaks nothing.
        firsts = np.arange(len(self._planes))
        usual = np.median([least_change(at) for at in firsts[: 0 : -(len(firsts) // 12 + 1)]])
        for plane in firsts[1:]:
            if (other := nearest(plane, usual + _ANOTHER_SCENE)) is not None:
                firsts[plane] = firsts[other]
        return firsts

    def gain(self, offsets: Offsets, rival: Offsets, subseries: Array) -> float:
        """Return the log of the factor by which planes differ less under some offsets than others.

        It is a mean of logs, so that a large area counts for more than a bright one. What offsets
        gain when they are fitted to a scene that does not move has been taken off.
        """
        gains, changes = [], []
        for plane, near, far in _judged(subseries):
            misfit = self._misfit(plane, far, offsets(plane, far))
            gains.append(self._misfit(plane, far, rival(plane, far)) / misfit)
            changes.append(misfit / self._misfit(plane, near, offsets(plane, near)))
        chance = _FITTED_CHANGE * max(_mean_log(changes), 0) + _FITTED_NOISE / self._noise[0].size
        return _mean_log(gains) - chance

    def _misfit(self, plane: int, other: int, offsets: Array) -> Floats:
        difference = self._planes[plane] - self._detail.warped(other, offsets)
        # A fixed pattern cancels between planes that are left in place, which is no merit.
        overlap = np.exp(-np.pi * WARPED_NOISE * np.sum((offsets / BIN) ** 2, axis=0))
        pattern = WARPED_NOISE * max(self._detail.shared_noise[abs(plane - other)], 0)
        energy = cell_products(difference, difference) + 2 * pattern * overlap
        return energy + self._noise[plane] + 1e-12

    def _changed_share(self, plane: int, other: int, offsets: Array, least_area: float) -> float:
        moved = self._detail.warped(other, offsets)
        both = self._energies[plane] + cell_products(moved, moved)
        change = both - 2 * cell_products(self._planes[plane], moved)
        if not (known := np.isfinite(change).sum()):
            return 1.0
        noise = _LIT * (self._noise[plane] + self._noise[other])
        changed = np.count_nonzero((change > noise) & (change > _CHANGED * both))
        lit = np.count_nonzero(np.maximum(both, change) > noise)
        return changed / max(lit, least_area * known, _EMPTY * known)


def _judged(subseries: Array) -> Iterator[tuple[int, int, int]]:
    """Yield planes, each with the one before it in its subseries and one further back."""
    for first in np.unique(subseries):
        planes = np.flatnonzero(subseries == first).tolist()
        if lag := min(_JUDGED_LAG, len(planes) // 2):
            yield from zip(planes[lag:], planes[lag - 1 :], planes, strict=False)


def _mean_log(ratios: Iterable[Floats]) -> float:
    logs = np.log(np.concatenate([np.empty(0), *(cells.ravel() for cells in ratios)]))
    logs = logs[np.isfinite(logs)].clip(-_MOST_GAIN, _MOST_GAIN)
    return float(logs.mean()) if len(logs) else 0.0
