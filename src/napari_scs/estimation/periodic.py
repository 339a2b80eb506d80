"""Regular patterns that run through an image: fringes, a lattice, or a detector's ripple.

They are taken out of the sample before its noise is estimated, so that they never count as noise.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from napari_scs.core.blocks import Array

_SIDE, _LEAST_SIDE, _SQUARES = 128, 48, 8
# A pattern's power is this many times that of the frequencies around it, in most of the squares.
_PROMINENCE = 25
# In pixels: a longer wave is smooth within a patch, and misleads no estimate.
_LONGEST_PERIOD = 24
_MOST_WAVES = 6
# In frequency bins: half of a ring around a peak.
_APART = 4
_AROUND = np.array([(4, 0), (0, 4), (3, 3), (3, -3), (4, 2), (2, 4), (4, -2), (2, -4)])


def with_specks_copied(block: Array) -> Array:
    """Give lone missing pixels the value of one nearby, so that few patches have to be dropped."""
    if not np.isnan(block).any():
        return block
    block = block.copy()
    for target, source in (
        (np.s_[..., 2:], np.s_[..., :-2]),
        (np.s_[..., :-2, :], np.s_[..., 2:, :]),
    ):
        block[target] = np.where(np.isnan(block[target]), block[source], block[target])
    return block


def find_waves(sample: Sequence[Array]) -> Array:
    """Return the frequencies (y, x) of the waves, in cycles a pixel, strongest first."""
    shortest = min(min(block.shape[2:]) for block in sample)
    side = min(_SIDE, shortest // 2 if shortest >= 2 * _LEAST_SIDE else shortest)
    squares = [
        block[0, :, top : top + side, left : left + side]
        for block in sample
        for top in range(0, block.shape[2] - side + 1, side)
        for left in range(0, block.shape[3] - side + 1, side)
    ]
    planes = [s.mean(axis=0, dtype=float) for s in squares[:: -(-len(squares) // _SQUARES)]]
    planes = [plane for plane in map(with_specks_copied, planes) if np.isfinite(plane).mean() > 0.9]
    if side < _LEAST_SIDE or not planes:
        return np.empty((0, 2))
    window = np.outer(*2 * [np.hanning(side)])
    detail = np.array([plane - plane.mean(where=np.isfinite(plane)) for plane in planes])
    detail[~np.isfinite(detail)] = 0
    detail = (detail / (abs(detail).max() + 1e-300) * window).astype(np.float32)
    power = np.sort(abs(fft.fft2(detail)) ** 2, axis=0)[len(detail) // 4] + np.float32(1e-12)
    smooth = np.pad(ndimage.uniform_filter(power, 3, mode="wrap"), _APART, "wrap")
    around = np.array(
        [smooth[_APART + y :, _APART + x :][:side, :side] for y, x in [*_AROUND, *-_AROUND]]
    )
    # Edges and stripes draw lines through the spectrum, so a peak must stand out in any direction.
    peaks = power > _PROMINENCE * np.maximum(around.mean(axis=0), around.max(axis=0) / 3)
    down, along = np.meshgrid(*2 * [fft.fftfreq(side)], indexing="ij")
    peaks &= power == ndimage.maximum_filter(power, 5, mode="wrap")
    peaks &= np.hypot(down, along) > 1 / _LONGEST_PERIOD
    # The spectrum holds each wave twice.
    peaks &= (down > 0) | ((down == 0) & (along > 0))
    # A sensor's odd and even lines are noise.
    peaks &= np.maximum(abs(down), abs(along)) < 0.5 - 1 / side
    order = np.argsort(-power[peaks])[:_MOST_WAVES]
    return np.stack([down[peaks], along[peaks]], axis=1)[order]
