"""How noise is spread over spatial frequencies."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array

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
            spread = np.array([np.interp(frequencies * BINS, range(BINS), e) for e in np.eye(BINS)])
            fine = np.exp(spread.T @ np.log(self.power) @ spread)
            waves = np.cos(np.pi * np.outer(lags, frequencies)) / steps
            covariance = waves @ fine @ waves.T
        covariance[radius, :] += self.rows
        covariance[:, radius] += self.columns
        return covariance

    @property
    def variance(self) -> float:
        return float(self(0)[0, 0])

    @property
    def correlation(self) -> tuple[float, float]:
        """The correlation of a pixel with its neighbour in y, and in x."""
        lags = self(1)
        return float(lags[0, 1] / lags[1, 1]), float(lags[1, 0] / lags[1, 1])

    def transposed(self) -> "Spectrum":
        return Spectrum.of(np.transpose(self.power), self.columns, self.rows)

    def scaled(self, factor: float) -> "Spectrum":
        return Spectrum.of(factor * np.array(self.power), factor * self.rows, factor * self.columns)
