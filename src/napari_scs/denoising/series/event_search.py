"""Finding events in the raw planes: blobs of four sizes whose trace stands out briefly."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.jit import kernel
from napari_scs.denoising.series.blobs import (
    EXTENT,
    Blobs,
    BlobTable,
    from_noisy_pixels,
    peaks,
    traces,
)
from napari_scs.denoising.series.events import Events
from napari_scs.denoising.series.trace_tests import (
    PLANES_AROUND,
    TraceTests,
    as_event,
    levelled,
    resting,
    wandering,
)
from napari_scs.noise.channel import SeriesNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import FINEST_CELLS
from napari_scs.noise.spectrum import Spectrum
from napari_scs.noise.stabiliser import Stabiliser
from napari_scs.parallel.threads import parallel_map, run_each, shares, thread_count
from napari_scs.series.scales import BLUR, Placed, blurred, ramp, resampled, response

# In pixels: about that of `BLUR` at each level of the pyramid.
WIDTHS = np.array([1.05, 2.3, 4.6, 9.2])
BLOB_REACH = int(np.ceil(EXTENT * WIDTHS[-1]))
# How many planes far denoising smears an event.
SMEAR = 5
# In noise deviations, by level: from here a blob counts as an event. Small blobs are more numerous,
# and so have more chances to stand out by accident.
_THRESHOLDS = np.array([5.2, 4.9, 4.7, 4.4])
# On a cell or a spot, which are far fewer than all places, it takes this much less.
_ON_STRUCTURE = 0.9
# The middle of such a thing stands out from its rim by this many deviations.
_PROMINENT = 1.0, 2.5
# Where a share p of all places has an event, a blob is as likely real as not at about
# sqrt(2 ln(1 / p)) deviations. If that is lower, it is the threshold, and soft by this much.
_CROWDED_SOFTNESS = 0.7
# A flash has less than this share of its height in the two planes beside it. A thing that passes
# by, or lies in a z-stack, has more.
_LASTING = 0.3, 0.6
# So many planes of each run of the sample are searched for that share.
_SAMPLED_PLANES = 4
# The threshold is soft by this much on either side, so that rounding cannot tip it.
_SOFTNESS = 0.3
# A blob this many times wider sees up to this share of an event. More is a change of the whole
# area, such as flicker, which survives by itself.
_WIDER, _WIDER_SHARE = 2.5, 0.4
# A single pixel changes a blob's core twice as much as its mean, and light through a lens less.
# Sensors have pixels that jump, and those are no events.
_ONE_PIXEL = 1.6, 1.8
# A blob is part of a stronger one nearby that would give it this share of its height.
_EXPLAINED = 0.4
# Taking the slow course out of a trace adds this share to the deviation of a test.
_TREND_NOISE = 0.2
# About so many pixels are searched at a time, which bounds the memory.
_PART_PIXELS = 1 << 22


@dataclass(frozen=True)
class _Scored(BlobTable):
    """Blobs, each under the test in which it stands out most."""

    # With the axes (blob, offset from its plane).
    traces: Floats
    cores: Floats
    weights: Floats
    present: Array
    # In noise deviations: the test's result, from where it may be an event, and where it is one.
    scores: Array
    least: Array
    sure: Array
    deviations: Array
    # How much of its slow course was taken out of the trace.
    moving: Array


@dataclass(frozen=True, eq=False)
class EventSearch:
    """The search in one colour."""

    # Of the noise that changes; and by level, how much more of it a blob has than if it were white.
    curve: VarianceCurve
    excess: Array
    # By level: what makes the noise of a blob about even.
    stabilisers: tuple[Stabiliser, ...]
    series: SeriesNoise
    # By level, in noise deviations: the threshold that the number of events gives.
    crowded: Array

    @classmethod
    def for_noise(
        cls, curve: VarianceCurve, spectra: Sequence[Spectrum], series: SeriesNoise
    ) -> "EventSearch":
        white, *components = (
            np.array([response(np.outer(BLUR, BLUR), noise, level) for level in range(len(WIDTHS))])
            for noise in (Spectrum(), *spectra)
        )
        variances = np.mean(components, axis=0)
        stabilisers = tuple(Stabiliser.of([curve.scaled(share)], 0) for share in variances)
        series = SeriesNoise(series.correlation)
        return cls(curve, variances / white, stabilisers, series, np.full(len(WIDTHS), np.inf))

    def for_sample(self, runs: Iterable[Floats]) -> "EventSearch":
        """Lower the thresholds if runs of planes are full of flashes, as where spots blink."""

        def counted(run: Floats) -> Array:
            first = max(len(run) - _SAMPLED_PLANES, 0) // 2
            raw, searched = Placed(run, 0, 0), slice(first, min(first + _SAMPLED_PLANES, len(run)))
            even = raw.holding(np.ones_like(run[searched])).pyramid(FINEST_CELLS + 1)[-1]
            events = self(raw, searched, searched, even)
            signs = events.certainty * events.flashes * (events.blobs.width == WIDTHS[:, None])
            by_plane = signs @ (events.blobs.plane[:, None] == np.arange(len(even.planes)))
            # A light that flickers brightens one plane, where spots blink in all of them.
            brighter = np.quantile(by_plane, 0.25, axis=1) * len(even.planes)
            return np.array(
                np.broadcast_arrays(brighter, abs(signs).sum(axis=1), run[searched].size)
            )

        brighter, found, pixels = np.sum(run_each(counted, runs), axis=0)
        # Noise darkens as often as it brightens.
        shares = (brighter - 2 * found**0.5) * 4 * np.pi * WIDTHS**2 / pixels
        return replace(self, crowded=np.sqrt(-2 * np.log(shares.clip(1e-12, 0.01))))

    def __call__(self, raw: Placed, searched: slice, kept: slice, factors: Placed) -> Events:
        """Search some planes, and return what that means for those that are kept.

        ``factors`` is the local level of the variance in the searched planes, in cells.
        """
        pyramid = raw.pyramid(len(WIDTHS))

        even = [size.holding(np.empty_like(size.planes)) for size in pyramid]

        def even_out(plane: int) -> None:
            for size, target, stabiliser in zip(pyramid, even, self.stabilisers, strict=True):
                target.planes[plane] = stabiliser.stabilise(blurred(size.planes[plane, None])[None])

        run_each(even_out, range(len(raw.planes)))
        del pyramid[1:]

        def search(part: slice) -> Events:
            levels = factors.planes[part.start - searched.start : part.stop - searched.start]
            tests = TraceTests.of(part, len(raw.planes), self.series)
            every = self._scored(raw, even, part, tests, factors.holding(levels))
            return self._events(raw, every, tests.trends, part.start, kept)

        pixels = raw.planes[searched].size
        parts = shares(searched, max(thread_count(), -(-pixels // _PART_PIXELS)))
        found = Events.joined(parallel_map(search, parts))
        # In one order, however the planes were shared out, so that their sums round alike.
        return found.only(found.is_raw.argsort(kind="stable"))

    def _events(
        self, raw: Placed, every: _Scored, trends: Floats, first: int, kept: slice
    ) -> Events:
        found = every.only(abs(every.scores) > every.least)
        certainty = as_event(found.traces, found.weights, found.present, found.deviations)
        likely = np.flatnonzero(certainty)
        likely = likely[_stand_alone(found.only(likely), every)]
        found, certainty = found.only(likely), certainty[likely]

        wider = _within(found.blobs._replace(width=_WIDER * found.blobs.width), raw)
        trends = trends[found.blobs.plane - first]
        area = levelled(traces(raw.planes, wider, PLANES_AROUND)[0], trends, found.moving)
        change, core, broad = (
            (found.weights * t).sum(axis=1) for t in (found.traces, found.cores, area)
        )
        scores = abs(found.scores) * (1 - ramp(broad / change, _WIDER_SHARE, 1))
        one_photon = float(self.curve.gain**2)
        added = from_noisy_pixels(raw.planes, _within(found.blobs, raw), PLANES_AROUND, one_photon)
        scores /= np.sqrt(1 + added / found.deviations**2)
        certainty *= 1 - ramp(core / change, *_ONE_PIXEL)
        certainty *= ramp(scores, found.least, found.sure)

        offsets = np.arange(-PLANES_AROUND, PLANES_AROUND + 1)
        planes = found.blobs.plane[:, None] + offsets
        rests, quiet = resting(found.traces, found.weights, found.deviations)
        moving, is_middle = found.moving[:, None], offsets == 0
        lasting = ((found.traces - rests) * found.present)[:, abs(offsets) == 1].sum(
            axis=1
        ) / change
        flashes = (np.sign(change) * (1 - ramp(lasting, *_LASTING)))[:, None] * is_middle

        def events(shares: Array, *, is_raw: bool) -> Events:
            certainties = certainty[:, None] * shares
            at = np.nonzero((certainties > 0) & (planes >= kept.start) & (planes < kept.stop))
            blobs = found.blobs.only(at[0])._replace(plane=planes[at] - kept.start)
            return Events(
                blobs, np.full(len(at[0]), is_raw), rests[at], flashes[at], certainties[at]
            )

        # What moves has no level to rest at, so the next planes get their raw means as well.
        beside = moving * (found.weights < 0) * (abs(offsets) == 1)
        quiet *= (1 - moving) * (abs(offsets) <= SMEAR)
        return Events.joined([events(is_middle + beside, is_raw=True), events(quiet, is_raw=False)])

    def _scored(
        self, raw: Placed, even: list[Placed], searched: slice, tests: TraceTests, factors: Placed
    ) -> _Scored:
        blobs, levels = self._candidates(even, searched, tests, factors)
        means, cores, variances = traces(raw.planes, _within(blobs, raw), PLANES_AROUND)
        planes = blobs.plane - searched.start
        rows, columns = ((at + 0.5).astype(int) >> FINEST_CELLS for at in (blobs.y, blobs.x))
        variances *= self.excess[levels]
        variances *= factors.planes[planes, rows - factors.top, columns - factors.left]

        present, trends = tests.present[planes], tests.trends[planes]
        moving = wandering(means, present, self._deviations(cores[:, PLANES_AROUND], variances))
        means, cores = (levelled(values, trends, moving) for values in (means, cores))

        weights = tests.weights[planes]
        during, around = (
            self._deviations(np.einsum("btp,bp->bt", part.clip(0), cores), variances[:, None])
            for part in (weights, -weights)
        )
        # For photons, the mean of the two makes both tails the most like a Gaussian's.
        deviations = (during + around) / 2
        scores = np.einsum("btp,bp->bt", weights, means) * tests.scales[planes] / deviations
        best = np.arange(len(scores)), abs(scores).argmax(axis=1)
        scores, deviations, weights = scores[best], deviations[best], weights[best]
        bulge = (weights.clip(None, 0) * (cores - means)).sum(axis=1)
        needed = _THRESHOLDS[levels] - _ON_STRUCTURE * ramp(abs(bulge) / deviations, *_PROMINENT)
        least, sure = (
            np.minimum(needed + side * _SOFTNESS, self.crowded[levels] + side * _CROWDED_SOFTNESS)
            for side in (-1, 1)
        )
        scores /= 1 + _TREND_NOISE * moving
        return _Scored(
            blobs, means, cores, weights, present, scores, least, sure, deviations, moving
        )

    def _deviations(self, intensities: Array, variances: Array) -> Array:
        # Anscombe's term keeps a lone photon in the dark from standing out.
        floor = 3 / 8 * self.curve.gain**2 * variances + 1e-12
        return np.sqrt((self.curve(intensities) + floor) * variances)

    def _candidates(
        self, even: list[Placed], searched: slice, tests: TraceTests, factors: Placed
    ) -> tuple[Blobs, Array]:
        """Return the blobs that may be events, and their levels, from a rough look everywhere."""
        weights, tables = tests.weights * tests.scales[..., None], []
        scales = resampled(factors.holding(factors.planes**-0.5), FINEST_CELLS, even)
        # Where a thing moves, the strongest tests peak at its edges and hide its spikes.
        looks = [(level, tried) for tried in (weights, tests.spikes) for level in range(len(even))]
        for level, tried in looks:
            size = even[level]
            evidence = _strongest(size.planes, tried, searched.start)
            evidence *= scales[level]
            usual = _THRESHOLDS[level] - _ON_STRUCTURE - _SOFTNESS
            table = peaks(evidence, min(usual, self.crowded[level] - _CROWDED_SOFTNESS) - _SOFTNESS)
            table[:, 1:] = (table[:, 1:] + np.add((size.top, size.left), 0.5)) * 2**level - 0.5
            tables.append(table)
        levels = np.repeat([level for level, _ in looks], list(map(len, tables)))
        plane, y, x = np.concatenate(tables).T
        top, left, (_, height, width) = even[0].top, even[0].left, even[0].planes.shape
        y, x = y.clip(top, top + height - 1), x.clip(left, left + width - 1)
        blobs = Blobs(plane.astype(np.intp) + searched.start, y, x, WIDTHS[levels])
        # By plane, as the threads' shares are.
        order = plane.argsort(kind="stable")
        return blobs.only(order), levels[order]


def _within(blobs: Blobs, area: Placed) -> Blobs:
    return blobs._replace(y=blobs.y - area.top, x=blobs.x - area.left)


def _stand_alone(found: _Scored, every: _Scored) -> Array:
    """Tell which blobs are not part of a stronger one in their plane."""
    # Rows of all planes on one line, so that a blob's possible neighbours are one stretch of it.
    spacing = every.blobs.y.max(initial=0) - every.blobs.y.min(initial=0) + 2 * BLOB_REACH
    lines, others = (scored.blobs.plane * spacing + scored.blobs.y for scored in (found, every))
    order = others.argsort()
    stretches = np.searchsorted(others[order], lines[:, None] + (-BLOB_REACH, BLOB_REACH))
    return _unexplained(
        found.blobs, found.scores, every.blobs.only(order), every.scores[order], stretches
    )


@kernel
def _unexplained(
    blobs: Blobs, scores: Array, others: Blobs, their_scores: Array, stretches: Array
) -> Array:
    alone = np.ones(len(scores), np.bool_)
    for index in range(len(scores)):
        y, x, width = blobs.y[index], blobs.x[index], blobs.width[index]
        for other in range(stretches[index, 0], stretches[index, 1]):
            square = (others.y[other] - y) ** 2 + (others.x[other] - x) ** 2
            # Not a ratio: fast division can put a blob's own score above itself.
            stronger = (their_scores[other] - scores[index]) * scores[index] > 0
            if square <= BLOB_REACH**2 and stronger:
                spread = width**2 + others.width[other] ** 2
                alike = 2 * width * others.width[other] / spread * np.exp(-square / 2 / spread)
                if alike * their_scores[other] / scores[index] > _EXPLAINED:
                    alone[index] = False
                    break
    return alone


@kernel
def _strongest(planes: Floats, weights: Floats, first: int) -> Floats:
    """Return the greatest magnitude among the tests of each plane from ``first`` on."""
    _, height, width = planes.shape
    count, tests, taps = weights.shape
    evidence, line = np.zeros((count, height, width), np.float32), np.empty(width, np.float32)
    for y in range(height):
        for plane in range(count):
            row = evidence[plane, y]
            for test in range(tests):
                line[:] = 0
                for tap in range(taps):
                    weight = weights[plane, test, tap]
                    if weight:
                        source = planes[first + plane + tap - taps // 2, y]
                        for x in range(width):
                            line[x] += weight * source[x]
                for x in range(width):
                    row[x] = max(row[x], abs(line[x]))
    return evidence
