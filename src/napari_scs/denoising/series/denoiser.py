"""One channel of a series: neighbouring planes first, then its events and long averages."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Floats, Position, Region, crop
from napari_scs.core.gaps import GAP_REACH, fill_gaps
from napari_scs.denoising.channel import ChannelDenoiser, widest_halo
from napari_scs.denoising.depth import WINDOW
from napari_scs.denoising.planes import Planes
from napari_scs.denoising.series.brief import PLANES_AROUND
from napari_scs.denoising.series.event_search import BLOB_REACH, SMEAR, WIDTHS, EventSearch
from napari_scs.denoising.series.events import Events
from napari_scs.denoising.series.hot_pixels import HotPixels, mended
from napari_scs.denoising.series.long_average import LongAverage
from napari_scs.denoising.series.stillness import BANDS, STILLNESS_REACH, Stillness
from napari_scs.noise.impulses import REACH as OUTLIER_REACH
from napari_scs.noise.map import FINEST_CELLS, NoiseMapper
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components
from napari_scs.series.scales import Placed
from napari_scs.tiling.axes import within

# How far past the kept region the result of the neighbouring planes is needed.
_MARGIN = max(2 * BLOB_REACH, STILLNESS_REACH)
# And the raw planes: a blob over a kept pixel, one that overlaps it, and one that explains that.
_EVENT_REACH = 4 * BLOB_REACH


@dataclass(frozen=True, eq=False)
class Refinement:
    """What is done to the result of windows of planes."""

    # The units in which the stages work, and the noise of one plane in them.
    scaling: Stabiliser
    mapper: NoiseMapper
    # By colour.
    searches: tuple[EventSearch, ...]
    average: LongAverage
    stillness: Stillness

    @property
    def raw_reach(self) -> int:
        return _EVENT_REACH + self.mapper.reach + GAP_REACH

    def __call__(
        self, near: Array, block: Array, origin: Position, keep: Region, planes: Planes
    ) -> Array:
        """Return the kept region, given the result ``near`` of that region and its margin."""
        wide = _grown(keep, (0, _MARGIN, _MARGIN), block)
        noisy, variance, events = self._searched(block, origin, keep, wide)
        groups, places = self.average(planes, origin, wide)
        result, corner = self.scaling.stabilise(near), _corner(origin, wide)
        np.copyto(result, noisy, where=np.isnan(result))

        change = np.empty_like(result)
        cells = Placed(result[:1, 0].copy(), *corner).pyramid(FINEST_CELLS + 1)[-1]
        changed = np.zeros((BANDS, len(result), *cells.planes.shape[1:]), np.float32)
        for colour, (own, search) in enumerate(zip(events, self.searches, strict=True)):
            placed = Placed(np.ascontiguousarray(result[:, colour]), *corner)
            change[:, colour] = own.lacking(placed, noisy[:, colour], search.curve)
            # A long average has smeared an event too, but hardly in bands finer than its blob.
            for band, width in zip(changed, WIDTHS, strict=False):
                own.cover(cells.holding(band), width)

        components = Placed(to_components(result).reshape(-1, *result.shape[2:]), *corner)
        variances = variance.under(cells).reshape(len(result), -1, *changed.shape[2:])
        taken = self.stillness(components, groups, places, variances, np.minimum(changed, 1))
        inside = within(keep, wide)
        change = crop(change, inside) - to_colours(crop(taken, inside))
        return self.scaling.restore(change, np.zeros_like(change), crop(near, inside))

    def _searched(
        self, block: Array, origin: Position, keep: Region, wide: Region
    ) -> tuple[Floats, Placed, list[Events]]:
        """Return the raw planes of ``wide``, their noise map, and each colour's events."""
        seen = _grown(keep, (len(block), self.raw_reach, self.raw_reach), block)
        searched, corner = _grown(keep, (SMEAR, 0, 0), block)[0], _corner(origin, seen)
        raw = self.scaling.stabilise(crop(block, seen))
        if np.isnan(raw).any():
            for plane in np.ndindex(raw.shape[:2]):
                raw[plane] = fill_gaps(raw[plane])
        variance, factors = self._noise_map(raw[searched], *corner)
        events = [
            search(Placed(np.ascontiguousarray(own), *corner), searched, keep[0], factors)
            for own, search in zip(raw.swapaxes(0, 1), self.searches, strict=True)
        ]
        variance = variance[within(keep[:1], (searched,))].reshape(-1, *variance.shape[2:])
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
    # Windows of planes, single planes or both, each with its share of the result.
    parts: tuple[tuple[ChannelDenoiser, float], ...]
    # None if every plane is denoised by itself.
    refinement: Refinement | None
    hot_pixels: HotPixels | None

    @property
    def halo(self) -> Position:
        plans = [plan for plan, _ in self.parts]
        if self.refinement is None:
            depth, reach = 0, max(widest_halo(plans)[1:])
        else:
            widest = max(widest_halo([*plans, self.refinement.average.plan])[1:])
            depth, reach = PLANES_AROUND + SMEAR, max(widest + _MARGIN, self.refinement.raw_reach)
        return depth, reach + OUTLIER_REACH, reach + OUTLIER_REACH

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        if (
            self.refinement
            and self.refinement.average.is_one_mean
            and keep[0] != slice(0, len(block))
        ):
            return self(block, origin, (slice(0, len(block)), *keep[1:]), planes)[keep[0]]
        if self.hot_pixels and (hot := self.hot_pixels(planes)).any():
            block, planes = mended(block, hot), planes.through(partial(mended, hot=hot))
        margin = _MARGIN if self.refinement else 0
        wide, needed = (
            _grown(keep, (0, margin, margin), block),
            _grown(keep, (WINDOW - 1, 0, 0), block)[0],
        )
        inside = *within(wide[:1], (needed,)), *wide[1:]
        results = (
            (plan(block[needed], (origin[0] + needed.start, *origin[1:]), inside), share)
            for plan, share in self.parts
        )
        near, _ = next(results)
        for other, share in results:
            near += share * (other - near)
        return self.refinement(near, block, origin, keep, planes) if self.refinement else near


def _corner(origin: Position, region: Region) -> tuple[int, int]:
    return origin[1] + region[1].start, origin[2] + region[2].start


def _grown(region: Region, margins: Position, block: Array) -> Region:
    lengths = len(block), *block.shape[2:]
    return tuple(
        slice(max(part.start - margin, 0), min(part.stop + margin, length))
        for part, margin, length in zip(region, margins, lengths, strict=True)
    )
