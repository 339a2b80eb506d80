"""The inpainting of Filipović and Kopriva (2011): each patch from its sparsest code."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_scs.bases.atoms import centred, flat
from napari_scs.bases.basis import Basis
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Floats, Mask
from napari_scs.core.jit import decay, kernel
from napari_scs.core.patches import PatchGrid, map_patches
from napari_scs.core.pursuit import pursue
from napari_scs.inpainting.task import InpaintingTask

# Inside a hole, a patch is filled once this share of it is known.
_KNOWN_SHARE = 0.8
# Smoothed L0: the step, steps at each width, the width's fall, and its end as a share of its start.
_STEP, _INNER_STEPS, _FALL, _NARROWEST = np.float32(2), 3, np.float32(0.7), 0.1
# Keeps the Gram matrix invertible where the known pixels outnumber the independent atoms.
_RIDGE = 1e-4
# If no patch knows enough, those within this share of the best are filled, so every pass advances.
_NEARLY_BEST = 0.9
# An atom that lies almost wholly in the hole would be blown up to fit a pixel or two. Matching
# pursuit takes those whose known part has this share of the longest's length.
_LEAST_VISIBLE = 0.15
# It stops once this share of the known pixels' energy is explained: the rest is mostly noise.
_EXPLAINED = 0.98


@dataclass(frozen=True, eq=False)
class PatchPursuit:
    # (pixel, atom), so that a patch's known pixels pick rows.
    dictionary: Floats
    smoothed: bool
    stride: int

    @classmethod
    def of(cls, basis: Basis, quality: str, *, smoothed: bool) -> "PatchPursuit":
        size = basis.patch_size
        # The paper's patches overlap by two pixels.
        stride = {"fast": size - 2, "balanced": size // 2, "best": size // 4}[quality]
        dictionary = np.ascontiguousarray(centred(flat(basis.atoms)).T, np.float32)
        return cls(dictionary / np.linalg.norm(dictionary, axis=0).max(), smoothed, max(stride, 1))

    @property
    def size(self) -> int:
        return round(len(self.dictionary) ** 0.5)

    @property
    def reach(self) -> int:
        # Patches built on earlier guesses drift, and further in than this they can blow up.
        return max(self.size // 2, 5)

    @property
    def margin(self) -> int:
        return self.size

    def __call__(self, block: Floats, missing: Mask, beyond: Mask) -> Floats:
        filled = block.copy()
        for plane in np.ndindex(block.shape[:2]):
            self._fill_plane(filled[plane], missing[plane] & ~beyond[plane])
        return filled

    def _fill_plane(self, plane: Floats, missing: Mask) -> None:
        """Pass over the plane until it is full, each time taking the patches that know enough."""
        size, stride, passes = self.size, self.stride, 0
        while missing.any() and not missing.all():
            grid = PatchGrid.covering(plane.shape, size, stride, (3 * passes, 5 * passes))
            ready = self._ready(grid, missing)
            values = np.where(missing, np.float32(np.nan), plane)
            total = map_patches(self._fill_patches, values, grid, ready)
            weight = map_patches(np.ones_like, plane, grid, ready)
            reached = missing & (weight > 0)
            plane[reached] = total[reached] / weight[reached]
            missing = missing & ~reached
            stride, passes = max(min(stride, size // 4), 1), passes + 1

    def _ready(self, grid: PatchGrid, missing: Mask) -> Mask:
        """Choose the patches to fill: those mostly known, or with known pixels all over."""

        def shares(pixels: Mask) -> Floats:
            means = ndimage.uniform_filter(grid.pad(pixels), grid.size, origin=-(grid.size // 2))
            return (
                np.rint(
                    means[:: grid.stride, :: grid.stride][: grid.rows, : grid.columns]
                    * grid.size**2
                )
                / grid.size**2
            )

        known = shares(~missing)
        hole = ndimage.minimum_filter(missing, max(grid.size * 3 // 4, 2))
        wanted = (known > 0) & (known < 1)
        enough = min(_KNOWN_SHARE, _NEARLY_BEST * known[wanted].max(initial=0))
        return wanted & ((known >= enough) | (shares(hole) == 0))

    def _fill_patches(self, patches: Floats) -> Floats:
        _fill_all(patches, self.dictionary, self.smoothed)
        return patches


def set_up_smoothed_l0(task: InpaintingTask) -> PatchPursuit:
    return PatchPursuit.of(task.basis or shipped("ica-16"), task.settings.quality, smoothed=True)


def set_up_matching_pursuit(task: InpaintingTask) -> PatchPursuit:
    return PatchPursuit.of(task.basis or shipped("ksvd"), task.settings.quality, smoothed=False)


@kernel
def _fill_all(patches: Floats, dictionary: Floats, smoothed: bool) -> None:
    """Replace each patch, which has NaN where it is missing, by the one its code builds."""
    for patch in patches:
        known = np.flatnonzero(~np.isnan(patch))
        values, seen = patch[known], dictionary[known]
        mean = np.float32(values.mean())
        values -= mean
        code = _smoothed_l0(seen, values) if smoothed else _matching_pursuit(seen, values)
        patch[:] = np.dot(dictionary, code) + mean


@kernel
def _smoothed_l0(seen: Floats, values: Floats) -> Floats:
    """Return the code of Mohimani, Babaie-Zadeh and Jutten (2009) with ``seen @ code = values``."""
    gram = np.dot(seen, seen.T).astype(np.float64)
    ridge = _RIDGE * np.trace(gram) / len(gram) + 1e-12
    for index in range(len(gram)):
        gram[index, index] += ridge
    inverse = np.linalg.inv(gram).astype(np.float32)
    code = np.dot(np.dot(inverse, values), seen)
    width = np.float32(2) * np.abs(code).max()
    narrowest = _NARROWEST * width / 2
    while width > max(_noise_width(code), narrowest):
        for _ in range(_INNER_STEPS):
            for atom in range(len(code)):
                code[atom] -= (
                    _STEP * code[atom] * decay(np.float32(0.5) * (code[atom] / width) ** 2)
                )
            code -= np.dot(np.dot(inverse, np.dot(seen, code) - values), seen)
        width *= _FALL
    return code


@kernel
def _noise_width(code: Floats) -> float:
    """The paper takes the smallest 80% of a code for noise, and stops the search above them."""
    squares = np.sort(code * code)
    return float(3 * np.sqrt(squares[: max(len(code) * 4 // 5, 1)].mean()))


@kernel
def _matching_pursuit(seen: Floats, values: Floats) -> Floats:
    lengths = np.sqrt((seen * seen).sum(axis=0))
    lengths = np.where(lengths > _LEAST_VISIBLE * lengths.max(), lengths, np.float32(np.inf))
    atoms = seen / lengths
    code = np.empty(len(lengths), np.float32)
    directions = np.empty((max(len(values) // 4, 1), len(lengths)), np.float32)
    pursue(
        np.dot(values, atoms),
        np.dot(atoms.T, atoms),
        _EXPLAINED * np.dot(values, values),
        code,
        directions,
    )
    return code / lengths
