"""What patches are compared by: three planes of colour, and one of local contrast."""

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Floats, Mask
from napari_scs.inpainting.texture.kernels import FEATURES
from napari_scs.inpainting.texture.planes import blur, spread

COLOURS = FEATURES - 1
# Contrast is the root mean square of what one blur removes, averaged by another.
_DETAIL_BLUR, _CONTRAST_BLUR = 1.5, 2.0
# Squared differences favour flat patches. With this weight, contrast makes up for that.
_CONTRAST_WEIGHT = 4.0
# A hole takes its contrast from so thin a rim that objects nearby do not grow back in it.
_RIM = 4
# The rim's pixels are sorted into this many shades. Each has at least this weight in the others.
_SHADES, _LEAST_SHARE = 4, 0.002
# Gradients are taken after one blur, against noise, and compared in direction over another.
_GRADIENT_BLUR, _DIRECTION_BLUR = 0.7, 2.0
# A line must have this many times the usual squared gradient to count half.
_LINE_ENERGY = 30


def colour_axes(samples: Floats) -> Floats:
    """Return the matrix that takes channels of unit variance to their leading components."""
    channels = len(samples)
    axes = np.eye(COLOURS, channels)
    if channels > COLOURS:
        axes = np.linalg.eigh(samples.astype(float) @ samples.T)[1][:, -COLOURS:].T
    return np.asarray(axes * np.sqrt(COLOURS / channels), np.float32)


def features(colours: Floats, known: Mask, usual_contrast: float = 0) -> Floats:
    """Add the plane of contrast. Holes get that of their rim, or the usual if there is none."""
    weights = known[np.newaxis].astype(np.float32)
    energy = np.square(colours - blur(colours, _DETAIL_BLUR)).sum(axis=0) * weights
    mean = blur(energy, _CONTRAST_BLUR) / np.maximum(blur(weights, _CONTRAST_BLUR), 1e-6)
    contrast = _CONTRAST_WEIGHT * np.sqrt(mean)
    rim = known & ndimage.maximum_filter(~known, 2 * _RIM + 1)
    inside = (
        _from_like_rim(contrast, colours.sum(axis=0), rim)
        if rim.any()
        else np.float32(usual_contrast)
    )
    return np.concatenate([colours, np.where(known, contrast, inside)])


def _from_like_rim(contrast: Floats, brightness: Floats, rim: Mask) -> Floats:
    """Spread the rim's contrast to pixels of like brightness, so that sky gets none from trees."""
    low, high = brightness[rim].min(), brightness[rim].max()
    shade = ((brightness - low) / (high - low + np.float32(1e-6))).clip(0, 1) * (_SHADES - 1)
    shares = np.stack([1 - abs(shade - index) for index in range(_SHADES)]).clip(_LEAST_SHARE)
    sums, weights = np.split(spread(np.concatenate([shares * contrast, shares]), rim), 2)
    return (shares * sums).sum(axis=0) / (shares * weights).sum(axis=0)


def lines(colours: Floats, known: Mask) -> Floats:
    """Return from 0 to 1 how far each pixel is on a thin line that stands out from the rest."""
    down, across = np.gradient(blur(colours, _GRADIENT_BLUR), axis=(1, 2))
    products = np.stack([down * down, across * across, down * across]).sum(axis=1)
    yy, xx, xy = blur(products, _DIRECTION_BLUR)
    energy = yy + xx
    floor = _LINE_ENERGY * np.median(energy[known]) + np.float32(1e-9)
    # Gradients cancel across a line but not across an edge, which the plain fill continues better.
    edge = np.square(blur(np.concatenate([down, across]), _DIRECTION_BLUR)).sum(axis=0)
    return np.square(((np.hypot(yy - xx, 2 * xy) - edge) / (energy + floor)).clip(0, 1))
