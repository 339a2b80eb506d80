"""One channel of a series: neighbouring planes first, then its events and long averages."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Floats, Position, Region, crop
from napari_scs.core.transforms import across
from napari_scs.denoising.channel import ChannelDenoiser, widest_halo
from napari_scs.denoising.depth import Windows
from napari_scs.denoising.planes import Planes
from napari_scs.denoising.series.event_search import BLOB_REACH, SMEAR, WIDTHS, EventSearch
from napari_scs.denoising.series.events import Events
from napari_scs.denoising.series.long_average import LongAverage, group_count
from napari_scs.denoising.series.stillness import BANDS, STILLNESS_REACH, Stillness
from napari_scs.denoising.series.trace_tests import PLANES_AROUND
from napari_scs.noise.map import FINEST_CELLS, NoiseMapper
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components
from napari_scs.series.gaps import BORROWING_REACH, FILL_REACH, fill_in_planes, with_gaps_filled
from napari_scs.series.scales import Placed, blurred
from napari_scs.tiling.axes import grown, within

# How far past the kept region the result of the neighbouring planes is needed.
MARGIN = max(2 * BLOB_REACH, STILLNESS_REACH)
# And the raw planes: a blob over a kept pixel, one that overlaps it, and one that explains that.
_EVENT_REACH = 4 * BLOB_REACH
# The rim of a gap is where one pixel in this many is missing nearby.
_RIM = 5
_EVENT_PLANES = PLANES_AROUND + SMEAR


@dataclass(frozen=True, eq=False)
class Refinement:
    """What is done to the result of windows of planes."""

    # The units in which the stages work, and the noise of one plane in them.
    scaling: Stabiliser
    mapper: NoiseMapper
    # By colour.
    searches: tuple[EventSearch, ...]
    # Without it, only events are given back.
    average: tuple[LongAverage, Stillness] | None = None

    @property
    def halo(self) -> Position:
        reach = _EVENT_REACH + self.mapper.reach + FILL_REACH
        if self.average:
            reach = max(reach, MARGIN + self.average[0].reach)
        return _EVENT_PLANES, reach, reach

    def __call__(
        self, near: Array, block: Array, origin: Position, keep: Region, planes: Planes
    ) -> Array:
        """Return the kept region, given the result ``near`` of that region and its `MARGIN`."""
        wide = grown_in(block, keep, (0, MARGIN, MARGIN))
        noisy, variance, events = self._searched(block, origin, keep, wide)
        result, corner = self.scaling.stabilise(near), _corner(origin, wide)
        fill_in_planes(result)

        change = np.empty_like(result)
        cells = Placed(result[:1, 0].copy(), *corner).pyramid(FINEST_CELLS + 1)[-1]
        changed = np.zeros((BANDS, len(result), *cells.planes.shape[1:]), np.float32)
        for colour, (found, search) in enumerate(zip(events, self.searches, strict=True)):
            placed = Placed(np.ascontiguousarray(result[:, colour]), *corner)
            change[:, colour] = found.lacking(placed, noisy[:, colour], search.curve)
            # A long average has smeared an event too, but hardly in bands finer than its blob.
            for band, width in zip(changed, WIDTHS, strict=False):
                found.cover(cells.holding(band), width)
        inside = within(keep, wide)
        change = crop(change, inside)

        if self.average and self.average[0].serves(planes.length):
            average, stillness = self.average
            components = Placed(to_components(result).reshape(-1, *result.shape[2:]), *corner)
            variances = variance.under(cells).reshape(len(result), -1, *changed.shape[2:])
            groups, places = average(planes, origin, wide)
            groups, lost = np.split(groups, [result.shape[1]], axis=1)
            taken = stillness(components, groups, places, variances, np.minimum(changed, 1))
            if average.texture:
                shares = np.maximum(1 - abs(places[:, None] - np.arange(len(lost))), 0)
                taken -= across(shares, lost)
            change = change - to_colours(crop(taken, inside))
        return self.scaling.restore(change, np.zeros_like(change), crop(near, inside))

    def _searched(
        self, block: Array, origin: Position, keep: Region, wide: Region
    ) -> tuple[Floats, Placed, list[Events]]:
        """Return the raw planes of ``wide``, their noise map, and each colour's events."""
        reach = _EVENT_REACH + self.mapper.reach + FILL_REACH
        seen = grown_in(block, keep, (_EVENT_PLANES, reach, reach))
        kept, corner = within(keep, seen)[0], _corner(origin, seen)
        searched = within(grown_in(block, keep, (SMEAR, 0, 0)), seen)[0]
        raw = self.scaling.stabilise(crop(block, seen))
        missing = np.isnan(raw[searched, 0])
        fill_in_planes(raw)
        variance, factors = self._noise_map(raw[searched], *corner)
        if missing.any():
            # A blob over a gap's rim holds the same noise twice, and would pass for an event.
            cells = Placed(missing.astype(np.float32), *corner).pyramid(FINEST_CELLS + 1)[-1]
            doubling = 1 + np.minimum(_RIM * blurred(blurred(cells.planes)), 1)
            factors = factors.holding(factors.planes * doubling)
        events = [
            search(Placed(np.ascontiguousarray(colour), *corner), searched, kept, factors)
            for colour, search in zip(raw.swapaxes(0, 1), self.searches, strict=True)
        ]
        variance = variance[within((kept,), (searched,))].reshape(-1, *variance.shape[2:])
        return crop(raw, within(wide, seen)).copy(), factors.holding(variance), events

    def _noise_map(self, raw: Floats, top: int, left: int) -> tuple[Floats, Placed]:
        """Return the variance of each plane and component, and each plane's local factor of it."""
        components = Placed(to_components(raw).reshape(-1, *raw.shape[2:]), top, left)
        pyramid = [size.planes for size in components.pyramid(FINEST_CELLS + 1)]
        cells = self.mapper(pyramid, top, left)[0]
        factors = cells.variance[:, 0] / self.mapper.from_curves(pyramid, top, left).variance[:, 0]
        return cells.variance, Placed(factors, *cells.corner)


@dataclass(frozen=True, eq=False)
class SeriesDenoiser:
    """Takes a series of any length, since a cut leaves parts of any length."""

    # For one window, and how many planes apart the windows start.
    window: ChannelDenoiser
    step: int
    # For each plane by itself, and its share of the result.
    single: ChannelDenoiser
    single_share: float
    refinement: Refinement

    @property
    def halo(self) -> Position:
        near = MARGIN + max(widest_halo([self.window, self.single])[1:])
        depth, reach, _ = self.refinement.halo
        reach = max(reach, near)
        return depth + BORROWING_REACH, reach, reach

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        if planes.length == 1:
            return self.single(block, origin, keep)
        if group_count(planes.length) == 1 and keep[0] != slice(0, len(block)):
            # One mean is compared with the result of all its planes.
            return self(block, origin, (slice(0, len(block)), *keep[1:]), planes)[keep[0]]
        filled = with_gaps_filled(block)
        near = self._near(filled, origin, grown_in(block, keep, (0, MARGIN, MARGIN)), planes.length)
        result = self.refinement(near, filled, origin, keep, planes)
        if filled is not block:
            result[~np.isfinite(crop(block, keep))] = np.nan
        return result

    def _near(self, block: Array, origin: Position, keep: Region, length: int) -> Array:
        """Return the result of the windows, blended with that of single planes."""
        windows, first = Windows(length, self.step), origin[0] + keep[0].start

        def run(denoiser: ChannelDenoiser, count: int, start: int, part: slice) -> Array:
            planes = block[start - origin[0] :][:count]
            return denoiser.across_gaps(planes, (start, *origin[1:]), (part, *keep[1:]))[0]

        near = windows.blend(
            first, origin[0] + keep[0].stop, partial(run, self.window, windows.size)
        )
        if self.single_share:
            near += self.single_share * (
                run(self.single, len(near), first, slice(0, len(near))) - near
            )
        return near


def grown_in(block: Array, region: Region, margins: Position) -> Region:
    return grown(region, margins, (len(block), *block.shape[2:]))


def _corner(origin: Position, region: Region) -> tuple[int, int]:
    return origin[1] + region[1].start, origin[2] + region[2].start
