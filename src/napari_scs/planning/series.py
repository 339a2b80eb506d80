"""Planning the denoising of a series: measuring each channel once, and setting its stages up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.transforms import dct_matrix
from napari_scs.denoising.channel import BlockDenoiser, ChannelDenoiser
from napari_scs.denoising.depth import WINDOW, EachPlane
from napari_scs.denoising.mosaic import MosaicDenoiser
from napari_scs.denoising.operation import Denoising
from napari_scs.denoising.series.denoiser import Refinement, SeriesDenoiser
from napari_scs.denoising.series.event_search import EventSearch
from napari_scs.denoising.series.following import Following
from napari_scs.denoising.series.long_average import LongAverage, group_count
from napari_scs.denoising.series.operation import SeriesDenoising
from napari_scs.denoising.series.stillness import Stillness, band_variances
from napari_scs.denoising.series.texture import LostTexture
from napari_scs.denoising.series.volume import VolumeDenoiser
from napari_scs.estimation.layout import Layout
from napari_scs.noise.channel import ChannelNoise, SeriesNoise
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import NoiseMapper, working_units
from napari_scs.noise.sums import added, changing_part, noise_gain, of_means, of_sum, spectra_under
from napari_scs.parallel.progress import Progress
from napari_scs.planning.samples import KEPT_CHANNELS
from napari_scs.series.brightness import fades, flickers_by_chance, is_steady
from napari_scs.series.gaps import fill_in_planes
from napari_scs.series.likeness import are_unrelated, likeness
from napari_scs.series.sample import AlignedRuns, aligned_runs
from napari_scs.series.shared_noise import under_given
from napari_scs.series.sparsity import single_share
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.job import Operation
from napari_scs.tiling.sampling import read_sample, run_boxes
from napari_scs.tiling.sources import Source

# Sets the method up for some noise, and for windows of a number of planes.
SetUp: TypeAlias = Callable[[ChannelNoise, int], ChannelDenoiser]

# Runs are long enough to tell a running mean from a fixed pattern.
_RUN_PLANES, _RUN_SIDE, _RUN_PIXELS, _MOST_RUNS = 24, 224, 1 << 22, 8
# In planes this many times wider than a run, the shift of a run may differ across the field.
_WIDE_FIELD = 2
# How many planes apart the windows start: along depth, and along a second depth axis.
_STEPS, _STACK_STEPS = {"fast": 6, "balanced": 4, "best": 2}, {"fast": 8, "balanced": 6, "best": 4}


@dataclass(frozen=True)
class Stack:
    """A window along a second depth axis, and how its planes' noise is correlated."""

    planes: int
    correlation: tuple[float, ...]


@dataclass(frozen=True)
class SeriesSamples:
    """What is measured along an image's depth axes, for the estimate and the set-up alike."""

    source: Source
    axes: Axes
    missing: Source | None
    align: bool = True
    _measured: dict[int, AlignedRuns] = field(default_factory=dict)
    _stacks: dict[int, Stack] = field(default_factory=dict)

    def runs(self, channel: int, layout: Layout, progress: Progress | None) -> list[Array]:
        """Return blocks of consecutive planes that lie on one another, or none without depth."""
        if self.axes.extent[0] == 1:
            return []
        if (found := self._measured.get(channel)) is None or not found.runs:
            runs = self._read(self.axes, channel, progress)
            found = aligned_runs(runs, align=self.align, period=2 if layout.mosaic else 1)
            self._measured[channel] = found if channel < KEPT_CHANNELS else replace(found, runs=[])
        return found.runs

    def with_motion(self, noise: ChannelNoise, channel: int) -> ChannelNoise:
        """Return an estimate with the motion of its runs, and what that leaves of a pattern."""
        if (found := self._measured.get(channel)) is None or noise.series is None:
            return noise
        series = replace(noise.series, motion=found.motion, stretch=found.stretch)
        if found.pattern and not series.pattern and not noise.is_silent:
            whole = added(noise, found.pattern, 1)
            noise = replace(noise, curves=whole.curves, spectra=whole.spectra)
            series = replace(series, pattern=replace(found.pattern, typical=noise.typical))
        stains = tuple(replace(s, noise=self.with_motion(s.noise, channel)) for s in noise.stains)
        return replace(noise, series=series, stains=stains)

    def stack(self, noise: ChannelNoise, channel: int) -> Stack | None:
        """Return the window along the second depth axis, unless its planes are unrelated."""
        axes = self.axes
        if axes.stack is None or axes.extent[0] == 1 or noise.is_silent:
            return None
        runs = self._read(replace(axes, depth=axes.stack, stack=None), channel, None)
        if len(runs[0]) == 1 or are_unrelated(likeness(runs, noise.spectra[0])):
            return None
        shared = under_given(noise, runs).series or SeriesNoise()
        self._stacks[channel] = Stack(min(axes.shape[axes.stack], WINDOW), shared.correlation)
        return self._stacks[channel]

    def operation(
        self,
        source: Source,
        denoisers: Sequence[BlockDenoiser | None],
        settings: DenoiseSettings,
        like: Operation | None = None,
    ) -> Operation:
        """Return what runs each channel's denoiser on ``source``, with a depth axis or without.

        ``like`` is such an operation on another source, whose motion and cuts then hold here too.
        """
        grain = float(settings.grain)
        if self.axes.extent[0] == 1:
            return Denoising(self.axes, tuple(denoisers), grain)
        if isinstance(like, SeriesDenoising):
            return like.on(source)
        channels = tuple(
            self._following(found, at, settings) if found else None
            for at, found in enumerate(denoisers)
        )
        return SeriesDenoising(source, self.axes, channels, grain, _STACK_STEPS[settings.quality])

    def _following(
        self, denoiser: BlockDenoiser, channel: int, settings: DenoiseSettings
    ) -> Following:
        found, stack = self._measured[channel], self._stacks.get(channel)
        is_wide = max(self.axes.extent[1:]) > _WIDE_FIELD * _RUN_SIDE
        stretch = bool(found.stretch or (is_wide and found.motion))
        period = 2 if isinstance(denoiser, MosaicDenoiser) else 1
        layers, straddling = stack.planes if stack else 1, (WINDOW - 1) // _STEPS[settings.quality]
        return Following(denoiser, self.align, stretch, period, layers, found.fringes, straddling)

    def _read(self, axes: Axes, channel: int, progress: Progress | None) -> list[Array]:
        planes, height, width = axes.extent
        pixels = min(planes, _RUN_PLANES) * min(height, _RUN_SIDE) * min(width, _RUN_SIDE)
        count = min(max(_RUN_PIXELS // (pixels * axes.components), 2), _MOST_RUNS)
        boxes = run_boxes(axes, channel, _RUN_PLANES, _RUN_SIDE, count)
        return read_sample(self.source, axes, boxes, self.missing, progress)


def plan_series(
    noise: ChannelNoise,
    runs: list[Array],
    set_up: SetUp,
    settings: DenoiseSettings,
    length: int,
    anchor: float,
    stack: Stack | None = None,
) -> BlockDenoiser:
    if noise.series is None:
        noise = under_given(noise, runs)
    assert noise.series is not None
    unrelated = are_unrelated(likeness(runs, noise.spectra[0]))
    if unrelated and stack is None:
        return _each_plane(set_up(noise, 1))
    alone = 1.0 if unrelated else single_share(noise, runs, WINDOW)
    stages = _Stages(set_up, settings, length, runs[0].shape[1], anchor, alone)
    if stack is not None:
        return stages.volume(noise, stack, runs)
    return stages.series(noise, runs, steady=flickers_by_chance(runs, noise))


@dataclass(frozen=True)
class _Stages:
    set_up: SetUp
    settings: DenoiseSettings
    length: int
    colours: int
    anchor: float
    single_share: float

    def series(
        self, noise: ChannelNoise, runs: Sequence[Array] = (), *, steady: bool = False
    ) -> SeriesDenoiser:
        """``runs`` are a sample of the very planes that are denoised, if there is one.

        With ``steady``, even the brightness of wide areas is averaged where it shows no change.
        """
        size, events = min(self.length, WINDOW), self._events(noise, runs)
        # Parts of a series that has cuts have other lengths than the whole.
        for_groups = {
            length: self.set_up(of_means(noise, round(length / groups)), min(groups, WINDOW))
            for length in {self.length, max(self.length, WINDOW**2)}
            if (groups := group_count(length)) and (length == self.length or self.length > 12)
        }
        planes = min(self.length, WINDOW**2)
        mean, texture = of_means(noise, planes), None
        singles = {planes: self.set_up(mean, 1)} if group_count(planes) > 1 else {}
        if noise.series and noise.series.pattern:
            curves, spectra = mean.for_components(self.colours)
            scaled = tuple(curve.in_units(self.anchor, events.scaling.unit) for curve in curves)
            texture = LostTexture.for_noise(NoiseMapper(scaled, spectra))
        average = LongAverage(for_groups, singles, events.scaling, texture)
        spectra = spectra_under(of_means(noise, size), noise, self.colours)
        stillness = Stillness(band_variances(spectra, coarsest=steady))
        # Beside single planes, windows have the smaller share, and their overlap hardly shows.
        step = min(_STEPS[self.settings.quality] * (2 if self.single_share else 1), WINDOW)
        return SeriesDenoiser(
            self.set_up(noise, size),
            step,
            _each_plane(self.set_up(noise, 1)),
            self.single_share,
            replace(events, average=(average, stillness), fades=fades(runs)),
        )

    def volume(self, noise: ChannelNoise, stack: Stack, runs: list[Array]) -> VolumeDenoiser:
        in_time, along_z = noise.series or SeriesNoise(), SeriesNoise(stack.correlation)
        # A sensor's pattern is the same in every plane of z, so all of it is in their mean.
        across = replace(noise, series=replace(along_z, pattern=in_time.pattern))
        mean = of_sum(across, np.full(stack.planes, 1 / stack.planes))
        changing = changing_part(noise)
        curves = changing.for_components(self.colours)[0]
        typical = max(max(float(curve(self.anchor)), curve.gain**2, 1e-300) for curve in curves)
        even = ChannelNoise((VarianceCurve.line(0, typical),), changing.spectra, drift=noise.drift)
        return VolumeDenoiser(
            self.series(replace(mean, series=in_time)),
            # Each volume keeps its chance brightness, which is in the mean along z.
            self.series(
                replace(even, series=SeriesNoise(in_time.correlation)), steady=is_steady(runs)
            ),
            self.anchor,
            tuple(curve.scaled(1 / typical) for curve in curves),
            np.sqrt([noise_gain(along_z, wave) for wave in dct_matrix(stack.planes)]),
            self._events(noise, runs),
        )

    def _events(self, noise: ChannelNoise, runs: Sequence[Array]) -> Refinement:
        strength, series = float(self.settings.strengths[0]), noise.series or SeriesNoise()
        scaling, mapper = working_units(noise, self.colours, self.anchor, strength)
        curves, spectra = changing_part(noise).for_components(self.colours)
        scaled = (curve.in_units(self.anchor, scaling.unit) for curve in curves)
        searches = tuple(EventSearch.for_noise(curve, spectra, series) for curve in scaled)
        if stable := [scaling.stabilise(run) for run in runs]:
            for run in stable:
                fill_in_planes(run)
            searches = tuple(
                search.for_sample(np.ascontiguousarray(run[:, colour]) for run in stable)
                for colour, search in enumerate(searches)
            )
        return Refinement(scaling, mapper, searches)


def _each_plane(single: ChannelDenoiser) -> ChannelDenoiser:
    return replace(single, denoiser=EachPlane(single.denoiser))
