"""Sparse code shrinkage (Hyvärinen, Hoyer and Oja 1999): a shrinkage curve for each component."""

from dataclasses import dataclass

import numpy as np

from napari_scs.bases.atoms import centred, flat
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Array, Floats
from napari_scs.core.covariance import component_levels, patch_covariance
from napari_scs.core.densities import FITTERS, summarise
from napari_scs.core.jit import kernel
from napari_scs.core.patches import windows
from napari_scs.core.statistics import Summary, patch_norms
from napari_scs.denoising.mosaic import SITES
from napari_scs.denoising.patchwise import Patchwise
from napari_scs.denoising.task import DenoisingTask

# Every curve is one table over t = y / (|y| + _SPAN), with the code y in noise deviations. It holds
# the amount removed over |y| + _SPAN, which is bounded, and piecewise linear for soft thresholds.
_SPAN, _STEPS = 4.0, 512
_T = np.linspace(-1, 1, _STEPS + 1).clip(-1 + 1e-4, 1 - 1e-4)
_CODES = _SPAN * _T / (1 - np.abs(_T))
# Local normalisation scales the curves by a patch's contrast over the noise, tabulated at these.
_CONTRASTS = np.geomspace(1 / 16, 64, 21)
_SAMPLE_PATCHES = 20_000
# An image that seems to be all noise is given this share of the noise's variance as its signal.
_LEAST_SIGNAL = 0.01


@dataclass(frozen=True, eq=False)
class _Shrinker:
    analysis: Floats
    synthesis: Floats
    # (contrast, atom, step). A single contrast means no local normalisation.
    tables: Floats
    patch_noise: float

    def __call__(self, patches: Floats) -> Floats:
        rungs = np.zeros(len(patches), np.float32)
        if len(self.tables) > 1:
            squares = np.maximum((patch_norms(patches) / self.patch_noise) ** 2 - 1, 1e-9)
            rungs[:] = np.interp(np.log(squares) / 2, np.log(_CONTRASTS), range(len(_CONTRASTS)))
        codes = patches @ self.analysis
        _look_up(codes, self.tables, rungs)
        return codes @ self.synthesis


@kernel
def _look_up(codes: Floats, tables: Floats, rungs: Floats) -> None:
    """Replace each code by the amount that shrinkage takes from it."""
    half = np.float32(_STEPS / 2)
    for patch in range(codes.shape[0]):
        rung = np.uintp(rungs[patch])
        blend, above = rungs[patch] - np.float32(rung), rung + np.uintp(1)
        for atom in range(codes.shape[1]):
            scale = abs(codes[patch, atom]) + np.float32(_SPAN)
            place = half + half * codes[patch, atom] / scale
            step = np.uintp(max(min(int(place), _STEPS - 1), 0))
            share, following = place - np.float32(step), step + np.uintp(1)
            low = tables[rung, atom, step]
            value = low + share * (tables[rung, atom, following] - low)
            if blend > 0:
                low = tables[above, atom, step]
                value += blend * (low + share * (tables[above, atom, following] - low) - value)
            codes[patch, atom] = value * scale


def set_up(task: DenoisingTask) -> Patchwise:
    """Fit the curves."""
    shrinkage, normalise = task.settings.shrinkage, task.settings.normalise
    estimator = task.settings.estimator or ("first_order" if shrinkage == "nig" else "exact")
    basis, sample = task.basis or shipped("ica"), task.sample()
    size = basis.patch_size
    filters = centred(flat(basis.filters).astype(np.float64))
    shrinkers = []
    for component, noise in enumerate(task.noises):
        planes = [plane for block in sample for plane in block[:, component]]
        covariance = patch_covariance(noise, size)
        levels = component_levels(filters, covariance)
        levels = np.maximum(levels, 1e-6 * levels.max())
        patch_noise = np.sqrt(covariance[0, 0] - covariance.mean())
        rows = basis.normalised_statistics if normalise else basis.statistics
        # A mosaic's sites differ by fine detail alone, which the statistics of photos do not fit.
        if rows is None or (component and len(task.noises) == SITES):
            rows, unit = _measure(planes, filters, levels, patch_noise if normalise else None), 1.0
        else:
            # The statistics are those of images of unit variance, as in the paper.
            values = np.concatenate([plane[np.isfinite(plane)] for plane in planes] or [[0]])
            variance = np.var(values, dtype=float) if len(values) else 0
            unit = np.sqrt(max(variance - covariance[0, 0], _LEAST_SIGNAL * covariance[0, 0]))
        units = _CONTRASTS * patch_noise if normalise else [unit]
        tables = np.empty((len(units), basis.n_atoms, _STEPS + 1), np.float32)
        for atom, row in enumerate(rows):
            density = FITTERS[shrinkage](Summary.from_row(row))
            shrink = density.shrink if estimator == "exact" else density.shrink_first_order
            for table, sigma in zip(tables, levels[atom] / np.array(units), strict=True):
                kept = shrink(_CODES * sigma, sigma) / sigma
                table[atom] = (_CODES - kept) / (np.abs(_CODES) + _SPAN)
        analysis = np.ascontiguousarray(filters.T / levels, np.float32)
        synthesis = (centred(flat(basis.atoms)) * levels[:, None]).astype(np.float32)
        shrinkers.append(_Shrinker(analysis, synthesis, tables, patch_noise))
    return Patchwise(size, 1, tuple(shrinkers))


def _measure(
    planes: list[Floats], filters: Array, levels: Array, patch_noise: float | None
) -> Array:
    """Take the statistics from the noisy image, for a basis that brings none."""
    size = round(filters.shape[1] ** 0.5)
    padded = [
        np.pad(p, [(0, max(size - side, 0)) for side in p.shape], "symmetric") for p in planes
    ]
    patches = windows(padded, size, _SAMPLE_PATCHES).reshape(-1, size * size)
    if not len(patches):
        raise ValueError(
            f"The image has no complete {size} x {size} patch to fit densities to. "
            "Use a learned basis, which brings its own."
        )
    return code_statistics(centred(patches), filters, levels, patch_noise)


def code_statistics(
    patches: Array, filters: Array, levels: Array | float, patch_noise: float | None = None
) -> Array:
    """Summarise the clean codes of mean-free patches whose components have these noise levels.

    With ``patch_noise``, the root mean square of a patch's noise, patches are first normalised.
    """
    if patch_noise is None:
        return summarise(patches @ filters.T, levels)
    contrasts = np.sqrt(np.maximum(patch_norms(patches) ** 2 - patch_noise**2, 0))
    # Dividing a flat patch by its contrast would give only noise.
    clear = contrasts > min(patch_noise, np.quantile(contrasts, 0.9) / 2)
    if not clear.any():
        return summarise(patches @ filters.T)
    codes = patches[clear] @ filters.T / contrasts[clear, None]
    return summarise(codes, levels * np.sqrt(np.mean(contrasts[clear] ** -2.0)))
