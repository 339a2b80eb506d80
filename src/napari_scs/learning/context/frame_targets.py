"""A target for each frame: the mean of its neighbours, wherever they show the same."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.core.cascade import Cascade
from napari_scs.core.pyramid import halve
from napari_scs.core.statistics import finite_mean
from napari_scs.denoising.waves import without_waves
from napari_scs.estimation.layout import Layout
from napari_scs.estimation.noise import estimate_channel
from napari_scs.estimation.periodic import find_waves
from napari_scs.learning.context.crops import LEAST_SIDE, Sheet
from napari_scs.learning.sample import ChannelSample, denoised, known_pixels, without_gaps
from napari_scs.noise.channel import ChannelNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import working_units
from napari_scs.noise.stabiliser import to_colours
from napari_scs.series.frames import Frames
from napari_scs.series.gaps import fill_in_planes, with_specks_filled
from napari_scs.series.likeness import likeness
from napari_scs.series.motion import Motion
from napari_scs.series.run_patches import RunPatches
from napari_scs.series.sample import motions_of
from napari_scs.series.shared_noise import Variogram
from napari_scs.tiling.axes import full_box

# How many neighbours a target may have, the nearest first.
_COUNTS = 2, 4, 8, 16
# The `likeness` that the nearest neighbours must have with a frame.
_ALIKE = 0.8
# More neighbours are taken while the places where they agree keep this share of their structure.
_AS_STEADY = 0.75
# A fixed pattern below this share of the noise's variance does no harm in a target.
_HARMLESS_PATTERN = 0.01
# Neighbours teach nothing unless this share of the noise's variance differs between them.
_LEAST_CHANGING = 0.1
_PLAIN_GREY = Layout(waves=(np.empty((0, 2)),))
# Detail is compared in the frames halved once, twice and three times.
_LEVELS = 3
# In deviations: how far the scatter of the neighbours may exceed that of noise.
_SCATTER = 3.5
# And how far the frame may stand out from them. Its own noise does so at one place in a thousand,
# which teaches nothing wrong. With 5, faint blinking spots would be learned as noise.
_EVENT = 3.3
# The scatter is pooled over 3 x 3 cells, which hold about this many independent values.
_POOLED = 5


class UnfitSeries(Exception):
    """The neighbours cannot serve. The message says why, as a clause."""


def frames_with_targets(
    sample: ChannelSample, start: Cascade, pulse: Callable[[], None]
) -> list[Sheet]:
    """Return sheets of each frame, its target, and the variance of the target's noise.

    If a fixed pattern was taken out of the targets, they follow once more with it left in.
    Where things change, the target is what ``start`` makes of the frame, so that it stays as it is
    for moving things and brief events. ``pulse`` is called now and then.
    """
    blocks = [block for block in sample.blocks if min(block.shape[2:]) >= LEAST_SIDE // 2]
    if not blocks or len(blocks[0]) < 3:
        raise UnfitSeries("are too few or too small")
    runs = list(map(with_specks_filled, blocks))
    lag, has_pattern = _shared_noise(sample, runs)
    denoiser, sheets = sample.denoiser(start), []
    for index, motion in enumerate(motions_of(list(map(Frames.of, runs)))):
        run, known = without_gaps(blocks[index]), known_pixels(blocks[index])
        estimate = np.array([denoised(denoiser, frame) for frame in run])
        pulse()
        if (found := _means(motion, estimate, lag, sample)) is not None:
            layers = _layers(run, estimate, *found, has_pattern=has_pattern)
            sheets += [Sheet(*pair, (index,)) for pair in zip(layers, known, strict=True)]
        pulse()
    if not sheets:
        raise UnfitSeries("differ too much")
    return sheets


def _shared_noise(sample: ChannelSample, runs: list[Floats]) -> tuple[int, bool]:
    """Return how far apart frames share no passing noise, and whether they have a fixed pattern."""
    curves = sample.mapper.curves if sample.mapper else (VarianceCurve.line(0, 1),)
    patches = RunPatches.of(list(map(to_colours, runs)), ChannelNoise(curves, sample.noises))
    if patches is None:
        raise UnfitSeries("are too few or too small")
    variogram = Variogram(patches)
    lag = len(variogram.correlation) + 1
    if variogram.changing <= _LEAST_CHANGING * variogram.total:
        raise UnfitSeries("share their noise")
    return lag, variogram.fixed > _HARMLESS_PATTERN * variogram.total


def _means(
    motion: Motion, estimate: Floats, lag: int, sample: ChannelSample
) -> tuple[Floats, Array] | None:
    """Return the mean of each frame's neighbours in that frame's place, and how many they are.

    A mean is NaN where it cannot serve. Frames that are unlike give ``None``.
    """
    frames, *area = full_box(motion.frames.extent)
    alignment = motion.alignment(np.arange(len(estimate)))
    slopes = alignment.slopes(frames, tuple(area))
    aligned = alignment.gathered(frames, tuple(area), slopes)
    clean = replace(alignment, frames=Frames.of(estimate)).gathered(frames, tuple(area))
    # Where a frame is out of view, the others stand in for it, so that no change is seen there.
    missing = np.isnan(aligned)
    filled = np.where(missing, finite_mean(aligned), aligned)
    fill_in_planes(filled)
    fill_in_planes(clean)

    scene_frames = aligned[motion.subseries == np.bincount(motion.subseries).argmax()]
    step = lag if len(scene_frames) > lag else 1
    share = likeness([scene_frames[::step]], sample.noises[0])
    if share is not None and share < _ALIKE:
        return None

    components = [Changes(component, lag) for component in filled.swapaxes(0, 1)]
    structure, chosen, least = np.abs(bands(clean[:, 0])[0]), None, 0.0
    for count in _COUNTS:
        weights = _weights(motion.subseries, lag, count)
        steady = np.all([changes.steady(weights) for changes in components], axis=0)
        held = structure[steady[:, ::2, ::2] & weights.any(axis=1).reshape(-1, 1, 1)].sum()
        if held <= least:
            break
        chosen, least = (weights, steady), max(least, _AS_STEADY * held)
    if chosen is None:
        return None

    weights, steady = chosen
    counts = np.count_nonzero(weights, axis=1)[:, None, None, None]
    usable = steady[:, None] & (np.tensordot(weights, missing, 1) == 0) & (counts > 0)
    means = np.where(usable, np.tensordot(weights, filled, 1), np.nan)
    placed = [alignment.moved_back(at, mean, tuple(area), slopes) for at, mean in enumerate(means)]
    return np.array(placed), counts


def _layers(
    run: Floats, estimate: Floats, means: Floats, counts: Array, *, has_pattern: bool
) -> Floats:
    """Return the axes (frame, layer, component, y, x)."""
    used = ~np.isnan(means)
    means = np.where(used, means, estimate)
    variance = (run - means) ** 2 * used / (counts + 1).astype(np.float32)
    means = estimate + _without_stripes(means - estimate, used)
    targets = [_without_pattern(means), means] if has_pattern else [means]
    return np.stack([run, *(np.where(used, t, estimate) for t in targets), variance], axis=1)


def _weights(subseries: Array, lag: int, count: int) -> Array:
    """Return a row for each frame that averages its nearest neighbours, ``lag`` apart."""
    frames = len(subseries)
    distances = np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))
    allowed = (distances > 0) & (distances % lag == 0) & (subseries[:, None] == subseries)
    ranks = np.where(allowed, distances, frames).argsort(axis=1, kind="stable").argsort(axis=1)
    taken = allowed & (ranks < count)
    return (taken / np.maximum(taken.sum(axis=1, keepdims=True), 1)).astype(np.float32)


def _without_pattern(means: Floats) -> Floats:
    """Denoise means of frames, in which a sensor's fixed pattern is most of the noise."""
    cleaned = means.copy()
    for planes in cleaned.swapaxes(0, 1):
        # A lattice is as still and as fine as a sensor's pattern, and denoising would wear it down.
        rest = planes[:, None]
        if len(waves := find_waves([rest[:1], rest[-1:]])):
            rest = without_waves(rest, waves)
        # Left in for caution's sake, the pattern would be learned. The check guards still texture.
        noise = estimate_channel([rest[:1], rest[-1:]], layout=_PLAIN_GREY, correlated=True)
        if noise.is_silent:
            continue
        scaling, mapper = working_units(noise, 1, noise.typical)
        cascade = shipped("context-balanced").cascade_for(plain=False)
        denoiser = ChannelSample([], mapper.spectra, mapper).denoiser(cascade)
        stable = scaling.stabilise(rest)
        result = np.array([denoised(denoiser, plane) for plane in stable])
        planes += (scaling.restore(result, stable, rest) - rest)[:, 0]
    return cleaned


def _without_stripes(differences: Floats, used: Mask) -> Floats:
    """Take out what whole rows and columns share: a sensor's stripes are too faint to detect."""
    for axis in (-2, -1):
        counts = used.sum(axis=axis, keepdims=True, dtype=np.float32).clip(1)
        differences = differences - (differences * used).sum(axis=axis, keepdims=True) / counts
    return differences


def bands(frames: Floats) -> list[Floats]:
    """Return the detail at each level, of frames with the axes (frame, y, x)."""
    found = []
    for _ in range(_LEVELS):
        frames = halve(np.ascontiguousarray(frames), 0, 0)
        found.append(frames - ndimage.uniform_filter(frames, (1, 5, 5)))
    return found


class Changes:
    """Noise is gauged by the differences of frames ``lag`` apart, with no model of it."""

    def __init__(self, frames: Floats, lag: int) -> None:
        self._shape, self._scaled = frames.shape, []
        # The finest detail tells how the noise varies from place to place.
        finest = np.diff(np.diff(frames[lag:] - frames[:-lag], 2, axis=-1), 2, axis=-2)
        level = np.mean(finest**2, axis=0, keepdims=True)
        level = np.pad(level, ((0, 0), (1, 1), (1, 1)), "edge")
        for band in bands(frames):
            level = halve(level, 0, 0)
            local = ndimage.uniform_filter(level[0], 3).clip(1e-6 * level.mean() + 1e-20)
            ratios = np.mean((band[lag:] - band[:-lag]) ** 2, axis=0) / 2 / local
            usual = np.median(ndimage.uniform_filter(ratios, 3)[local >= np.median(local) / 100])
            self._scaled.append(band / np.sqrt(local * usual + 1e-20))

    def steady(self, weights: Array) -> Mask:
        """Return where a frame and the neighbours in its row of weights show the same."""
        counts = np.count_nonzero(weights, axis=1)[:, None, None]
        freedom = _POOLED * np.maximum(counts - 1, 1)
        # Wilson and Hilferty's quantile of chi-square, over its mean.
        most = (1 - 2 / (9 * freedom) + _SCATTER * np.sqrt(2 / (9 * freedom))) ** 3
        steady = np.ones(self._shape, bool)
        for level, band in enumerate(self._scaled, 1):
            # Bright detail that all frames have would use up the precision of the squares.
            band = band - band.mean(axis=0)
            mean = np.tensordot(weights, band, 1)
            scatter = (np.tensordot(weights, band**2, 1) - mean**2) * counts
            changed = ndimage.uniform_filter(scatter, (1, 3, 3)) > most * np.maximum(counts - 1, 1)
            changed |= (band - mean) ** 2 > _EVENT**2 * (1 + 1 / np.maximum(counts, 1))
            changed = ndimage.maximum_filter(changed, (1, 3, 3))
            full = changed.repeat(1 << level, axis=1).repeat(1 << level, axis=2)
            steady &= ~full[:, : self._shape[1], : self._shape[2]]
        return steady
