"""One channel of a series: neighbouring planes first, then its events and long averages."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_scs.core.blocks import Array, Floats, Position, Region, crop
from napari_scs.denoising.channel import ChannelDenoiser, Planes, widest_halo
from napari_scs.denoising.depth import Windows
from napari_scs.denoising.series.event_search import BLOB_REACH, SMEAR, WIDTHS, EventSearch
from napari_scs.denoising.series.events import Events
from napari_scs.denoising.series.fading import FADING_REACH, lost_light
from napari_scs.denoising.series.long_average import Averages, LongAverage, group_count
from napari_scs.denoising.series.stillness import STILLNESS_REACH, Stillness
from napari_scs.denoising.series.tile import FilledPlanes, Tile
from napari_scs.denoising.series.trace_tests import PLANES_AROUND
from napari_scs.noise.map import FINEST_CELLS, NoiseMapper
from napari_scs.noise.stabiliser import Stabiliser, to_colours, to_components
from napari_scs.parallel.threads import beside
from napari_scs.series.gaps import FILL_REACH, fill_in_planes
from napari_scs.series.scales import Placed, blurred
from napari_scs.tiling.axes import within

# How far past the kept region the result of the neighbouring planes is needed.
MARGIN = max(2 * BLOB_REACH + FADING_REACH, STILLNESS_REACH)
# And the raw planes: a blob over a kept pixel, one that overlaps it, and one that explains that.
_EVENT_REACH = 4 * BLOB_REACH + FADING_REACH
# The rim of a gap is where one pixel in this many is missing nearby.
_RIM = 5
_EVENT_PLANES = PLANES_AROUND + SMEAR

# The long averages, the raw planes, their noise map, and each colour's events.
Evidence = tuple[Averages | None, Floats, Placed, list[Events]]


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
    fades: bool = False

    @property
    def reach(self) -> int:
        """In pixels: how far the raw planes matter to events."""
        return _EVENT_REACH + self.mapper.reach + FILL_REACH

    def evidence(self, tile: Tile) -> Evidence:
        """Return what the raw planes alone say of the kept region and its `MARGIN`."""
        wide = tile.grown(0, MARGIN)
        # First, while little else is in memory.
        far = self.average[0](tile.keeping(wide)) if self.average else None
        return far, *self._searched(tile, wide)

    def __call__(self, near: Array, evidence: Evidence, tile: Tile) -> Array:
        """Return the kept region, given the result ``near`` of that region and its `MARGIN`."""
        wide = tile.grown(0, MARGIN)
        far, noisy, variance, events = evidence
        result, corner = self.scaling.stabilise(near), tile.corner_of(wide)
        fill_in_planes(result)

        change = np.empty_like(result)
        cells = Placed(result[:1, 0].copy(), *corner).pyramid(FINEST_CELLS + 1)[-1]
        changed = np.zeros((len(WIDTHS), len(result), *cells.planes.shape[1:]), np.float32)
        for colour, (found, search) in enumerate(zip(events, self.searches, strict=True)):
            placed = Placed(np.ascontiguousarray(result[:, colour]), *corner)
            change[:, colour] = found.lacking(placed, noisy[:, colour], search.curve)
            # A long average has smeared an event too, but hardly in bands finer than its blob.
            for band, width in zip(changed, WIDTHS, strict=True):
                found.cover(cells.holding(band), width)
        if self.fades:
            # Without a long average, the result has all planes of the series.
            scenes = far.scenes() if far else [result.mean(axis=0)] * len(result)
            for plane, scene in enumerate(scenes):
                noise = [s.curve(colour) for s, colour in zip(self.searches, scene, strict=True)]
                removed = noisy[plane] - result[plane] - change[plane]
                change[plane] += lost_light(removed, scene, np.array(noise))
        elif far and self.average:
            _, stillness = self.average
            components = Placed(to_components(result).reshape(-1, *result.shape[2:]), *corner)
            variances = variance.under(cells).reshape(len(result), -1, *changed.shape[2:])
            taken = stillness(components, far.groups, far.places, variances, np.minimum(changed, 1))
            change -= to_colours(far.less_texture(taken))
        inside = within(tile.keep, wide)
        change = crop(change, inside)
        return self.scaling.restore(change, np.zeros_like(change), crop(near, inside))

    def _searched(self, tile: Tile, wide: Region) -> tuple[Floats, Placed, list[Events]]:
        """Return the raw planes of ``wide``, their noise map, and each colour's events."""
        seen, area = (tile.grown(_EVENT_PLANES, reach) for reach in (self.reach, _EVENT_REACH))
        kept, searched = (within(tile.grown(planes, 0), seen)[0] for planes in (0, SMEAR))
        corner = tile.corner_of(seen)
        tile.make_room()
        raw = FilledPlanes(tile, seen[1:])(seen[0].start, seen[0].stop)
        raw = self.scaling.stabilise(raw, overwrite=True)
        missing = np.isnan(raw[searched, 0])
        fill_in_planes(raw)
        variance, factors = self._noise_map(raw[searched], *corner)
        if missing.any():
            # A blob over a gap's rim holds the same noise twice, and would pass for an event.
            cells = Placed(missing.astype(np.float32), *corner).pyramid(FINEST_CELLS + 1)[-1]
            doubling = 1 + np.minimum(_RIM * blurred(blurred(cells.planes)), 1)
            factors = factors.holding(factors.planes * doubling)
        raw, corner = _cropped_in_place(raw, within(area, seen)), tile.corner_of(area)
        events = [
            search(Placed(np.ascontiguousarray(colour), *corner), searched, kept, factors)
            for colour, search in zip(raw.swapaxes(0, 1), self.searches, strict=True)
        ]
        variance = variance[within((kept,), (searched,))].reshape(-1, *variance.shape[2:])
        return crop(raw, within(wide, area)).copy(), factors.holding(variance), events

    def _noise_map(self, raw: Floats, top: int, left: int) -> tuple[Floats, Placed]:
        """Return the variance of each plane and component, and each plane's local factor of it."""
        components = Placed(to_components(raw).reshape(-1, *raw.shape[2:]), top, left)
        pyramid = [size.planes for size in components.pyramid(FINEST_CELLS + 1)]
        cells = self.mapper(pyramid, top, left)[0]
        factors = cells.variance[:, 0] / self.mapper.from_curves(pyramid, top, left).variance[:, 0]
        return cells.variance, Placed(factors, *cells.corner)


def _cropped_in_place(block: Floats, region: Region) -> Floats:
    """Return a contiguous region in the block's own memory. A copy would be a tile's peak."""
    part = crop(block, region)
    packed = block.reshape(-1)[: part.size].reshape(part.shape)
    for target, plane in zip(packed, part, strict=True):
        target[:] = plane
    return packed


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
        reaches = [*widest_halo([self.window, self.single])[1:]]
        if self.refinement.average:
            reaches.append(self.refinement.average[0].reach)
        reach = max(MARGIN + max(reaches), self.refinement.reach)
        return _EVENT_PLANES, reach, reach

    def __call__(self, block: Array, origin: Position, keep: Region, planes: Planes, /) -> Array:
        result = self.denoised(Tile.of(block, origin, keep, planes))
        result[~np.isfinite(crop(block, keep))] = np.nan
        return result

    def denoised(self, tile: Tile) -> Array:
        """Return the kept region, with its gaps filled."""
        length, (kept, *area) = tile.planes.length, tile.keep
        if length == 1:
            return self.single(tile.planes.read(0, 1), (0, *tile.corner), tile.keep)
        if group_count(length) == 1 and kept != slice(0, length):
            # One mean is compared with the result of all its planes.
            return self.denoised(tile.keeping((slice(0, length), *area)))[kept]
        wide = tile.keeping(tile.grown(0, MARGIN))
        near, evidence = beside(partial(self._near, wide), partial(self.refinement.evidence, tile))
        return self.refinement(near, evidence, tile)

    def _near(self, tile: Tile) -> Array:
        """Return the result of the windows, blended with that of single planes."""
        windows, (kept, *area) = Windows(tile.planes.length, self.step), tile.keep
        filled, singles = FilledPlanes(tile), list[Array]()

        def denoised(denoiser: ChannelDenoiser, start: int, part: slice) -> Array:
            block = filled(start, start + windows.size)
            tile.make_room()
            return denoiser.across_gaps(block, (start, *tile.corner), (part, *area))

        def run(start: int, part: slice) -> Array:
            left = slice(kept.start + len(singles) - start, part.stop)
            if self.single_share and left.start < left.stop:
                singles.extend(denoised(self.single, start, left))
            # A window that reaches into the next tile serves that too.
            whole = partial(denoised, self.window, start, slice(0, windows.size))
            is_inside = part.stop - part.start == windows.size
            return whole() if is_inside else tile.shared((self, start), whole)[part]

        near = windows.blend(kept.start, kept.stop, run)
        for plane, single in zip(near, singles, strict=False):
            plane += self.single_share * (single - plane)
        return near
