"""Running a cascade over a block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_scs.core.blocks import Autocovariance, Floats, Position, Region
from napari_scs.core.cascade import Cascade, PassLayout
from napari_scs.core.patches import PatchGrid, sum_bands
from napari_scs.core.pyramid import double, halve
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.denoising.context.kernels import TunedPass, run_rows
from napari_scs.denoising.context.tuning import pass_covariance, tune

_UNWANTED = np.empty((0, 0, 0), np.float32)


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

    def cut(self, planes: Floats, held: "_Box") -> Floats:
        """Return this box's part of planes that cover the box ``held``."""
        rows = slice(self.top - held.top, self.bottom - held.top)
        return planes[..., rows, self.left - held.left : self.right - held.left]


@dataclass(frozen=True, eq=False)
class ContextDenoiser:
    """Context shrinkage of the components of one plane, or of one window of planes."""

    cascade: Cascade
    # By pass, then by component.
    tuned: tuple[tuple[TunedPass, ...], ...]

    @classmethod
    def for_noise(cls, cascade: Cascade, noises: Sequence[Autocovariance]) -> "ContextDenoiser":
        tuned = tuple(
            tuple(tune(layout, weights, pass_covariance(layout, noise)).tuned for noise in noises)
            for layout, weights in zip(cascade.layouts, cascade.weights, strict=True)
        )
        return cls(cascade, tuned)

    @property
    def halo(self) -> Position:
        layouts = self.cascade.layouts
        resampling = 4 * (2 ** layouts[0].level - 1)
        reach = resampling + sum(layout.reach << layout.level for layout in layouts)
        return 0, reach, reach

    def __call__(self, block: Floats, origin: Position, keep: Region, /) -> Floats:
        """Denoise all planes of the block together, through their DCT across depth."""
        depth, components, height, width = block.shape
        _, top, left = origin
        planes, rows, columns = keep
        to_spectrum = dct_matrix(depth)
        layouts = self.cascade.layouts

        extents = [_Box(top, left, top + height, left + width)]
        pyramid = [np.ascontiguousarray(block).reshape(-1, height, width)]
        for _ in range(layouts[0].level):
            pyramid.append(halve(pyramid[-1], *extents[-1][:2]))
            extents.append(extents[-1].halved())
        wanted = _Box(top + rows.start, left + columns.start, top + rows.stop, left + columns.stop)
        boxes = _needed_boxes(layouts, extents, wanted)

        level, held = layouts[0].level, boxes[0]
        removed = np.zeros((depth, components, *held.shape), np.float32)
        for index, (layout, box) in enumerate(zip(layouts, boxes, strict=True)):
            if layout.level < level:
                corner = box.top - 2 * held.top, box.left - 2 * held.left
                removed = double(removed.reshape(-1, *held.shape), *corner, *box.shape)
                removed = removed.reshape(depth, components, *box.shape)
            else:
                removed = box.cut(removed, held)
            level, held = layout.level, box
            noisy = box.cut(pyramid[level], extents[level]).reshape(removed.shape)
            if depth == 1 or layout.per_plane:
                removed = removed + self._change(index, noisy, removed, box)
            else:
                spectra = across(to_spectrum, noisy), across(to_spectrum, removed)
                removed = removed + across(to_spectrum.T, self._change(index, *spectra, box))
        return wanted.cut(block[planes], extents[0]) - wanted.cut(removed[planes], held)

    def _change(self, index: int, noisy: Floats, removed: Floats, box: _Box) -> Floats:
        """Return what one pass takes from the estimate."""
        layout, guide = self.cascade.layouts[index], self.cascade.weights[index]["guide"]
        corner = box.top + layout.shift[0], box.left + layout.shift[1]
        grid = PatchGrid.covering(box.shape, layout.size, layout.stride, corner)
        depth, components = noisy.shape[:2]
        if not self.cascade.guided_by_depth:
            groups = [[(z, c) for c in range(components)] for z in range(depth)]
        elif layout.per_plane:
            groups = [[(z, c)] for c in range(components) for z in range(depth)]
        else:
            groups = [[(z, c) for z in range(depth)] for c in range(components)]

        change = np.empty(noisy.shape, np.float32)

        def run(plane: tuple[int, int], guidance: Floats, contexts: Floats) -> None:
            padded = grid.pad(noisy[plane]), grid.pad(removed[plane])
            arguments = self.tuned[index][plane[1]], *padded, grid.size, grid.stride
            change[plane] = sum_bands(grid, partial(run_rows, *arguments, guidance, contexts))

        for leader, *followers in groups:
            if not followers:
                run(leader, _UNWANTED, _UNWANTED)
                continue
            contexts = np.empty((grid.rows, grid.columns, layout.hidden), np.float32)
            run(leader, _UNWANTED, contexts)
            guidance = contexts @ guide
            for follower in followers:
                run(follower, guidance, _UNWANTED)
        return change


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
