"""Running a cascade over a block."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from napari_scs.core.blocks import Array, Autocovariance, Floats, Mask, Position, Region
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.core.pooling import pooled
from napari_scs.core.pyramid import double, halve
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.core.vectors import in_lanes
from napari_scs.denoising.context.grids import PlacedGrid
from napari_scs.denoising.context.kernels import Links, PackedPass, run_rows
from napari_scs.denoising.context.lines import Part
from napari_scs.denoising.context.patch_noise import cells_for, even_noise, patch_noise
from napari_scs.denoising.context.tuning import PassNoise, tune
from napari_scs.noise.map import FINEST_CELLS, Cells, NoiseMapper
from napari_scs.parallel.threads import batched, helping_threads, run_all

_UNWANTED = np.empty((0, 0, 0), np.float32)
_Task: TypeAlias = Callable[[], None]
# (depth, component)
_Plane: TypeAlias = tuple[int, int]
# Planes run together until their hidden layers have this many values. Each then has two layers.
_BATCH_VALUES = 1 << 21


class _Box(NamedTuple):
    """A rectangle in the image's coordinates at some level of the pyramid."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def halved(self) -> "_Box":
        return _Box(self.top // 2, self.left // 2, -(-self.bottom // 2), -(-self.right // 2))

    def grown(self, margin: int, limit: "_Box") -> "_Box":
        return _Box(
            max(self.top - margin, limit.top),
            max(self.left - margin, limit.left),
            min(self.bottom + margin, limit.bottom),
            min(self.right + margin, limit.right),
        )

    def cut(self, planes: Array, held: "_Box") -> Array:
        """Return this box's part of planes that cover the box ``held``."""
        rows = slice(self.top - held.top, self.bottom - held.top)
        return planes[..., rows, self.left - held.left : self.right - held.left]


class _Planes(NamedTuple):
    """A contiguous block, and the box that it covers."""

    values: Floats
    box: _Box

    def part(self, plane: _Plane, box: _Box) -> Part:
        return Part(self.values[plane], box.top - self.box.top, box.left - self.box.left)

    def across(self, matrix: Array) -> "_Planes":
        return _Planes(across(matrix, self.values), self.box)

    def doubled(self, box: _Box) -> "_Planes":
        corner = box.top - 2 * self.box.top, box.left - 2 * self.box.left
        fine = double(self.values.reshape(-1, *self.box.shape), *corner, *box.shape)
        return _Planes(fine.reshape(*self.values.shape[:2], *box.shape), box)


class _HiddenLayers:
    """What each pass hands to the next: its last hidden layer, for each plane of the block."""

    def __init__(self) -> None:
        self.grid: PlacedGrid | None = None
        self.by_plane: dict[_Plane, Floats] = {}
        # Fresh arrays would be slow to fault in.
        self._spare: list[Floats] = []

    def room(self, shape: tuple[int, ...]) -> Floats:
        size = math.prod(shape)
        self._spare = [array for array in self._spare if len(array) >= size]
        array = self._spare.pop() if self._spare else np.empty(size, np.float32)
        return array[:size].reshape(shape)

    def put(self, plane: _Plane, layer: Floats) -> None:
        """Replace a plane's layer, whose room then serves another."""
        if (old := self.by_plane.get(plane, _UNWANTED)).size:
            self._spare.append(cast(Floats, old.base))
        self.by_plane[plane] = layer


@dataclass(frozen=True, eq=False)
class ContextDenoiser:
    """Context shrinkage of the components of one plane, or of one window of planes."""

    cascade: Cascade
    # By pass, then by plane of the DCT across depth (or one for all), then by component.
    # Components that skip a pass are left out.
    tuned: tuple[tuple[tuple[PackedPass, ...], ...], ...]
    # Without one, the noise is the same everywhere.
    mapper: NoiseMapper | None

    @classmethod
    def for_noise(
        cls,
        cascade: Cascade,
        noises: Sequence[Autocovariance],
        mapper: NoiseMapper | None = None,
        across_depth: Sequence[Sequence[Autocovariance]] = (),
    ) -> "ContextDenoiser":
        """``across_depth`` is the noise of each plane of the DCT, if planes share their noise."""
        estimated = mapper is not None and mapper.drift is not None
        planes = [
            PassNoise.of(cascade.layouts, spectra, estimated) for spectra in (noises, *across_depth)
        ]
        tuned = []
        for index, (layout, alone, *mixed) in enumerate(zip(cascade.layouts, *planes, strict=True)):
            met = mixed if mixed and not layout.per_plane else [alone]
            weights = cascade.by_component(index, len(noises))
            tunings = (map(partial(tune, layout), weights, noise.split()) for noise in met)
            tuned.append(
                tuple(tuple(tuning.tuned.packed() for tuning in plane) for plane in tunings)
            )
        return cls(cascade, tuple(tuned), mapper)

    @property
    def halo(self) -> Position:
        layouts = self.cascade.layouts
        resampling = 4 * (2 ** layouts[0].level - 1)
        reach = resampling + sum(layout.reach << layout.level for layout in layouts)
        if self.mapper is not None:
            # The map is read at the centres of the patches.
            reach += max(self.mapper.reach - (layouts[0].size << layouts[0].level) // 2, 0)
        return 0, reach, reach

    def __call__(
        self,
        block: Floats,
        origin: Position,
        keep: Region,
        /,
        missing: Mask | None = None,
        noise_map: Sequence[Cells] = (),
    ) -> Floats:
        """Denoise all planes of the block together, through their DCT across depth.

        With ``missing``, no other pixel is changed. ``noise_map`` saves mapping the block again.
        """
        depth, components, height, width = block.shape
        _, top, left = origin
        planes, rows, columns = keep
        to_spectrum = dct_matrix(depth)
        layouts = self.cascade.layouts

        extents = [_Box(top, left, top + height, left + width)]
        pyramid = [np.require(block, np.float32, ["C", "W"]).reshape(-1, height, width)]
        for _ in range(max(layouts[0].level, FINEST_CELLS if self.mapper else 0)):
            pyramid.append(halve(pyramid[-1], *extents[-1][:2]))
            extents.append(extents[-1].halved())
        wanted = _Box(top + rows.start, left + columns.start, top + rows.stop, left + columns.stop)
        boxes = _needed_boxes(layouts, extents, wanted)
        if self.mapper and not noise_map:
            noise_map = self.mapper(pyramid, top, left)

        @lru_cache(maxsize=1)
        def inputs(level: int, *, mixed: bool) -> tuple[_Planes, Cells | None]:
            extent = extents[level]
            noisy = _Planes(pyramid[level].reshape(depth, components, *extent.shape), extent)
            cells = cells_for(level, noise_map) if noise_map else None
            if mixed:
                box = next(b for b, at in zip(boxes, layouts, strict=True) if at.level == level)
                noisy = _Planes(box.cut(*noisy), box)
                return noisy.across(to_spectrum), cells.mixed(to_spectrum) if cells else None
            return noisy, cells

        level, in_spectrum, hidden = layouts[0].level, False, _HiddenLayers()
        removed = _Planes(np.zeros((depth, components, *boxes[0].shape), np.float32), boxes[0])
        for index, (layout, box) in enumerate(zip(layouts, boxes, strict=True)):
            mixed = depth > 1 and not layout.per_plane
            if mixed != in_spectrum:
                removed = removed.across(to_spectrum if mixed else to_spectrum.T)
            if layout.level < level:
                removed = removed.doubled(box)
                del pyramid[level:]
            level, in_spectrum = layout.level, mixed
            # Once no pass mixes the planes any more, only those that are kept matter.
            apart = all(later.per_plane for later in layouts[index:])
            needed = range(depth)[planes if apart else slice(None)]
            noisy, cells = inputs(level, mixed=mixed)
            removed = self._run_pass(index, noisy, cells, removed, box, needed, hidden)
            if missing is not None and not level:
                if in_spectrum:
                    removed, in_spectrum = removed.across(to_spectrum.T), False
                removed.values[:] *= box.cut(missing, extents[0])
        del hidden
        if in_spectrum:
            removed = removed.across(to_spectrum.T)
        return wanted.cut(block[planes], extents[0]) - wanted.cut(*removed)[planes]

    def _run_pass(
        self,
        index: int,
        noisy: _Planes,
        cells: Cells | None,
        removed: _Planes,
        box: _Box,
        needed: range,
        hidden: _HiddenLayers,
    ) -> _Planes:
        """Return what is removed from a box after one pass."""
        layouts, (depth, components) = self.cascade.layouts, noisy.values.shape[:2]
        layout, tuned = layouts[index], self.tuned[index]
        planes = depth, min(components, len(tuned[0]))
        placed = PlacedGrid.of(layout, box.shape, box.top, box.left)
        grid, columns = placed.grid, in_lanes(placed.grid.columns)
        layer_shape = grid.rows, layout.hidden, columns
        handed_on = index + 1 < len(layouts) and layouts[index + 1].carried
        heirs = min(components, len(self.tuned[index + 1][0])) if handed_on else 0
        result = np.empty((depth, components, *box.shape), np.float32)
        for z, component in np.ndindex(depth, components):
            if z not in needed or component >= planes[1]:
                result[z, component] = box.cut(*removed)[z, component]
        nearest, bands = placed.nearest_in(hidden.grid or placed, columns), grid.bands(helped=True)
        hidden.grid = placed

        def in_bands(plane: _Plane, *layers: Floats) -> list[_Task]:
            links = Links(hidden.by_plane.get(plane, _UNWANTED), *nearest, *layers)
            local = patch_noise(cells, plane, placed, columns) if cells else even_noise(columns)
            weights = tuned[plane[0] % len(tuned)][plane[1]]
            arguments = weights, grid, noisy.part(plane, box), removed.part(plane, box), links
            return [partial(run_rows, *arguments, local, *band, result[plane]) for band in bands]

        def run(batch: list[tuple[_Plane, Floats, Floats]]) -> None:
            handed = {p: hidden.room(layer_shape) if p[1] < heirs else _UNWANTED for p, *_ in batch}
            run_all([task for p, *guides in batch for task in in_bands(p, *guides, handed[p])])
            for plane, layer in handed.items():
                if layout.pooled:
                    units = layer[:, : layout.pooled, : grid.columns].swapaxes(0, 1)
                    units[:] = pooled(units)
                hidden.put(plane, layer)

        leading, following = [], []
        for leader, *followers in self._groups(layout, needed, planes[1]):
            guidance = np.empty(layer_shape, np.float32) if followers else _UNWANTED
            leading.append((leader, _UNWANTED, guidance))
            following += [(follower, guidance, _UNWANTED) for follower in followers]
        size = max(_BATCH_VALUES // math.prod(layer_shape), helping_threads())
        for batch in *batched(leading, size), *batched(following, size):
            run(batch)
        return _Planes(result, box)

    def _groups(self, layout: PassLayout, depths: range, components: int) -> list[list[_Plane]]:
        """Group the planes of a block, each group with the one that guides the others first."""
        if not self.cascade.guided_by_depth:
            return [[(z, c) for c in range(components)] for z in depths]
        if layout.per_plane:
            return [[(z, c)] for c in range(components) for z in depths]
        return [[(z, c) for z in depths] for c in range(components)]


def _needed_boxes(layouts: Sequence[PassLayout], extents: list[_Box], wanted: _Box) -> list[_Box]:
    """Return the region each pass has to run on: the halo is shed as the cascade goes."""
    boxes: list[_Box] = []
    box, level = wanted, 0
    for layout in reversed(layouts):
        if layout.level > level:
            level = layout.level
            box = box.halved().grown(1, extents[level])
        box = box.grown(layout.reach, extents[level])
        boxes.insert(0, box)
    return boxes
