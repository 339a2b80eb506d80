"""How much stronger or weaker the noise is than its model says, in cells of 16 pixels.

Fine detail is compared with what the model expects of noise alone. A small network tells from that,
in the cell and around it, what is a change of level and what is texture.
"""

from collections.abc import Sequence
from functools import lru_cache
from types import ModuleType

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.covariance import component_levels, patch_covariance
from napari_scs.core.jit import kernel, subroutine
from napari_scs.core.pyramid import HalvedNoise, halve
from napari_scs.noise.networks import Network, dense, rectified
from napari_scs.noise.spectrum import Spectrum
from napari_scs.parallel.threads import run_each

# In pixels: two cells of context, and the filters.
REACH = 2 * 16 + 6
_SECOND_DIFFERENCE, _CENTRE = np.array([1, -2, 1]), np.array([0, 1, 0])
# The finest detail, and the Laplacian. Both run at full and at half size.
_FILTERS = np.array(
    [
        np.outer(_SECOND_DIFFERENCE, _SECOND_DIFFERENCE),
        np.outer(_SECOND_DIFFERENCE, _CENTRE) + np.outer(_CENTRE, _SECOND_DIFFERENCE),
    ]
).reshape(2, 9)
# Detail below this share of the expected is padding or saturation, and says nothing of the level.
_FLAT = np.float32(2e-3)
_MOST_RATIO, _MOST_LOG_FACTOR = np.float32(1e4), 4
FEATURES = 34


def factors(features: Floats, network: Network) -> Floats:
    """Return the factor for the variance, with the axes (plane, y, x)."""
    logs = log_factors(network, features.reshape(-1, FEATURES))
    return np.exp(logs.clip(-_MOST_LOG_FACTOR, _MOST_LOG_FACTOR)).reshape(features.shape[:-1])


def log_factors(network: Network, features: Array, xp: ModuleType = np) -> Array:
    """``xp`` is NumPy, or a stand-in that can take gradients."""
    hidden = rectified(dense(network, "first", features, xp))
    return dense(network, "out", rectified(dense(network, "second", hidden, xp)), xp)[:, 0]


def features(
    pyramid: Sequence[Floats],
    top: int,
    left: int,
    variance: Floats,
    skew: Floats,
    spectra: tuple[Spectrum, ...],
    drift: float,
) -> Floats:
    """Return the axes (plane, y, x, feature). The model's moments come in cells of 4 pixels."""
    expected = _expected(spectra)

    def of_plane(plane: int) -> Floats:
        cells = np.zeros((10, *variance.shape[1:]), np.float32)
        ratios, logs, live = cells[:4], cells[4:8], cells[9]
        for level in (0, 1):
            energies = ratios[2 * level : 2 * level + 2]
            _add_energies(pyramid[level][plane], top >> level, left >> level, 2 - level, energies)
        responses = expected[plane % len(spectra)]
        ratios /= variance[plane] * responses[:, None, None]
        np.minimum(ratios, _MOST_RATIO, out=ratios)
        # Rises from 0 to 1 without a step, so that rounding cannot tip it.
        np.divide(ratios[1] ** 2, ratios[1] ** 2 + _FLAT**2, out=live)
        # The mean of logarithms hardly sees an edge or a spot; the plain mean suits sparse photons.
        np.log(np.add(ratios, _FLAT, out=logs), out=logs)
        np.minimum(abs(skew[plane]), 3, out=cells[8])
        cells[:9] *= live
        for level in (2, 3):
            cells = halve(cells, top >> level, left >> level)
        near = _box_mean(cells)
        parts = []
        for sums in (cells, near, _box_mean(near)):
            means = sums[:8] / (sums[9] + _FLAT)
            parts += [
                np.log(means[:4] + _FLAT) * (1 - _FLAT / (sums[9] + _FLAT)),
                means[4:],
                sums[9:],
            ]
        common = np.append(
            np.log(responses / responses.max()) / 4, (3 * drift, plane % len(spectra) > 0)
        )
        parts += [near[8:9], np.broadcast_to(common[:, None, None], (6, *cells.shape[1:]))]
        return np.concatenate(parts, dtype=np.float32).transpose(1, 2, 0)

    return np.array(run_each(of_plane, range(len(variance))))


@lru_cache(maxsize=16)
def _expected(spectra: tuple[Spectrum, ...]) -> Floats:
    """Return the variance of each filter's response to each component's noise."""
    levels = [
        component_levels(_FILTERS, patch_covariance(HalvedNoise(spectrum, level), 3))
        for spectrum in spectra
        for level in (0, 1)
    ]
    return np.square(levels, dtype=np.float32).reshape(len(spectra), 4)


@kernel
def _box_mean(cells: Floats) -> Floats:
    count, height, width = cells.shape
    means, line = np.empty_like(cells), np.empty(width + 2, np.float32)
    for index in range(count):
        for y in range(height):
            up, down = cells[index, max(y - 1, 0)], cells[index, min(y + 1, height - 1)]
            # Loops, because assigning to a slice takes numba seconds to compile.
            for x in range(width):
                line[x + 1] = up[x] + cells[index, y, x] + down[x]
            line[0], line[-1] = line[1], line[-2]
            for x in range(width):
                means[index, y, x] = (line[x] + line[x + 1] + line[x + 2]) / np.float32(9)
    return means


@kernel
def _add_energies(plane: Floats, top: int, left: int, halvings: int, energies: Floats) -> None:
    """Write the mean square of both filters' responses in each cell, of 2 or 4 pixels a side.

    Edges count as inside.
    """
    height, width = plane.shape
    if min(height, width) < 3:
        return
    side, two = 1 << halvings, np.float32(2)
    top, left = top % side, left % side
    # A line of sums covers whole cells, with 0 outside the plane.
    columns = energies.shape[2]
    bends, sums = np.empty(width, np.float32), np.empty((2, columns * side), np.float32)
    fine, coarse = sums[0, left + 1 :], sums[1, left + 1 :]
    halves = np.empty(2 * columns, np.float32)
    for row in range(energies.shape[1]):
        first, last = max(row * side - top, 0), min((row + 1) * side - top, height)
        for x in range(columns * side):
            sums[0, x] = sums[1, x] = 0
        for y in range(first, last):
            y = min(max(y, 1), height - 2)
            up, middle, down = plane[y - 1], plane[y], plane[y + 1]
            for x in range(width):
                bends[x] = up[x] - two * middle[x] + down[x]
            for x in range(width - 2):
                centre, after = np.uintp(x + 1), np.uintp(x + 2)
                fine[x] += (bends[x] - two * bends[centre] + bends[after]) ** 2
                coarse[x] += (bends[centre] + middle[x] - two * middle[centre] + middle[after]) ** 2
        for index in range(2):
            line, means = sums[index], energies[index, row]
            line[left], line[left + width - 1] = line[left + 1], line[left + width - 2]
            if halvings == 2:
                _add_pairs(line, np.float32(1), halves)
                line = halves
            _add_pairs(line, np.float32(1 / (side * (last - first))), means)
            means[0] *= side / (min(side - left, width))
            if columns > 1:
                means[-1] *= side / (left + width - (columns - 1) * side)


@subroutine
def _add_pairs(line: Floats, factor: np.float32, sums: Floats) -> None:
    for x in range(len(sums)):
        sums[x] = factor * (line[np.uintp(2 * x)] + line[np.uintp(2 * x + 1)])
