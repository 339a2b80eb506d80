"""Tests of whether a trace changes briefly at one plane, against the planes around it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.noise.channel import SeriesNoise
from napari_scs.noise.sums import noise_gain
from napari_scs.series.scales import ramp

PLANES_AROUND = 7
_OFFSETS = np.arange(-PLANES_AROUND, PLANES_AROUND + 1)
# Each test sets the mean of some planes against those around: (first, count, before, after).
# They are for a spike, for each plane of a longer flash, and for the start of a decay or a step.
_TESTS = (0, 1, 7, 7), (-2, 3, 5, 5), (-1, 3, 5, 5), (0, 3, 5, 5), (0, 2, 7, 0)
# An event is this many times the scatter of the planes around it. Anything else is motion.
_ISOLATED = 3.0, 4.5
# By chance, the scatter of a dozen planes reaches this multiple of the noise's variance.
_CHANCE_SCATTER = 1.7
# It starts or ends with a jump of this share of its height. Slower changes survive by themselves.
_ABRUPT = 0.55, 0.8
# Beyond this multiple of the noise's variance, a trace wanders, as that of a cell that moves.
_WANDERING = 2.2, 3.5
# In noise deviations: a plane that is this far from the others has something going on.
_STRAY = 2.5, 3.5
# Several tests of longer changes give chance more tries, and real ones stand out further.
_LONGER = 0.9
# The trace of a thing that moves is followed by a polynomial of up to this degree.
_TREND_DEGREE = 4
_MEDIAN_MAGNITUDE = 0.6745  # of a unit Gaussian


@dataclass(frozen=True)
class TraceTests:
    """The tests of some planes, with the axes (plane, test, offset from that plane)."""

    weights: Floats
    # One over the deviation that noise of variance 1 gives each test. 0 if it lacks planes.
    scales: Floats
    # Which offsets lie in the series.
    present: Array
    # With the axes (plane, offset, offset): what gives a trace's slow course, were there no event.
    trends: Floats
    # With the axes (plane, 1, offset): a test for a spike that such a course does not disturb.
    spikes: Floats

    @classmethod
    def of(cls, kept: slice, planes: int, series: SeriesNoise) -> "TraceTests":
        by_plane = [
            _for_plane(min(at, PLANES_AROUND), min(planes - 1 - at, PLANES_AROUND), series)
            for at in range(kept.start, kept.stop)
        ]
        return cls(*map(np.array, zip(*by_plane, strict=True)))


@cache
def _for_plane(earlier: int, later: int, series: SeriesNoise) -> tuple[Array, ...]:
    present = (-earlier <= _OFFSETS) & (later >= _OFFSETS)

    def planes(first: int, end: int) -> Array:
        return present & (first <= _OFFSETS) & (end > _OFFSETS)

    weights = np.zeros((len(_TESTS), len(_OFFSETS)), np.float32)
    scales = np.zeros(len(_TESTS), np.float32)
    for test, (first, count, before, after) in enumerate(_TESTS):
        during = planes(first, first + count)
        around = planes(first - before, first + count + after) & ~during
        if around.sum() >= during.sum() == count:
            weights[test] = during / count - around / around.sum()
            scales[test] = noise_gain(series, weights[test]) ** -0.5 * (_LONGER if count > 1 else 1)
    fitted = present & (_OFFSETS != 0) & (_OFFSETS != 1)
    terms = np.vander(_OFFSETS / PLANES_AROUND, min(_TREND_DEGREE, fitted.sum() // 3) + 1)
    trend = (terms * present[:, None]) @ np.linalg.pinv(terms * fitted[:, None]) * fitted
    spike = (_OFFSETS == 0) - trend[PLANES_AROUND]
    spike = spike[None] / noise_gain(series, spike) ** 0.5
    return weights, scales, present, trend.astype(np.float32), spike.astype(np.float32)


def wandering(traces: Floats, present: Array, noise: Array) -> Array:
    """Return from 0 to 1 how far most of each trace strays beyond its noise."""
    strays = abs(traces - _median(traces, present)[:, None]) / noise[:, None]
    shares = ramp((_median(strays, present) / _MEDIAN_MAGNITUDE) ** 2, *_WANDERING)
    # A shorter trace does not show its slow course.
    return shares * (present.sum(axis=1) > PLANES_AROUND)


def levelled(traces: Floats, trends: Floats, shares: Array) -> Floats:
    """Take shares of their slow course out of traces. Each keeps the level of its own plane."""
    levels = np.einsum("bop,bp->bo", trends, traces)
    courses = (levels - levels[:, PLANES_AROUND, None]) * trends.any(axis=2)
    return (traces - shares[:, None] * courses).astype(np.float32)


def as_event(traces: Floats, weights: Floats, present: Array, noise: Array) -> Array:
    """Return from 0 to 1 how like an event the change of each trace under its test is.

    ``noise`` is the deviation of one plane of the trace.
    """
    rows, during, around = np.arange(len(traces)), weights > 0, weights < 0
    sign = np.sign((weights * traces).sum(axis=1))
    # Medians, because a thing that blinks has other events among the planes around.
    heights = sign[:, None] * (traces - _median(traces, around)[:, None])
    change = (heights * weights * during).sum(axis=1)
    square = (heights**2 * -weights * around).sum(axis=1)
    robust = np.minimum(square, (_median(abs(heights), around) / _MEDIAN_MAGNITUDE) ** 2)
    scatter = np.sqrt(np.maximum(robust - _CHANCE_SCATTER * noise**2, 0))
    isolated = ramp(change / (scatter + noise / 2), *_ISOLATED)

    top = np.maximum((heights * present)[:, PLANES_AROUND : PLANES_AROUND + 3].max(axis=1), noise)
    first = during.argmax(axis=1)
    last = first + during.sum(axis=1) - 1
    jumps = [
        (heights[rows, inside] - heights[rows, outside]) * around[rows, outside]
        for inside, outside in ((first, first - 1), (last, last + 1))
    ]
    return isolated * ramp(np.maximum(*jumps) / top, *_ABRUPT)


def resting(traces: Floats, weights: Floats, noise: Array) -> tuple[Array, Array]:
    """Return the line that each trace follows around its event, and how quiet each plane is."""
    around = weights < 0
    strays = abs(traces - _median(traces, around)[:, None]) / noise[:, None]
    quiet = around * (1 - ramp(strays, *_STRAY))
    shares = quiet / (quiet.sum(axis=1, keepdims=True) + 1e-9)
    offsets = _OFFSETS - shares @ _OFFSETS[:, None]
    levels = (shares * traces).sum(axis=1, keepdims=True)
    # The added term holds the slope back where few planes show it.
    slopes = (shares * offsets * (traces - levels)).sum(axis=1) / (
        (shares * offsets**2).sum(axis=1) + _OFFSETS.var() / 2
    )
    return levels + slopes[:, None] * offsets, quiet


def _median(values: Array, counted: Array) -> Array:
    """Return the median of the counted values of each row."""
    ordered, counts = np.sort(np.where(counted, values, np.inf)), counted.sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
