"""From matches to pixels, with no seam between patches or at the rim."""

import numpy as np

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.inpainting.texture.kernels import paste
from napari_scs.inpainting.texture.planes import blur, spread, window

SOFT_WINDOW = window(3.0)
# Averaging unlike patches would wash their detail out, so each pixel takes it mostly from one.
_SHARP_WINDOW = window(0.9)
# What survives this blur is shading, not detail.
_SHADING_BLUR = 4.0
# The plain fill is trusted for what is coarser than this share of the hole's depth.
_COARSE_SHARE = 0.16
# The copy's coarse part moves at most this far towards the plain fill: all the way adds haze.
_MOST_PULL = 0.9
# It moves less if it misses the rim by under this share of the rim's detail, as on brick.
_POOR_FIT = 0.8
# In the first pixel or two the plain fill is nearly right, and the copy fades in without a step.
_RIM_BLUR = 1.0


def joined(matches: Array, donor: Floats, plain: Floats, known: Mask) -> tuple[Floats, Floats]:
    """Return a plain fill with the matched patches in its holes, and their misfit on the rim."""
    shading = blur(donor, _SHADING_BLUR)
    detail, covered = paste(matches, donor - shading, _SHARP_WINDOW)
    copy = detail + paste(matches, shading, SOFT_WINDOW)[0]
    rim, misfit = covered & known, plain - copy
    result = np.where(covered & ~known, copy + spread(misfit, rim), plain)
    if not rim.any():
        return result, np.full(len(plain), np.inf, np.float32)
    rim_detail = (plain - blur(plain, _SHADING_BLUR))[:, rim]
    return result, _size(misfit[:, rim]) / (_size(rim_detail) + np.float32(1e-12))


def blended(matches: Array, donor: Floats, plain: Floats, known: Mask, depth: float) -> Floats:
    """Join the patches, and move their coarse part towards the plain fill's."""
    copy, misfit = joined(matches, donor, plain, known)
    pull = _MOST_PULL * np.minimum(misfit / _POOR_FIT, 1).reshape(-1, 1, 1)
    change = copy - plain
    change -= pull * blur(change, max(_COARSE_SHARE * depth, _SHADING_BLUR))
    at_rim = np.minimum(2 * blur(known[np.newaxis].astype(np.float32), _RIM_BLUR), 1)
    return plain + change * (1 - at_rim)


def _size(values: Floats) -> Floats:
    return np.sqrt(np.square(values).mean(axis=1))
