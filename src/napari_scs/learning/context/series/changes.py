"""Where the frames of an aligned run differ by more than noise."""

import numpy as np
from scipy import ndimage

from napari_scs.core.blocks import Array, Floats, Mask
from napari_scs.core.pyramid import halve

# Detail is compared in the frames halved once, twice and three times.
_LEVELS = 3
# In deviations: how far the scatter of the neighbours may exceed that of noise.
_SCATTER = 3.5
# And how far the frame may stand out from them. Its own noise does so at one place in a thousand,
# which teaches nothing wrong. With 5, faint blinking spots would be learned as noise.
_EVENT = 3.3
# The scatter is pooled over 3 x 3 cells, which hold about this many independent values.
_POOLED = 5


def bands(frames: Floats) -> list[Floats]:
    """Return the detail at each level, of frames with the axes (frame, y, x)."""
    found = []
    for _ in range(_LEVELS):
        frames = halve(np.ascontiguousarray(frames), 0, 0)
        found.append(frames - ndimage.uniform_filter(frames, (1, 5, 5)))
    return found


class Changes:
    """Noise is gauged by the differences of frames ``lag`` apart, with no model of it."""

    def __init__(self, frames: Floats, lag: int) -> None:
        self._shape, self._scaled = frames.shape, []
        # The finest detail tells how the noise varies from place to place.
        finest = np.diff(np.diff(frames[lag:] - frames[:-lag], 2, axis=-1), 2, axis=-2)
        level = np.mean(finest**2, axis=0, keepdims=True)
        level = np.pad(level, ((0, 0), (1, 1), (1, 1)), "edge")
        for band in bands(frames):
            level = halve(level, 0, 0)
            local = ndimage.uniform_filter(level[0], 3).clip(1e-6 * level.mean() + 1e-20)
            ratios = np.mean((band[lag:] - band[:-lag]) ** 2, axis=0) / 2 / local
            usual = np.median(ndimage.uniform_filter(ratios, 3)[local >= np.median(local) / 100])
            self._scaled.append(band / np.sqrt(local * usual + 1e-20))

    def steady(self, weights: Array) -> Mask:
        """Return where a frame and the neighbours in its row of weights show the same."""
        counts = np.count_nonzero(weights, axis=1)[:, None, None]
        freedom = _POOLED * np.maximum(counts - 1, 1)
        # Wilson and Hilferty's quantile of chi-square, over its mean.
        most = (1 - 2 / (9 * freedom) + _SCATTER * np.sqrt(2 / (9 * freedom))) ** 3
        steady = np.ones(self._shape, bool)
        for level, band in enumerate(self._scaled, 1):
            # Bright detail that all frames have would use up the precision of the squares.
            band = band - band.mean(axis=0)
            mean = np.tensordot(weights, band, 1)
            scatter = (np.tensordot(weights, band**2, 1) - mean**2) * counts
            changed = ndimage.uniform_filter(scatter, (1, 3, 3)) > most * np.maximum(counts - 1, 1)
            changed |= (band - mean) ** 2 > _EVENT**2 * (1 + 1 / np.maximum(counts, 1))
            changed = ndimage.maximum_filter(changed, (1, 3, 3))
            full = changed.repeat(1 << level, axis=1).repeat(1 << level, axis=2)
            steady &= ~full[:, : self._shape[1], : self._shape[2]]
        return steady
