"""Texture for any box of a plane. Each hole is filled whole and once, so tiling cannot show."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Mask
from napari_scs.inpainting.cells import CELL
from napari_scs.inpainting.texture.holes import Cached, Site, WideHoles, ends, meet, padded
from napari_scs.inpainting.texture.kernels import PATCH
from napari_scs.inpainting.texture.planes import patch_sums
from napari_scs.inpainting.texture.search import Effort
from napari_scs.inpainting.texture.synthesis import Window, synthesise
from napari_scs.parallel.threads import parallel_map
from napari_scs.tiling.axes import Box, box_shape, full_box, overlap, placed, within
from napari_scs.tiling.masks import bounds

# Patches come from as far around a hole as it is wide, within these bounds.
_NEAREST, _FURTHEST = 64, 256
# Surroundings with fewer patches than this share of the hole's pixels would repeat visibly.
_ENOUGH_SHARE, _ALWAYS_ENOUGH = 0.125, 128**2
# In pixels: how much around a distant donor cell is copied from as well.
_AROUND = 384


@dataclass(frozen=True, eq=False)
class Texturing:
    """One plane with all its channels, read by boxes of ``(rows, columns)``."""

    name: str
    shape: tuple[int, ...]
    # Where any channel is missing.
    missing: Callable[[Box], Mask]
    # Every channel, with the plain fill in its holes.
    plain: Callable[[Box], Array]
    # Where the user wants texture taken from, if anywhere.
    region: Callable[[Box], Mask] | None
    effort: Effort
    seed: int
    cached: Cached

    @cached_property
    def holes(self) -> WideHoles:
        return WideHoles(self.missing, self.shape, self.cached)

    def detail(self, box: Box, channels: slice) -> Array | None:
        """Return what to add to some channels of the plain fill, or ``None`` if nothing."""
        if not self.holes.wide(box).any():
            return None
        sites = self.holes.sites(box)
        details = parallel_map(
            lambda site: self.cached(("detail", site.key), partial(self._detail_of, site)), sites
        )
        result = np.zeros((*box_shape((channels,)), *box_shape(box)), details[0].dtype)
        for site, detail in zip(sites, details, strict=True):
            shared = overlap(site.box, box)
            result[:, *within(shared, box)] += detail[channels, *within(shared, site.box)]
        return result

    def changed_since(self, before: "Texturing", changes: list[Box]) -> list[Box]:
        """Return the boxes of the sites whose texture can differ, if pixels in some boxes do."""
        old = {site.key: site for site in before.holes.sites(full_box(self.shape))}

        def differs(site: Site) -> bool:
            if site.key not in old or not np.array_equal(site.blocks, old[site.key].blocks):
                return True
            windows = self._layout(site)[2:]
            if windows != before._layout(old[site.key])[2:]:
                return True
            return any(
                any(meet(window, change) for change in changes)
                or not np.array_equal(self._allowed(window), before._allowed(window))
                for window in filter(None, windows)
            )

        return [site.box for site in self.holes.sites(full_box(self.shape)) if differs(site)]

    def _layout(self, site: Site) -> tuple[Mask, float, Box, Box | None]:
        """Return a site's pixels, its depth, the box to match in and the box to copy from."""
        hole = self.holes.wide(site.box) & site.pixels()
        depth = float(ndimage.distance_transform_edt(np.pad(hole, 1)).max())
        tight, margin = placed(bounds(hole), site.box), int(np.clip(2 * depth, _NEAREST, _FURTHEST))
        around, near = (padded(tight, width, self.shape) for width in (margin // 2, margin))
        enough = 1
        if self.region is None:
            enough = min(int(_ENOUGH_SHARE * hole.sum()), _ALWAYS_ENOUGH) + 1
            if count_patches(self._allowed(near)) >= enough:
                return hole, depth, around, near
        donor = nearest_donor(tight, enough, self._allowed, self.shape, self.cached)
        return hole, depth, around, donor

    def _detail_of(self, site: Site) -> Array:
        outline, depth, around, donor = self._layout(site)
        if donor is None and self.region is not None:
            raise ValueError(
                f"The region to take texture from holds no square of {PATCH} x {PATCH} pixels of "
                f"{self.name} outside the holes. Draw a larger one."
            )
        target = self._window(around)
        if donor is None:
            return np.zeros((len(target.pixels), *outline.shape), target.pixels.dtype)
        hole, inside = np.zeros(box_shape(around), bool), within(site.box, around)
        hole[inside] = outline
        rng = np.random.default_rng([self.seed, *site.key])
        detail = synthesise(
            target, hole, depth, self._window(donor), self._allowed(donor), self.effort, rng
        )
        return detail[:, *inside] * site.share(self.shape)

    def _window(self, box: Box) -> Window:
        return Window(box, self.plain(box), self.missing(box), self.holes.wide(box))

    def _allowed(self, box: Box) -> Mask:
        if self.region is None:
            return ~self.holes.wide(box)
        region = self.region(box)
        return region & ~self.holes.wide(box) if region.any() else region


def count_patches(allowed: Mask) -> int:
    return int((patch_sums(allowed) == PATCH**2).sum()) if allowed.any() else 0


def nearest_donor(
    hole: Box, enough: int, allowed: Callable[[Box], Mask], shape: tuple[int, ...], cached: Cached
) -> Box | None:
    """Return a box around the nearest cell with enough patches, or else the one with most."""

    def count(cell: Box) -> Array:
        return np.array(count_patches(allowed(padded(cell, PATCH // 2, shape))))

    best, most = None, 0
    for cell in _cells_by_distance(hole, shape):
        patches = int(cached(("patches", ends(cell)), partial(count, cell)))
        if patches > most:
            best, most = cell, patches
        if most >= enough:
            break
    if best is None:
        return None
    around = padded(best, _AROUND, shape)
    return placed(bounds(allowed(around)), around)


def _cells_by_distance(box: Box, shape: tuple[int, ...]) -> Iterator[Box]:
    rows, columns = (
        np.arange(0, length, CELL) + (CELL - part.start - part.stop) / 2
        for part, length in zip(box, shape, strict=True)
    )
    for index in np.argsort(np.add.outer(rows**2, columns**2), axis=None, kind="stable"):
        corner = divmod(int(index), len(columns))
        yield overlap(tuple(slice(at * CELL, (at + 1) * CELL) for at in corner), full_box(shape))
