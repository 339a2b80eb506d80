"""Inpainting as an operation on tiles."""

from dataclasses import dataclass, field

import numpy as np

from napari_scs.core.blocks import Array, Position, Region, crop, store
from napari_scs.inpainting.cells import DEPTH_MARGIN, Solver, widest_margin
from napari_scs.inpainting.grain import dither, grain
from napari_scs.inpainting.peaks import PEAK_REACH, peaks
from napari_scs.inpainting.plain import PlainFill
from napari_scs.inpainting.texture.across_channels import Texture
from napari_scs.noise.model import NoiseModel
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Axes, Box, overlap, within
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.job import Job
from napari_scs.tiling.masks import Scan
from napari_scs.tiling.sources import Source, read


@dataclass(frozen=True, eq=False)
class Inpainting:
    # Only a wide hole or a saturated spot makes it read more than the window it is given.
    source: Source
    axes: Axes
    mask: Source | None
    solver: Solver
    grain: NoiseModel | None = None
    texture: Texture | None = None
    saturated: bool = False
    # Fills the opacity of RGBA. It is taken where a hole was erased, which would hide the fill.
    alpha: "Inpainting | None" = None
    # What planning has seen of the missing pixels, so that no tile is searched twice.
    scan: Scan | None = None
    cache: ArrayCache = field(default_factory=ArrayCache)

    @property
    def halo(self) -> Position:
        return DEPTH_MARGIN, widest_margin(self.solver), widest_margin(self.solver)

    def plain(self, at_hand: tuple[Box, Array] | None = None) -> PlainFill:
        return PlainFill(self.source, self.axes, self.mask, self.solver, self.cache, at_hand)

    def __call__(self, window: Array, held: Box, wanted: Box, result: Array, /) -> None:
        result[...] = window[within(wanted, held)]
        if self.scan is not None and self.scan.found_empty(wanted):
            return
        plain, region = self.plain((held, window)), self.axes.region(wanted)
        target, missing = self.axes.block(result), plain.missing(wanted)
        if not missing.any():
            return
        cells = [
            cell
            for cell in plain.level(wanted).cells_in(region)
            if crop(missing, within(overlap(cell, region), region)).any()
        ]

        def part_of(cell: Region) -> Box:
            return self.axes.with_region(wanted, overlap(cell, region))

        def plain_fill(cell: Region) -> Array:
            if self.texture is not None:
                return plain.filled(part_of(cell))
            shared = overlap(cell, region)
            return crop(plain.level(wanted).fill(cell, shared), within(shared, cell))

        # Texture comes after, so that the cells under it are spread over the threads.
        fills = parallel_map(plain_fill, cells)
        detail = None if self.texture is None else self.texture.detail(plain, wanted)

        def finish(index: int) -> None:
            cell, values = cells[index], fills[index]
            inside = within(overlap(cell, region), region)
            added = 0 if detail is None else crop(detail, inside)
            values = values + added
            if self.saturated:
                values = self._with_peaks(values, plain, part_of(cell), cell)
            if self.grain is not None:
                # Copied texture brings its own noise.
                values = values + self._grain(values, part_of(cell), cell) * (added == 0)
            self._write(values, crop(missing, inside), crop(target, inside), part_of(cell))

        parallel_map(finish, range(len(cells)))
        if self.alpha is not None:
            self.alpha.fill_erased((*wanted[:-1], slice(0, 1)), result[..., 3:])

    def fill_erased(self, box: Box, opacity: Array) -> None:
        assert self.mask is not None
        if (erased := read(self.mask, box) & (opacity == 0)).any():
            opacity[erased] = Job(self.source, self.axes, self, opacity.dtype).compute(box)[erased]

    def _with_peaks(self, values: Array, plain: PlainFill, part: Box, cell: Region) -> Array:
        axes, region = self.axes, self.axes.region(part)
        whole = axes.with_region(part, (region[0], *cell[1:]))
        around = axes.grown(whole, (0, PEAK_REACH, PEAK_REACH))
        block, area = plain.holed(around), within(cell, axes.region(around))[1:]
        tops = np.array([[peaks(plane, area) for plane in colours] for colours in block])
        tops = tops[:, :, *within(region, cell)[1:]]
        return np.where(np.isnan(tops), values, tops)

    def _grain(self, values: Array, part: Box, cell: Region) -> Array:
        assert self.grain is not None
        noise = self.grain.channels[self.axes.channel_of(part)]
        return grain(values, noise, self.axes.place(part), cell, self.axes.region(part))

    def _write(self, values: Array, holes: Array, target: Array, part: Box) -> None:
        if target.dtype.kind in "iu":
            values = values + dither(self.axes.region(part))
        filled, recorded = np.empty(holes.sum(), target.dtype), target[holes]
        store(values[holes], filled)
        if self.saturated:
            np.maximum(filled, recorded, out=filled, where=np.isfinite(recorded))
        target[holes] = filled
