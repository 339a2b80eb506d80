"""Giving back what denoising took from brief changes.

Shrinkage keeps only about half of a change that is six noise deviations high, and smears the rest
over the planes around, though the change is plain to anyone who plots it. So under an event the
result gets the mean of the raw plane, and just before and after it that of the quiet planes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.denoising.series.blobs import EXTENT, Blobs, BlobTable, draw, traces
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import FINEST_CELLS
from napari_scs.parallel.threads import parallel_map, shares
from napari_scs.series.scales import Placed

# A place counts as changed wherever a blob has a quarter of its height.
_COVERED = 4


@dataclass(frozen=True)
class Events(BlobTable):
    """Blobs in the image's pixels: on events, and in the quiet planes beside them."""

    # Whether the raw plane's mean holds under the blob, or else the level that the trace rests at.
    is_raw: Array
    rests: Array
    # For an event of a single plane: 1 if it brightens, and -1 if it darkens. Otherwise 0.
    flashes: Array
    # From 0 to 1.
    certainty: Array

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        blobs, *columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(
            Blobs(*map(np.concatenate, zip(*blobs, strict=True))), *map(np.concatenate, columns)
        )

    def lacking(self, result: Placed, raw: Floats, curve: VarianceCurve) -> Floats:
        """Return what to add to a result, given the raw planes under it."""

        def in_planes(part: slice) -> Floats:
            return self._of(part)._lacking(result.holding(result.planes[part]), raw[part], curve)

        return np.concatenate(parallel_map(in_planes, shares(slice(0, len(raw)))))

    def _of(self, planes: slice) -> "Events":
        part = self.only((self.blobs.plane >= planes.start) & (self.blobs.plane < planes.stop))
        return replace(part, blobs=part.blobs._replace(plane=part.blobs.plane - planes.start))

    def _lacking(self, result: Placed, raw: Floats, curve: VarianceCurve) -> Floats:
        planes = result.planes
        blobs, inside = self._placed(result, 1)
        certainty, is_raw = self.certainty[inside], self.is_raw[inside]

        def means(values: Floats) -> Floats:
            return traces(values, blobs, 0)[0][:, 0]

        def drawn(heights: Array) -> Floats:
            canvas = np.zeros_like(planes)
            draw(canvas, blobs, heights)
            return canvas

        # A stain's change goes with its brightness, as its noise does: this keeps a cell's outline.
        stain = drawn(certainty)
        under = stain > 0
        stain[under] = curve(planes[under]) + 0.01 * curve.gain**2 + 1e-9
        totals = np.maximum(means(stain), 1e-30)
        lack = np.where(
            is_raw, means((raw - planes) * stain) / totals, self.rests[inside] - means(planes)
        )
        # Blobs that overlap are all in this, and so share what is lacking.
        cover = drawn(certainty) * stain
        room = np.where(is_raw, means(cover * stain) / totals, means(cover))
        return drawn(certainty**2 * lack / np.maximum(room, 1e-30)) * stain

    def cover(self, cells: Placed, widest: float) -> None:
        """Add 1 or more to the cells under an event, or under a quiet blob up to some width."""
        blobs, inside = self._placed(cells, 1 << FINEST_CELLS)
        counted = self.is_raw | (self.blobs.width <= widest)
        draw(cells.planes, blobs, (_COVERED * self.certainty * counted)[inside])

    def _placed(self, area: Placed, side: int) -> tuple[Blobs, Array]:
        """Return the blobs that touch an area with pixels of some side, and which they are."""
        plane, y, x, widths = self.blobs
        y, x = (y + 0.5) / side - 0.5 - area.top, (x + 0.5) / side - 0.5 - area.left
        widths = np.maximum(widths / side, 0.5)
        _, height, width = area.planes.shape
        beyond = np.max([-y, -x, y - height + 1, x - width + 1], axis=0)
        inside = beyond < EXTENT * widths - 0.01
        return Blobs(plane, y, x, widths).only(inside), inside
