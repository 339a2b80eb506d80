"""Runs of consecutive planes as the denoiser will meet them: aligned, and of one scene each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.noise.channel import ChannelNoise
from napari_scs.parallel.threads import parallel_map
from napari_scs.series.detail import CELL
from napari_scs.series.frames import Frames
from napari_scs.series.fringes import Fringes, fringes_shift
from napari_scs.series.gaps import with_specks_filled
from napari_scs.series.motion import Motion
from napari_scs.series.shared_noise import pattern_along_motion
from napari_scs.tiling.axes import full_box
from napari_scs.tiling.cache import ArrayCache

# Local motion and fringes are sought in the first so many runs.
_TRIED_RUNS = 2
# A run is cut to what all its planes cover, if that is at least this many pixels wide.
_LEAST_SIDE = 48


@dataclass(frozen=True)
class AlignedRuns:
    # Blocks of equally many planes, with NaN where pixels are missing.
    runs: list[Array]
    # As in `SeriesNoise`.
    motion: float = 0.0
    stretch: float = 0.0
    # Whether the planes had fringes that shift. They have been taken out of the runs.
    fringes: bool = False
    # What stays of a fixed pattern, if the runs move.
    pattern: ChannelNoise | None = None


def aligned_runs(runs: Sequence[Array], *, align: bool = True, period: int = 1) -> AlignedRuns:
    """``period`` is as in `Alignment`."""
    frames = [Frames.of(with_specks_filled(run)) for run in runs]

    motions = motions_of(frames, align=align)
    whole = (_aligned(m, np.arange(len(m.shifts)), period) for m in motions[:_TRIED_RUNS])
    if fringes := fringes_shift(whole):
        rests = (Fringes(run, ArrayCache()).rest.read(full_box(run.extent)) for run in frames)
        motions = motions_of(list(map(Frames.of, rests)), align=align)

    aligned, steps, stretches = [], [], []
    for motion in motions:
        planes = np.flatnonzero(motion.subseries == np.bincount(motion.subseries).argmax())
        aligned.append(_aligned(motion, planes, period))
        steps.append(np.diff(motion.shifts[planes], axis=0))
        if motion.panels is not None:
            cells = tuple(slice(0, side // CELL) for side in motion.frames.extent[1:])
            local = np.diff(motion.stretch(cells)[planes], axis=0)
            stretches.append(np.moveaxis(local, 1, -1).reshape(-1, 2))
    lengths = np.array([len(run) for run in aligned])
    length = lengths[2 * lengths >= lengths.max()].min()
    kept = [run[:length] for run in aligned if len(run) >= length]
    pattern, first = None, motions[0]
    if first.shifts.any() and period == 1 and runs[0].shape[1] == 1:
        pattern = pattern_along_motion(
            first.frames.read(full_box(first.frames.extent)), first.shifts
        )
    return AlignedRuns(kept, _typical(steps), _typical(stretches), fringes, pattern)


def motions_of(runs: Sequence[Frames], *, align: bool = True) -> list[Motion]:
    """Return the motion of each run: with local motion, if that pays."""

    def measured(stretch: bool) -> list[Motion]:
        return parallel_map(
            lambda run: Motion.of(run, ArrayCache(), align=align, stretch=stretch), runs
        )

    shifted = measured(stretch=False)
    tried = [replace(motion, panels=ArrayCache()) for motion in shifted[:_TRIED_RUNS]]
    return (
        measured(stretch=True) if align and any(parallel_map(Motion.stretches, tried)) else shifted
    )


def _aligned(motion: Motion, planes: Array, period: int) -> Array:
    if motion.is_still:
        run = motion.frames.read(full_box(motion.frames.extent))
        return run if len(planes) == len(run) else run[planes]
    alignment, area = motion.alignment(planes, period), _shared_area(motion, planes)
    everything = slice(0, len(planes))
    return alignment.gathered(everything, area, alignment.slopes(everything, area))


def _shared_area(motion: Motion, planes: Array) -> tuple[slice, ...]:
    shifts, area = motion.shifts[planes], []
    for side, low, high in zip(motion.frames.extent[1:], shifts.min(0), shifts.max(0), strict=True):
        start, stop = -2 * int(low // 2), side - int(np.ceil(high))
        if stop - start < min(_LEAST_SIDE, side // 2):
            start = -2 * int(np.median([low, high]) // 2)
            stop = start + side
        area.append(slice(start, stop))
    return tuple(area)


def _typical(steps: list[Array]) -> float:
    """Return the root mean square of the lengths of some (y, x)."""
    squares = np.sum(np.concatenate([np.empty((0, 2)), *steps]) ** 2, axis=1)
    return round(float(np.sqrt(squares.mean())), 2) if len(squares) else 0.0
