"""Choosing between the result of a few planes and that of many, by place and by band.

Where the two differ by no more than the first one's own error, nothing has changed, and the long
average is the better. Anything more is motion, and is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.noise.map import FINEST_CELLS
from napari_scs.noise.spectrum import Spectrum
from napari_scs.parallel.threads import parallel_map
from napari_scs.series.scales import Placed, blurred, response

# In pixels: the filters of the coarsest band, there and back, and the blur of its energy.
STILLNESS_REACH = 72
# By band, in variances of a window's mean: the difference at which half of it is kept. These and
# the next three were fitted on simulated series that stand still, drift, bleach and jitter.
_HALF_KEPT = 0.27, 0.6, 1.35, 2.0, 16.0
# The level of the pyramid that each band lies at. The last is all that is coarser than the others.
_LEVELS = 0, 1, 2, 3, 3
_BANDS = len(_LEVELS) - 1
# A flat place is denoised almost exactly, so there the error falls with the scene's own energy.
_FLAT, _FLATTEST = 0.3, 0.003
# The change from one group's mean to the next counts too, by this share.
_TREND = 0.4
# A cell that changes as a whole has an outline, too faint in the finer bands to count by itself.
_OUTLINE = 0.7
# At this many times that difference, all of it is kept.
_SURE = np.float32(1e3)
# A band is what halving and doubling take away.
_SMOOTH = np.array([1, 6, 15, 20, 15, 6, 1]) / 64
_COARSER = np.outer(_SMOOTH, _SMOOTH)
_BAND = np.pad([[1.0]], 3) - _COARSER


@dataclass(frozen=True, eq=False)
class Stillness:
    # The `band_variances` of a window's mean, over the noise map. Other bands are left alone.
    variances: Floats

    def __call__(
        self, near: Placed, groups: Floats, places: Array, variance: Floats, changed: Floats
    ) -> Floats:
        """Return what to take from the components ``near``, with the axes of a block.

        ``groups`` and ``places`` are from `LongAverage`. The noise map is a block of cells. How
        far a place is known to have changed is in cells too, with the axes (band, plane, y, x).
        """
        count, slopes = groups.shape[1], np.diff(groups, axis=0)
        trends = slopes
        if len(groups) == 1:
            # The result then holds the whole series. Its own mean is as good as the group's, and
            # its halves show the trend.
            whole = near.planes.reshape(-1, *groups.shape[1:])
            trends = np.diff([half.mean(axis=0) for half in np.array_split(whole, 2)], axis=0)
            groups, slopes = (groups + whole.mean(axis=0)) / 2, np.zeros_like(groups)

        def split(planes: Floats) -> list[Placed]:
            return bands_of(near.holding(planes))[: len(self.variances)]

        scenes = [band_energies(split(planes)) for planes in groups[: len(slopes)] + slopes / 2]
        moving = [_TREND * band_energies(split(planes)) for planes in trends]
        half_kept = np.array(_HALF_KEPT[: len(self.variances)], np.float32)[:, None, None, None]
        changed = changed[list(_LEVELS[: len(self.variances)])]

        def taken(plane: int) -> Floats:
            before = min(int(places[plane]), len(trends) - 1)
            far = groups[before] + np.float32(places[plane] - before) * slopes[before]
            difference = near.planes[plane * count : (plane + 1) * count] - far
            bands = split(difference)
            noise, scene = self.variances[..., None, None] * variance[plane], scenes[before]
            error = half_kept * noise
            error[:_BANDS] *= ((scene + _FLATTEST * noise) / (scene + _FLAT * noise))[:_BANDS]
            # A change within a group can leave that group's mean like the next one's.
            nearby = np.max(moving[max(before - 1, 0) : before + 2], axis=0)
            ratios = np.minimum(band_energies(bands) + nearby, _SURE * error) / error
            ratios[:2] = np.maximum(ratios[:2], _OUTLINE * ratios[2])
            return joined(bands, (1 - changed[:, plane, None]) / (1 + np.square(ratios**2)))

        return np.stack(parallel_map(taken, range(len(places))))


def band_variances(spectra: Sequence[Spectrum], *, coarsest: bool = False) -> Floats:
    """Return the variance of each component's noise in each band, with the bands first."""
    filters = [_BAND] * _BANDS + [_COARSER] * coarsest
    pairs = zip(filters, _LEVELS, strict=False)
    return np.array([[response(f, s, level) for s in spectra] for f, level in pairs], np.float32)


def bands_of(planes: Placed) -> list[Placed]:
    """Return a Laplacian pyramid, and last what is left below it."""
    bands = []
    for fine, coarse in pairwise(planes.pyramid(_BANDS + 1)):
        coarser = coarse.doubled_onto(fine)
        bands.append(fine.holding(fine.planes - coarser))
    return [*bands, fine.holding(coarser)]


def band_energies(bands: list[Placed]) -> Floats:
    """Return each band's mean square around each cell."""
    energies = []
    for level, band in zip(_LEVELS, bands, strict=False):
        cells = band.holding(band.planes**2).pyramid(FINEST_CELLS - level + 1)[-1]
        cells = cells.holding(blurred(cells.planes))
        for finer in reversed(bands[FINEST_CELLS:level]):
            cells = finer.holding(cells.doubled_onto(finer))
        energies.append(cells.planes)
    return np.array(energies)


def joined(bands: list[Placed], shares: Floats) -> Floats:
    """Add up a share of each band, which is given in cells."""
    parts = [np.zeros_like(band.planes) for band in bands[:_BANDS]]
    for level, band, cells in zip(_LEVELS, bands, shares, strict=False):
        share = bands[FINEST_CELLS].holding(cells).pyramid(level - FINEST_CELLS + 1)[-1]
        for finer in reversed(bands[level:FINEST_CELLS]):
            share = finer.holding(share.doubled_onto(finer))
        parts[level] += share.planes * band.planes
    for level in reversed(range(_BANDS - 1)):
        parts[level] += bands[level + 1].holding(parts[level + 1]).doubled_onto(bands[level])
    return parts[0]
