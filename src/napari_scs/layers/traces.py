"""The mean of regions along an axis, before and after denoising, and the file of their numbers."""

import csv
import io
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from napari.layers import Image

from napari_scs.atomic import atomic_path
from napari_scs.core.blocks import Array
from napari_scs.io.units import unit_symbol
from napari_scs.io.writers.text import valid
from napari_scs.layers.metadata import described
from napari_scs.masks.regions import Region
from napari_scs.parallel.progress import Progress, part_of
from napari_scs.tiling.axes import Axes, Box, box_shape, overlap, within
from napari_scs.tiling.axis_names import DEPTH_WORDS
from napari_scs.tiling.job import Job, tiles, tiles_touching
from napari_scs.tiling.sources import Source, read

# Regions within one square of this side are denoised together, as they share their surroundings.
_SIDE = 256
# Planes denoised at a time: enough that the halo costs little, and few enough to bound memory.
_RUN_PLANES = 256
_COLOURS = ("red", "green", "blue")


@dataclass(frozen=True)
class Ruler:
    """What lies along the axis of a trace."""

    counts: str
    # Such as "time (s)", and how much of it a step is, if that is known.
    measures: str | None = None
    step: float = 1

    @classmethod
    def of(cls, layer: Image, axis: int) -> "Ruler":
        stored = described(layer)[0]
        letter = stored.axes[axis]
        measures, counts = DEPTH_WORDS.get(letter, ("position", "plane"))
        if not stored.units.get(letter) or not stored.spacing.get(letter):
            return cls(counts)
        unit = unit_symbol(stored.units[letter])
        return cls(counts, f"{measures} ({unit})", stored.spacing[letter])


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    # NaN where the region has no finite pixel.
    before: Array
    after: Array
    # The mean of the pixels' standard errors, if it was asked for.
    error: Array | None = None


def channel_names(layer: Image, axes: Axes) -> list[str]:
    """Return a name for each row of `region_means`: none, if there is only one."""
    named = described(layer)[0].channel_names
    if len(named) != axes.channels or not all(named):
        named = tuple(f"channel {index + 1}" for index in range(axes.channels))
    return [
        " ".join([channel] * (axes.channels > 1) + [colour] * (axes.colour is not None))
        for channel in named
        for colour in _COLOURS[: axes.components]
    ]


def region_means(
    before: Source,
    after: Source | Job,
    axes: Axes,
    regions: Sequence[Region],
    progress: Progress | None = None,
) -> Array:
    """Return means along the depth of ``axes``, as (region, before or after, row, plane).

    There is a row for each colour of each channel. Both means are over the same finite pixels.
    """
    planes = axes.extent[0]
    sums = np.zeros((len(regions), 3, axes.channels, axes.components, planes))
    pieces = [(run, members) for box, members in _groups(axes, regions) for run in _runs(axes, box)]
    for count, (run, members) in enumerate(pieces):
        share = part_of(progress, count, len(pieces))
        restored = after.compute(run, share) if isinstance(after, Job) else read(after, run)
        pair = axes.block(read(before, run)), axes.block(restored)
        for index in members:
            near, inside = _part_in(axes, regions[index], run)
            first, second = (block[..., near[0], near[1]] for block in pair)
            known = inside & np.isfinite(first) & np.isfinite(second)
            totals = [block.sum((2, 3), float, where=known).T for block in (first, second, known)]
            sums[index, :, axes.channel_of(run), :, axes.region(run)[0]] += totals
        if share is not None:
            share(1, 1)
    with np.errstate(invalid="ignore"):
        means = sums[:, :2] / sums[:, 2:]
    return means.reshape(len(regions), 2, axes.channels * axes.components, planes)


def _groups(axes: Axes, regions: Sequence[Region]) -> list[tuple[Box, list[int]]]:
    """Return small boxes of one plane that cover the regions, and which regions each touches."""
    sides = [_SIDE if axis in (axes.y, axes.x) else 1 for axis in range(len(axes.shape))]
    squares: dict[tuple[int, ...], dict[int, Box]] = defaultdict(dict)
    for index, region in enumerate(regions):
        ndim = len(region.box)
        for square in tiles_touching(region.box, sides[:ndim], axes.shape[:ndim]):
            part = overlap(square, region.box)
            if region.mask is None or read(region.mask, part).any():
                squares[tuple(side.start for side in square)][index] = part
    return [(_around([*parts.values()]), [*parts]) for parts in squares.values()]


def _around(boxes: Sequence[Box]) -> Box:
    return tuple(
        slice(min(part.start for part in parts), max(part.stop for part in parts))
        for parts in zip(*boxes, strict=True)
    )


def _runs(axes: Axes, box: Box) -> list[Box]:
    """Draw a box out along the depth, and cut it into runs of one channel with all its colours."""
    through = tuple(
        slice(0, length) if axis in (axes.depth, axes.channel, axes.colour) else box[axis]
        for axis, length in enumerate(axes.shape)
    )
    sizes = {axes.depth: _RUN_PLANES, axes.channel: 1}
    return tiles(through, [sizes.get(axis, size) for axis, size in enumerate(box_shape(through))])


def _part_in(axes: Axes, region: Region, run: Box) -> tuple[Box, Array]:
    """Return the rows and columns of a run that a region spans, and its pixels among them."""
    plane = axes.y, axes.x
    spanned, whole = (tuple(box[axis] for axis in plane) for box in (region.box, run))
    shared = overlap(spanned, whole)
    if region.mask is None:
        return within(shared, whole), np.ones(box_shape(shared), bool)
    box = tuple(dict(zip(plane, shared, strict=True)).get(a, p) for a, p in enumerate(region.box))
    return within(shared, whole), read(region.mask, box).reshape(box_shape(shared))


def write_csv(path: Path, ruler: Ruler, traces: Sequence[Trace]) -> None:
    """Write a row for each plane. A missing value is an empty cell."""
    steps = np.arange(len(traces[0].before))
    columns: list[tuple[str, Array]] = [(ruler.counts, steps)]
    columns += [(ruler.measures, steps * ruler.step)] if ruler.measures else []
    for trace in traces:
        columns += [(f"{trace.name} before", trace.before), (f"{trace.name} after", trace.after)]
        columns += [] if trace.error is None else [(f"{trace.name} error", trace.error)]
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(valid(name) for name, _ in columns)
    for row in zip(*(values for _, values in columns), strict=True):
        table.writerow("" if np.isnan(value) else f"{value:.10g}" for value in row)
    # Spreadsheets take a file for UTF-8 only if it starts with a mark, which scripts trip over.
    encoding = "ascii" if text.getvalue().isascii() else "utf-8-sig"
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.getvalue().encode(encoding))
