"""How noise is spread over spatial frequencies."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array, Floats

BINS = 16


@dataclass(frozen=True)
class Spectrum:
    """Stationary noise. Call it with a radius for its autocovariance.

    Attributes
    ----------
    power
        ``BINS x BINS`` values, at the frequencies ``k / (2 * BINS)`` cycles a pixel in y and x, or
        a single value for white noise.
    rows, columns
        The variance of an offset shared by each whole row, or each whole column.
    """

    power: tuple[tuple[float, ...], ...] = ((1.0,),)
    rows: float = 0.0
    columns: float = 0.0

    @classmethod
    def of(cls, power: Array | float, rows: float = 0.0, columns: float = 0.0) -> "Spectrum":
        return cls(tuple(map(tuple, np.atleast_2d(power).tolist())), float(rows), float(columns))

    def __call__(self, radius: int, /) -> Array:
        lags = np.arange(-radius, radius + 1)
        if len(self.power) == 1:
            covariance = self.power[0][0] * np.outer(lags == 0, lags == 0)
        else:
            steps = max(4 * BINS, radius + 1)
            frequencies = (np.arange(steps) + 0.5) / steps
            waves = np.cos(np.pi * np.outer(lags, frequencies)) / steps
            covariance = waves @ self._power_at(frequencies, frequencies) @ waves.T
        covariance[radius, :] += self.rows
        covariance[:, radius] += self.columns
        return covariance

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Return Gaussian noise of this spectrum in the last two axes."""
        if len(self.power) == 1:
            noise = np.sqrt(self.power[0][0]) * rng.standard_normal(shape, np.float32)
        else:
            frequencies = 2 * np.abs(np.fft.fftfreq(shape[-2])), 2 * np.fft.rfftfreq(shape[-1])
            white = np.fft.rfft2(rng.standard_normal(shape, np.float32))
            noise = np.fft.irfft2(white * np.sqrt(self._power_at(*frequencies)), shape[-2:])
        noise += np.sqrt(self.rows) * rng.standard_normal((*shape[:-1], 1))
        noise += np.sqrt(self.columns) * rng.standard_normal((*shape[:-2], 1, shape[-1]))
        return noise.astype(np.float32)

    def _power_at(self, down: Array, along: Array) -> Array:
        """Interpolate at frequencies given as shares of the highest."""
        rows, columns = (
            np.maximum(1 - abs(np.minimum(shares * BINS, BINS - 1)[:, None] - np.arange(BINS)), 0)
            for shares in (down, along)
        )
        return np.exp(rows @ np.log(self.power) @ columns.T)

    @property
    def variance(self) -> float:
        return float(self(0)[0, 0])

    @property
    def correlation(self) -> tuple[float, float]:
        """The correlation of a pixel with its neighbour in y, and in x."""
        lags = self(1)
        return float(lags[0, 1] / lags[1, 1]), float(lags[1, 0] / lags[1, 1])

    @property
    def finest_power(self) -> float:
        """The mean power of the finer half of the frequencies along both axes."""
        half = len(self.power) // 2
        return float(np.mean(np.array(self.power)[half:, half:]))

    @property
    def is_white(self) -> bool:
        return len(self.power) == 1 and not self.rows and not self.columns

    @property
    def is_nearly_white(self) -> bool:
        return bool(np.max(self.power) < 3 * np.min(self.power))

    def transposed(self) -> "Spectrum":
        return Spectrum.of(np.transpose(self.power), self.columns, self.rows)

    def scaled(self, factor: float) -> "Spectrum":
        return Spectrum.of(factor * np.array(self.power), factor * self.rows, factor * self.columns)
