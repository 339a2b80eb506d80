"""Local motion: optical flow (Lucas and Kanade 1981) towards the mean of the planes."""

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.statistics import finite_mean
from napari_scs.parallel.threads import run_each
from napari_scs.series.detail import BIN, Detail, cell_products

# In pixels: no place is moved further than this, on top of its plane's shift.
MOST_STRETCH = 16
# In cells: the Gaussian windows that share a motion, from wide to narrow. Each gets some rounds.
_WIDTHS, _ROUNDS = (8, 4, 2.5, 1.5), 3
# Cells pull the same way by chance up to about this multiple of their scatter.
_CHANCE = 2.0
# Along an edge nothing shows motion. This share of a window's energy damps the step there.
_DAMPING = 0.05


def find_stretch(detail: Detail, offsets: Array) -> Floats:
    """Return the motion in pixels, with the axes (plane, y or x, row of cells, column of cells).

    ``offsets`` is what is known of each plane's shift, and is left out of the result.
    """
    field = np.zeros((len(offsets), 2, *detail.cells), np.float32)
    pulls, tensor = _pulls(detail, field + offsets[..., None, None])
    for width in _WIDTHS:
        for _ in range(_ROUNDS):
            pooled = _pooled(pulls, width)
            # Noise and things that change pull each cell their own way. Motion pulls them alike.
            agreement = _pooled((pooled**2).sum(axis=(0, 1)), width)
            scatter = _pooled((pulls**2).sum(axis=(0, 1)), width / 2**0.5) / (4 * np.pi * width**2)
            trust = 1 - _CHANCE * _pooled(scatter, width) / (agreement + 1e-20)
            if trust.max() <= 0:
                break
            field += np.minimum(2 * trust.clip(0), 1) * _steps(pooled, _pooled(tensor, width))
            field = field.clip(-MOST_STRETCH, MOST_STRETCH)
            pulls, tensor = _pulls(detail, field + offsets[..., None, None])
    return field


def _pulls(detail: Detail, field: Array) -> tuple[Floats, Floats]:
    """Return each cell's misfit times the mean's slopes, and the products of those slopes."""
    planes = np.array(run_each(lambda at: detail.warped(at, field[at]), range(len(field))))
    mean = finite_mean(planes)
    down, along = np.gradient(mean)
    pulls = [[cell_products(slope, misfit) for slope in (down, along)] for misfit in mean - planes]
    tensor = [cell_products(*pair) for pair in ((down, down), (down, along), (along, along))]
    return np.nan_to_num(pulls), np.nan_to_num(tensor)


def _steps(pulls: Floats, tensor: Floats) -> Floats:
    yy, xy, xx = tensor
    damping = _DAMPING * (yy + xx + np.mean(yy + xx)) + 1e-12
    yy, xx, (down, along) = yy + damping, xx + damping, pulls.swapaxes(0, 1)
    steps = np.stack([xx * down - xy * along, yy * along - xy * down], axis=1) / (yy * xx - xy**2)
    return BIN * steps.clip(-1, 1)


def _pooled(cells: Floats, width: float) -> Floats:
    return ndimage.gaussian_filter(cells, width, mode="constant", truncate=3, axes=(-2, -1))
