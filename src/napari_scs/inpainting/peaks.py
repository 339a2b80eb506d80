"""The tops of saturated spots. Shrinkage expects a hole to be like its rim, and would sag."""

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Mask
from napari_scs.tiling.axes import Box, box_shape
from napari_scs.tiling.masks import bounds

# A wider hole is no spot, and its rim says little about its height.
_WIDEST_SPOT = 96
# The stencil reaches two pixels past a spot.
PEAK_REACH = _WIDEST_SPOT + 2
# The rim's slope dies away over this many pixels, so that a sharp edge raises no tower.
_SLOPE_LENGTH = 16


def peaks(plane: Array, wanted: Box) -> Array:
    """Return a box of a plane, with its spots of NaN spanned by a thin plate under tension.

    The plane reaches `PEAK_REACH` past the box. Wider holes stay NaN.
    """
    labels = ndimage.label(np.isnan(plane), np.ones((3, 3)))[0]
    chosen = np.array([False, *(_is_spot(box) for box in ndimage.find_objects(labels))])
    chosen &= np.isin(np.arange(len(chosen)), labels[wanted])
    spots, result = chosen[labels], plane.copy()
    if spots.any() and not spots.all():
        near = bounds(spots, 2)
        result[near][spots[near]] = _thin_plate(plane[near], spots[near])
    return result[wanted]


def _is_spot(box: Box) -> bool:
    return max(box_shape(box)) <= _WIDEST_SPOT


def _thin_plate(plane: Array, spots: Mask) -> Array:
    """Return the values in the spots that minimise squared curvature plus a little slope."""
    # Imported late: denoising should not wait for it.
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    index = np.pad(np.arange(plane.size).reshape(plane.shape), 1, "edge")
    y, x = np.nonzero(ndimage.binary_dilation(spots))
    # Each row lists a pixel and its four neighbours. None may lie in another hole.
    stencils = np.stack(
        [index[y + a, x + b] for a, b in ((1, 1), (0, 1), (2, 1), (1, 0), (1, 2))], 1
    )
    stencils = stencils[~(np.isnan(plane) & ~spots).ravel()[stencils].any(axis=1)]
    rows = np.arange(len(stencils)).repeat(5)
    laplacian = sparse.csc_array(
        (np.tile([4.0, -1, -1, -1, -1], len(stencils)), (rows, stencils.ravel())),
        shape=(len(stencils), plane.size),
    )
    unknown = np.flatnonzero(spots)
    own_rows = laplacian.tocsr()[np.flatnonzero(spots.ravel()[stencils[:, 0]])]
    equations = (laplacian[:, unknown].T @ laplacian + own_rows / _SLOPE_LENGTH**2).tocsc()
    level = float(np.nanmax(plane))
    known = np.nan_to_num(plane.astype(float) - level).ravel()
    return level + spsolve(equations[:, unknown], -(equations @ known))
