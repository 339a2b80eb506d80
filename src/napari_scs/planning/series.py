"""Planning the denoising of one channel along a depth axis."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from napari_scs.core.blocks import Array
from napari_scs.denoising.channel import ChannelDenoiser
from napari_scs.denoising.depth import WINDOW, DepthWindows, EachPlane, Windows
from napari_scs.denoising.series.blend import single_share
from napari_scs.denoising.series.denoiser import Refinement, SeriesDenoiser
from napari_scs.denoising.series.event_search import EventSearch
from napari_scs.denoising.series.hot_pixels import HotPixels
from napari_scs.denoising.series.long_average import LongAverage, group_count
from napari_scs.denoising.series.stillness import Stillness
from napari_scs.noise.channel import ChannelNoise, NoiseWarning
from napari_scs.noise.map import working_units
from napari_scs.noise.sums import changing_part, of_means, spectra_under
from napari_scs.notes import warn
from napari_scs.series.shared_noise import under_given
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.cache import ArrayCache

# Sets the method up for some noise, and for windows of a number of planes.
SetUp: TypeAlias = Callable[[ChannelNoise, int], ChannelDenoiser]

# How many planes apart the windows along depth start.
_STEPS = {"fast": 6, "balanced": 4, "best": 2}
# Enough windows of the long average for the tiles in work. More would make memory grow with length.
_CACHED_ARRAYS = 8
_HOT = (
    "About {:,.0f} pixels in a million stand out alone in every plane, and were replaced as hot "
    "pixels. If they are real, give sigma or the camera's gain."
)


def plan_series(
    noise: ChannelNoise,
    runs: list[Array],
    set_up: SetUp,
    settings: DenoiseSettings,
    length: int,
    anchor: float,
) -> SeriesDenoiser:
    if noise.series is None:
        noise = under_given(noise, runs)
    assert noise.series is not None
    alone, cache = single_share(noise, runs), ArrayCache(_CACHED_ARRAYS)
    parts, refinement, hot_pixels = [], None, None
    if alone < 1:
        # Beside single planes, windows have the smaller share, and their overlap hardly shows.
        step = min(_STEPS[settings.quality] * (2 if alone else 1), WINDOW)
        plan, windows = set_up(noise, min(length, WINDOW)), Windows(length, step)
        parts.append((replace(plan, denoiser=DepthWindows(plan.denoiser, windows)), 1 - alone))

        colours, groups = runs[0].shape[1], group_count(length)
        scaling, mapper = working_units(noise, colours, anchor, float(settings.strengths[0]))
        curves, spectra = changing_part(noise).for_components(colours)
        curves = tuple(curve.in_units(anchor, scaling.unit) for curve in curves)
        for_groups = set_up(of_means(noise, round(length / groups)), min(groups, WINDOW))
        refinement = Refinement(
            scaling,
            mapper,
            tuple(EventSearch.for_noise(curve, spectra, noise.series) for curve in curves),
            LongAverage(for_groups, length, scaling, cache),
            Stillness.for_noise(spectra_under(of_means(noise, windows.size), noise, colours)),
        )
    if alone > 0:
        plan = set_up(noise, 1)
        parts.append((replace(plan, denoiser=EachPlane(plan.denoiser)), alone))
    if noise.series.hot_pixels:
        warn(NoiseWarning(_HOT.format(float(f"{1e6 * noise.series.hot_pixels:.1g}"))))
        hot_pixels = HotPixels(noise, length, cache)
    return SeriesDenoiser(tuple(parts), refinement, hot_pixels)
