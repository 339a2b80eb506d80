"""Running a denoiser along the motion of a series, and on each of its scenes apart."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from napari_scs.core.blocks import Array, Position, Region
from napari_scs.denoising.channel import BlockDenoiser, Planes
from napari_scs.denoising.series.denoiser import SeriesDenoiser
from napari_scs.denoising.series.tile import Tile
from napari_scs.denoising.series.volume import VolumeDenoiser
from napari_scs.parallel.threads import run_each, thread_count
from napari_scs.series.alignment import SLOPE_REACH, Alignment
from napari_scs.series.frames import Frames
from napari_scs.series.fringes import Fringes
from napari_scs.series.motion import Motion
from napari_scs.tiling.axes import box_shape, grown, overlap, placed, within
from napari_scs.tiling.cache import ArrayCache

# A long series is aligned in segments of this many planes, each with a margin on either side.
_SEGMENT, _MARGIN = 64, 16
# The slopes of the scene come from the mean of about this many planes.
_SLOPE_PLANES = 16
# A tile draws on up to this many windows of long averages.
_AVERAGES = 4
# Each stage reads the planes again. Those of a tile with its halo are kept, up to this many pixels.
_KEPT_PIXELS = 640**2
# Tiles of a segment share their long averages if they cover the same area. They take that of the
# whole segment, unless it is more than this many times their own.
_WORTH_SHARING = 1.3


@dataclass(frozen=True, eq=False)
class Following:
    denoiser: BlockDenoiser
    # Whether shifts are followed, and local motion too.
    align: bool
    stretch: bool
    # As in `Alignment`.
    period: int = 1
    # How many planes of a second depth axis the frames hold, as further components.
    layers: int = 1
    # Whether the planes have fringes that shift.
    fringes: bool = False
    # How many windows of planes reach across the boundary between two tiles.
    straddling: int = 1
    # Each holds enough for the tiles in work. More would make memory grow with the length.
    motions: ArrayCache = field(default_factory=lambda: ArrayCache(64))
    _slopes: ArrayCache = field(default_factory=lambda: ArrayCache(8), init=False)
    _planes: ArrayCache = field(default_factory=lambda: ArrayCache(24), init=False)
    _fringes: ArrayCache = field(default_factory=ArrayCache, init=False)

    @cached_property
    def _shared(self) -> ArrayCache:
        return ArrayCache((_AVERAGES + 2 * self.straddling) * self.layers * thread_count())

    def for_other_pixels(self) -> "Following":
        """Return a copy that shares no cache but that of the motion."""
        return replace(self)

    def __call__(self, frames: Frames, guide: Frames, wanted: Region) -> Array:
        """Return a region of the result. The motion is that of ``guide``: usually the frames."""
        if not self.fringes:
            return self._by_segment(frames, guide, wanted)
        fringes, rest = Fringes(frames, self._fringes), Fringes(guide, self._fringes).rest
        return self._by_segment(fringes.rest, rest, wanted) + fringes(wanted)

    def _by_segment(self, frames: Frames, guide: Frames, wanted: Region) -> Array:
        if not self.denoiser.halo[0]:
            return self._denoised(frames, wanted, self.denoiser.halo)
        parts = []
        for segment, span in _segments(frames.extent[0], wanted[0]):
            region = *overlap(wanted[:1], (segment,)), *wanted[1:]
            motion = Motion.of(
                guide.part(span), self.motions, align=self.align, stretch=self.stretch
            ).rigid_if_possible()
            if motion.is_still and not motion.subseries.any():
                parts.append(self._denoised(frames, region, self.denoiser.halo))
            else:
                inner, kept = within((segment, region[0]), (span, span))
                parts.append(self._followed(frames.part(span), motion, inner, kept, wanted[1:]))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _followed(
        self, frames: Frames, motion: Motion, segment: slice, kept: slice, area: Region
    ) -> Array:
        results: dict[int, Array] = {}
        for first in np.unique(motion.subseries[kept]):
            planes = np.flatnonzero(motion.subseries == first)
            inner, wanted = (
                slice(*np.searchsorted(planes, (part.start, part.stop)).tolist())
                for part in (segment, kept)
            )
            if len(planes) == 1:
                alone = frames.part(slice(int(first), int(first) + 1))
                found = self._denoised(alone, (slice(0, 1), *area), self.denoiser.halo)
            else:
                alignment = replace(motion.alignment(planes, self.period), frames=frames)
                found = self._aligned(alignment, inner, wanted, area)
            results.update(zip(planes[wanted], found, strict=True))
        return np.array([results[plane] for plane in range(kept.start, kept.stop)])

    def _aligned(self, alignment: Alignment, segment: slice, kept: slice, area: Region) -> Array:
        """Denoise the planes of one subseries on their canvas, and put them back."""
        count = len(alignment.planes)
        canvas = alignment.canvas(segment)
        needed, shared = (overlap(alignment.footprint(at, area), canvas) for at in (kept, segment))
        if np.prod(box_shape(shared)) < _WORTH_SHARING * np.prod(box_shape(needed)):
            needed = shared
        depth, reach, _ = self.denoiser.halo
        halo = depth, reach + SLOPE_REACH * self.period, reach + SLOPE_REACH * self.period
        height, width = box_shape(canvas)
        extent, region = (count, height, width), (kept, *within(needed, canvas))
        held = placed(grown(region, halo, extent)[1:], canvas)
        key = alignment.frames.key, int(alignment.planes[0])
        groups = max(round(count / _SLOPE_PLANES), 1)
        edges = [count * group // groups for group in range(groups + 1)]

        def by_group(planes: slice) -> Iterator[tuple[slice, Array]]:
            for group in map(slice, edges, edges[1:]):
                [part] = overlap((planes,), (group,))
                if part.stop > part.start:
                    name = key, group.start, *((side.start, side.stop) for side in held)
                    compute = partial(alignment.slopes, group, held)
                    yield part, self._slopes.get_or_compute(name, compute)

        def read(box: Region) -> Array:
            part = placed(box[1:], canvas)
            parts = [
                alignment.gathered(planes, part, slopes[:, :, *within(part, held)])
                for planes, slopes in by_group(box[0])
            ]
            return np.concatenate(parts)

        result = self._denoised(Frames(read, extent, key), region, halo)
        rows, columns = within(needed, held)
        by_plane = [
            slopes[..., rows, columns]
            for part, slopes in by_group(kept)
            for _ in range(part.start, part.stop)
        ]

        def put_back(at: int) -> Array:
            return alignment.put_back(kept.start + at, result[at], needed, by_plane[at], area)

        return np.array(run_each(put_back, range(len(by_plane))))

    def _denoised(self, frames: Frames, region: Region, halo: Position) -> Array:
        held, layers = grown(region, halo, frames.extent), self.layers
        if self.denoiser.halo[0] and layers == 1 and np.prod(box_shape(held[1:])) < _KEPT_PIXELS:
            frames = frames.remembered(held[1:], self._planes)

        def read(first: int, end: int) -> Array:
            block = frames.read((slice(first, end), *held[1:]))
            return block.reshape(len(block) * layers, -1, *block.shape[2:])

        key = frames.key, *((part.start, part.stop) for part in held[1:])
        planes = Planes(read, key, frames.extent[0], self._shared)
        kept, area = region[0], within(region, held)[1:]
        corner = held[1].start, held[2].start
        if isinstance(self.denoiser, SeriesDenoiser | VolumeDenoiser):
            # These need no block, and the kept planes with their halo are a large one.
            height, width = box_shape(held[1:])
            result = self.denoiser.denoised(Tile(planes, corner, (height, width), (kept, *area)))
            result[~np.isfinite(frames.read(region)).reshape(result.shape)] = np.nan
        else:
            block = read(kept.start, kept.stop)
            keep = slice(0, len(block)), *area
            result = self.denoiser(block, (kept.start, *corner), keep, planes)
        return result.reshape(len(result) // layers, -1, *result.shape[2:])


def _segments(length: int, wanted: slice) -> Iterator[tuple[slice, slice]]:
    """Yield each segment that holds wanted planes, without its margins and with them."""
    count = 1 if length <= _SEGMENT + 2 * _MARGIN else round(length / _SEGMENT)
    first, last = (min(at // _SEGMENT, count - 1) for at in (wanted.start, wanted.stop - 1))
    for index in range(first, last + 1):
        start, stop = index * _SEGMENT, length if index == count - 1 else (index + 1) * _SEGMENT
        yield slice(start, stop), slice(max(start - _MARGIN, 0), min(stop + _MARGIN, length))
