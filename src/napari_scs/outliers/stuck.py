"""The hot pixels of a series: those that stand out alone throughout, however faintly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Mask
from napari_scs.core.statistics import finite_mean
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.sums import of_means
from napari_scs.outliers.points import REACH, find_points
from napari_scs.parallel.threads import run_each
from napari_scs.tiling.axes import Axes, Box, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.job import tiles_touching
from napari_scs.tiling.sampling import read_sample
from napari_scs.tiling.sources import Source

_STRETCHES, _STRETCH = 4, 8
# In noise deviations of the mean over the stretches.
_DEVIATIONS = 6
# They are found in squares of this side. A plane that is stored whole is read for each of them.
_CELL = 1024
# A hot pixel has at least this share of its excess in every stretch, which an event has not.
_LASTING = 0.3
# Light that came through a lens lifts the four nearest pixels by more than this share, on average.
_SHOULDER = 0.04
# The search is worth its risk if one of them stands out by this many deviations of the mean, and by
# this share of the scene's range.
_PLAIN, _VISIBLE = 9, 0.05
_SIDES, _RING = ((0, 1), (1, 0), (0, -1), (-1, 0)), ((0, 2), (2, 0), (0, -2), (-2, 0))


@dataclass(frozen=True, eq=False)
class StuckPixels:
    source: Source
    axes: Axes
    noise: ChannelNoise
    cache: ArrayCache = field(default_factory=ArrayCache)

    def __call__(self, box: Box) -> Mask:
        """Return the axes (colour, y, x), for the box of one block."""
        area = self.axes.region(box)[1:]
        found = np.empty((self.axes.components, *(p.stop - p.start for p in area)), bool)
        for cell in tiles_touching(area, (_CELL, _CELL), self.axes.extent[1:]):
            key, shared = (self.axes.place(box), cell[0].start, cell[1].start), overlap(cell, area)
            whole = self.cache.compute_once(key, partial(self._in_cell, box, cell))
            found[:, *within(shared, area)] = whole[:, *within(shared, cell)]
        return found

    def _in_cell(self, box: Box, cell: Box) -> Mask:
        """Compare stretches of planes that are spread over the whole series."""
        axes, length = self.axes, self.axes.extent[0]
        size = min(_STRETCH, max(length // _STRETCHES, 1))
        starts = np.unique(np.linspace(0, length - size, _STRETCHES).astype(int)).tolist()
        boxes = [
            axes.grown(axes.with_region(box, (slice(at, at + size), *cell)), (0, REACH, REACH))
            for at in starts
        ]
        stretches = (read_sample(self.source, axes, [stretch])[0] for stretch in boxes)
        return _lasting(stretches, self.noise)[:, *within(cell, axes.region(boxes[0])[1:])]


def mend(block: Array, stuck: Mask, step: int) -> None:
    """Give stuck pixels the mean of their sound neighbours, which lie ``step`` pixels away."""
    colour, y, x = (at[:, None] for at in np.nonzero(stuck))
    down, right = step * (np.indices((3, 3)).reshape(2, -1) - 1)
    near = colour, (y + down).clip(0, stuck.shape[1] - 1), (x + right).clip(0, stuck.shape[2] - 1)
    values = block[:, *near]
    sound = np.isfinite(values) & ~stuck[near]
    means = values.sum(axis=-1, where=sound) / np.maximum(sound.sum(axis=-1), 1)
    mendable = sound.any(axis=-1) & np.isfinite(block[:, stuck])
    block[:, stuck] = np.where(mendable, means, block[:, stuck])


def _lasting(stretches: Iterable[Array], noise: ChannelNoise) -> Mask:
    """Return the axes (colour, y, x), from blocks of consecutive planes."""
    counts, parts = zip(*((len(block), finite_mean(block)) for block in stretches), strict=True)
    mean = finite_mean(np.array(parts))
    curves = of_means(noise, sum(counts)).for_components(len(mean))[0]
    found = np.zeros(mean.shape, bool)
    for colour, (plane, curve) in enumerate(zip(mean, curves, strict=True)):
        places = np.nonzero(find_points(plane, curve, _DEVIATIONS, hits=False).found)
        whole = _excess(plane, places, _SIDES)
        excesses = [_excess(part[colour], places, _SIDES) for part in parts]
        found[colour][places] = (np.array(excesses) * np.sign(whole) > _LASTING * abs(whole)).all(
            axis=0
        )
    return found


def stuck_share(runs: Sequence[Array], noise: ChannelNoise) -> float:
    """Return the share of hot pixels, or 0 if what stands out could be points of light."""
    peaks, shoulders, plain = [], [], False
    found = run_each(
        lambda run: _lasting(np.array_split(run, min(_STRETCHES, len(run))), noise), runs
    )
    for run, hot in zip(runs, found, strict=True):
        curves = of_means(noise, len(run)).for_components(len(hot))[0]
        for plane, marked, curve in zip(finite_mean(run), hot, curves, strict=True):
            peaks.append(_excess(plane, np.nonzero(marked), _RING))
            shoulders.append(peaks[-1] - _excess(plane, np.nonzero(marked), _SIDES))
            if marked.any() and not plain:
                span = np.ptp(np.nanquantile(plane[::3, ::3], (0.01, 0.99)))
                least = np.maximum(_PLAIN * np.sqrt(curve(plane[marked])), _VISIBLE * span)
                plain = any(abs(peaks[-1]) > least)
    peak, shoulder = np.concatenate(peaks), np.concatenate(shoulders)
    known = np.isfinite(peak) & (peak != 0)
    if not plain or np.median(shoulder[known] / peak[known]) > _SHOULDER:
        return 0.0
    return len(peak) / sum(run[0].size for run in runs)


def _excess(plane: Array, places: tuple[Array, ...], steps: Sequence[tuple[int, int]]) -> Array:
    """Return pixels less the median of those some steps away, mirrored at the edges."""
    around = [
        plane[
            tuple(
                np.where((at + by >= 0) & (at + by < side), at + by, at - by) % side
                for at, by, side in zip(places, step, plane.shape, strict=True)
            )
        ]
        for step in steps
    ]
    return plane[places] - np.median(around, axis=0)
