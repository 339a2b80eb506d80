"""How far each plane has moved as a whole: cross-correlation with the mean of its neighbours."""

import numpy as np
from scipy import fft

from napari_scs.core.blocks import Array
from napari_scs.series.detail import BIN, Detail

# A plane is matched with the mean of this many on either side.
_NEIGHBOURS = 8
# A match is trusted if its peak is this many deviations of chance high.
_SIGNIFICANT = 3.5
# Far matches have more tries: each loses this many deviations, times log(1 + squared distance).
_DISTANCE_COST = 0.35
# A series moves if its shifts vary by this many times the variance of their errors, and by this
# many pixels besides.
_BEYOND_ERROR, _LEAST_SHIFT = 3, 0.2


def find_shifts(detail: Detail) -> Array:
    """Return where the scene lies in each plane, as (y, x) in pixels. All 0 if it stands still."""
    matcher = _Matcher(detail)
    count = len(detail.bins)
    for plane in range(1, count):
        matcher.place(plane, np.arange(max(plane - _NEIGHBOURS, 0), plane), plane - 1)
    if not matcher.moves:
        return np.zeros((count, 2))
    # Now that the later planes are in place too, the mean is less noisy.
    for plane in range(count):
        around = np.arange(max(plane - _NEIGHBOURS, 0), min(plane + _NEIGHBOURS + 1, count))
        matcher.place(plane, around[around != plane], plane)
    shifts = _smoothed(matcher.shifts, matcher.error) * BIN * matcher.moves
    shifts -= np.median(shifts, axis=0)
    # As many planes as can be should lie at whole pixels, which need no correction.
    return shifts - np.angle(np.exp(2j * np.pi * shifts).sum(axis=0)) / (2 * np.pi)


class _Matcher:
    """Places planes one at a time. Lengths are in bins."""

    def __init__(self, detail: Detail) -> None:
        count, height, width = detail.bins.shape
        self._shape = fft.next_fast_len(height), fft.next_fast_len(width, real=True)
        self._spectra = fft.rfft2(np.nan_to_num(detail.bins), self._shape)
        self._aligned = self._spectra.copy()
        self._down = 2 * np.pi * fft.fftfreq(self._shape[0])
        self._along = 2 * np.pi * fft.rfftfreq(self._shape[1])
        self._shared = height * width * detail.shared_noise
        self._weights, self._whitening = self._filters(min(2 * _NEIGHBOURS, count - 1))
        # The real transform holds most frequencies for their mirror images too.
        self._twins = np.where(self._along % np.pi, 2, 1).astype(np.float32)
        steps = [fft.fftfreq(side, 1 / side) for side in self._shape]
        self._costs = _DISTANCE_COST * np.log1p(np.add.outer(steps[0] ** 2, steps[1] ** 2))
        self.shifts = np.zeros((count, 2))
        self._errors: dict[int, Array] = {}

    @property
    def error(self) -> Array:
        """The usual variance of a shift's error, in y and x."""
        return np.median(list(self._errors.values()) or np.zeros((1, 2)), axis=0)

    @property
    def moves(self) -> bool:
        least = _BEYOND_ERROR * self.error + (_LEAST_SHIFT / BIN) ** 2
        return bool((self.shifts.var(axis=0) > least).any())

    def place(self, plane: int, others: Array, like: int) -> None:
        """Match a plane with others. It is expected at the shift of the plane ``like``."""
        shift, spectrum = self.shifts[like].copy(), self._spectra[plane]
        template = sum((self._aligned[other] for other in others), np.zeros_like(spectrum))
        # A fixed pattern matches wherever one of the others lay. That much is taken off.
        down, along = self._ramps(-self.shifts[others])
        pattern = (down.T * self._shared[abs(others - plane)].astype(np.float32)) @ along
        cross = self._moved((spectrum * np.conj(template) - pattern) * self._weights, shift)
        # A few large shapes can match by chance, so the search counts all frequencies alike.
        white = cross * self._whitening
        if chance := np.sqrt((abs(white) ** 2).sum(axis=0) @ self._twins):
            scores = fft.irfft2(white, self._shape, norm="forward") / chance - self._costs
            peak = np.unravel_index(scores.argmax(), self._shape)
            half = np.array(self._shape) // 2
            step = (peak + half) % self._shape - half
            if scores[peak] > _SIGNIFICANT:
                step, self._errors[plane] = self._refined(cross, step)
                shift += step
        self.shifts[plane] = shift
        self._aligned[plane] = self._moved(spectrum, shift)

    def _refined(self, cross: Array, step: Array) -> tuple[Array, Array]:
        """Climb the peak by Newton's method. Return its place, and the variance of that."""
        waves = self._down, self._along
        for _ in range(3):
            terms = self._moved(cross, step) * self._twins
            sums = terms.sum(axis=1), terms.sum(axis=0)
            slopes = np.array([-k @ line.imag for k, line in zip(waves, sums, strict=True)])
            bends = np.array([k**2 @ line.real for k, line in zip(waves, sums, strict=True)])
            bends = np.maximum(bends, 0.01 * bends.max() + 1e-12)
            step = step + (slopes / bends).clip(-0.5, 0.5)
        # The scatter of the slope's terms tells its error, whatever the noise is like.
        squares = terms.imag**2
        scatter = waves[0] ** 2 @ squares.sum(axis=1), waves[1] ** 2 @ squares.sum(axis=0)
        return step, scatter / bends**2

    def _filters(self, averaged: int) -> tuple[Array, Array]:
        """Return the share of each frequency that is signal in a mean, and one over its power."""
        radii = np.hypot(self._down[:, None], self._along)
        rings = (radii * 16 / np.pi).astype(int)
        power = np.mean(abs(self._spectra[:: len(self._spectra) // 16 + 1]) ** 2, axis=0)
        means = np.bincount(rings.ravel(), power.ravel()) / np.bincount(rings.ravel()).clip(1)
        signal = averaged * np.maximum(means - self._shared[0], 0)
        # The finest frequencies of bins are aliased, and do not move with the scene.
        weights = (signal / (signal + self._shared[0] + 1e-12))[rings] * np.exp(-(radii**2) / 3)
        return weights.astype(np.float32), (1 / (means + 1e-6))[rings].astype(np.float32)

    def _ramps(self, shifts: Array) -> tuple[Array, Array]:
        down, along = (
            np.exp(1j * np.multiply.outer(by, waves)).astype(np.complex64)
            for by, waves in zip(shifts.T, (self._down, self._along), strict=True)
        )
        return down, along

    def _moved(self, spectrum: Array, shift: Array) -> Array:
        down, along = self._ramps(shift)
        return spectrum * down[:, None] * along


def _smoothed(shifts: Array, error: Array) -> Array:
    """Wiener-filter the path: a slow drift loses its errors, and jitter stays."""
    mean = shifts.mean(axis=0)
    codes = fft.dct(shifts - mean, axis=0, norm="ortho")
    padded = np.pad(codes**2, ((2, 2), (0, 0)), "edge")
    power = np.lib.stride_tricks.sliding_window_view(padded, 5, axis=0).mean(axis=-1)
    return mean + fft.idct(
        codes * np.maximum(1 - 2 * error / (power + 1e-12), 0), axis=0, norm="ortho"
    )
