"""Models of the density of a sparse component, each with the shrinkage that follows from it.

Equation numbers are those of Hyvärinen, Hoyer and Oja (1999) unless Jenssen et al. (2001) is named.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from napari_scs.core.blocks import Array
from napari_scs.core.statistics import QUANTILE_LEVELS, Summary

_ROOT_TWO = np.sqrt(2)
# At one half the strongly sparse density is Laplace's, and its alpha is infinite.
_LEAST_K = 0.505
# A component that seems to be all noise keeps this share of its variance, so that it can be fitted.
_LEAST_SIGNAL = 0.01
# Dividing out the noise can give any excess kurtosis. The estimator needs a positive, finite one.
_LEAST_KURTOSIS, _MOST_KURTOSIS = 0.01, 300
# It also needs |rho| < 1, which is skewness squared below 0.6 of the kurtosis.
_MOST_SKEW = 0.5
# Keeps one Gaussian of a mixture from collapsing onto codes that are exactly 0, in deviations.
_NARROWEST = 1e-3
# The mass given to an empty bin of the histogram, whose logarithm would be infinite.
_EMPTY_BIN = 1e-7


class Density(ABC):
    @abstractmethod
    def penalty(self, code: Array) -> Array:
        """Return the negative log-density, up to a constant."""

    def score(self, code: Array) -> Array:
        """Return the slope of the penalty."""
        step = 1e-5 * np.abs(code) + 1e-9
        return (self.penalty(code + step) - self.penalty(code - step)) / (2 * step)

    def shrink(self, noisy: Array, sigma: float) -> Array:
        """Return the most probable clean code (3).

        The minimiser for every input at once is the inverse of the slope of the objective's convex
        envelope, and isotonic regression of the slopes gives that envelope.
        """
        reach = np.abs(noisy).max() + 10 * sigma
        grid = 0.01 * sigma * np.sinh(np.linspace(-1, 1, 2001) * np.arcsinh(100 * reach / sigma))
        steps = np.diff(grid)
        slopes = np.diff(grid**2 / 2 + sigma**2 * self.penalty(grid)) / steps
        envelope = optimize.isotonic_regression(slopes, weights=steps).x
        return np.interp(noisy, envelope, grid[:-1] + steps / 2)

    def shrink_first_order(self, noisy: Array, sigma: float) -> Array:
        """Return the approximation (8), which never changes a sign."""
        return _soft_threshold(noisy, sigma**2 * np.abs(self.score(noisy)))

    def tabulate(self, deviation: float) -> tuple[Array, Array, Array]:
        """Return codes, with the normalised density and the cumulative distribution at them."""
        codes = 0.01 * deviation * np.sinh(np.linspace(-10, 10, 4001))
        penalty = self.penalty(codes)
        density = np.exp(penalty.min() - penalty)
        areas = np.cumsum(np.diff(codes) * (density[1:] + density[:-1]) / 2)
        return codes, density / areas[-1], np.concatenate([[0], areas / areas[-1]])


def _soft_threshold(code: Array, threshold: Array | float) -> Array:
    return np.sign(code) * np.maximum(np.abs(code) - threshold, 0)


@dataclass(frozen=True)
class MildlySparse(Density):
    """Between Gaussian (``b = 0``) and Laplace (``a = 0``): (11) to (13)."""

    a: float
    b: float

    @classmethod
    def fit(cls, summary: Summary) -> "MildlySparse":
        square, absolute = summary.deviation**2, summary.mean_absolute
        b = (2 * summary.peak * square - absolute) / max(square - absolute**2, 1e-6 * square)
        b = min(max(b, 0), 1 / absolute)
        return cls((1 - absolute * b) / square, b)

    @classmethod
    def fit_laplace(cls, summary: Summary) -> "MildlySparse":
        return cls(0, _ROOT_TWO / summary.deviation)

    def penalty(self, code: Array) -> Array:
        return self.a * code**2 / 2 + self.b * np.abs(code)

    def shrink(self, noisy: Array, sigma: float) -> Array:
        return _soft_threshold(noisy, self.b * sigma**2) / (1 + sigma**2 * self.a)


@dataclass(frozen=True)
class StronglySparse(Density):
    """Sparser than Laplace: (14) to (17)."""

    d: float
    alpha: float

    @classmethod
    def fit(cls, summary: Summary) -> "StronglySparse":
        k = max((summary.deviation * summary.peak) ** 2, _LEAST_K)
        return cls(summary.deviation, (2 - k + np.sqrt(k * (k + 4))) / (2 * k - 1))

    @property
    def _knee(self) -> float:
        return self.d * np.sqrt(self.alpha * (self.alpha + 1) / 2)

    def penalty(self, code: Array) -> Array:
        return (self.alpha + 3) * np.log1p(np.abs(code) / self._knee)

    def shrink(self, noisy: Array, sigma: float) -> Array:
        size = np.abs(noisy)
        square = (size + self._knee) ** 2 - 4 * sigma**2 * (self.alpha + 3)
        shrunk = (size - self._knee + np.sqrt(np.maximum(square, 0))) / 2
        return np.sign(noisy) * np.where(square < 0, 0, np.maximum(shrunk, 0))


@dataclass(frozen=True)
class GeneralizedLaplace(Density):
    """The density (19), fitted by its second and fourth moments."""

    d: float
    alpha: float

    @classmethod
    def fit(cls, summary: Summary) -> "GeneralizedLaplace":
        alphas = np.geomspace(2, 0.1, 600)
        first, third, fifth = (special.gammaln(order / alphas) for order in (1, 3, 5))
        alpha = np.interp(np.log(max(summary.kurtosis, 0) + 3), fifth + first - 2 * third, alphas)
        spread = np.exp((special.gammaln(1 / alpha) - special.gammaln(3 / alpha)) / 2)
        return cls(summary.deviation * spread, float(alpha))

    def penalty(self, code: Array) -> Array:
        return np.abs(code / self.d) ** self.alpha


@dataclass(frozen=True)
class GaussianMixture(Density):
    """Two zero-mean Gaussians (20), fitted by expectation maximisation."""

    shares: tuple[float, ...]
    deviations: tuple[float, ...]

    @classmethod
    def fit(cls, summary: Summary) -> "GaussianMixture":
        codes = summary.quantiles
        masses = np.gradient(QUANTILE_LEVELS)
        masses /= masses.sum()
        mixture = cls((0.7, 0.3), (0.4 * summary.deviation, 1.7 * summary.deviation))
        for _ in range(100):
            terms = mixture._log_terms(codes)
            claims = masses * np.exp(terms - np.logaddexp(*terms)) + 1e-12
            shares = claims.sum(axis=1)
            deviations = np.maximum(
                np.sqrt(claims @ codes**2 / shares), _NARROWEST * summary.deviation
            )
            mixture = cls(tuple(shares), tuple(deviations))
        return mixture

    def _log_terms(self, code: Array) -> Array:
        pairs = zip(self.shares, self.deviations, strict=True)
        return np.array([np.log(share / d) - (code / d) ** 2 / 2 for share, d in pairs])

    def penalty(self, code: Array) -> Array:
        return -np.logaddexp(*self._log_terms(code))


@dataclass(frozen=True, eq=False)
class Empirical(Density):
    """A histogram of magnitudes (section 8.4), made to fall away from zero."""

    sizes: Array
    penalties: Array

    @classmethod
    def fit(cls, summary: Summary) -> "Empirical":
        magnitudes = np.abs(summary.quantiles)
        unit = 0.2 * summary.mean_absolute
        edges = unit * np.sinh(np.linspace(0, np.arcsinh(max(magnitudes.max() / unit, 1)), 13))
        below = [np.interp(side * edges, summary.quantiles, QUANTILE_LEVELS) for side in (1, -1)]
        density = np.maximum(np.diff(below[0] - below[1]), _EMPTY_BIN) / np.diff(edges)
        penalties = optimize.isotonic_regression(-np.log(density)).x
        return cls((edges[1:] + edges[:-1]) / 2, penalties)

    def penalty(self, code: Array) -> Array:
        size, knots, values = np.abs(code), self.sizes, self.penalties
        inner, outer = (
            (values[b] - values[a]) / (knots[b] - knots[a]) for a, b in ((0, 1), (-3, -1))
        )
        beyond = inner * np.minimum(size - knots[0], 0) + outer * np.maximum(size - knots[-1], 0)
        return np.interp(size, knots, values) + beyond


@dataclass(frozen=True)
class NormalInverseGaussian(Density):
    """The four-parameter density of Jenssen et al., with their cumulant estimator (10) to (14)."""

    alpha: float
    beta: float
    mu: float
    delta: float

    @classmethod
    def fit(cls, summary: Summary, sigma: float = 0) -> "NormalInverseGaussian":
        """Fit to codes that carry Gaussian noise of deviation ``sigma``."""
        variance = max(summary.deviation**2 - sigma**2, _LEAST_SIGNAL * summary.deviation**2)
        # Noise adds to the second cumulant alone.
        ratio = summary.deviation**2 / variance
        kurtosis = min(max(summary.kurtosis * ratio**2, _LEAST_KURTOSIS), _MOST_KURTOSIS)
        limit = np.sqrt(_MOST_SKEW * kurtosis)
        skewness = min(max(summary.skewness * ratio**1.5, -limit), limit)
        xi = 3 / (kurtosis - 4 / 3 * skewness**2)
        rho = skewness / 3 * np.sqrt(xi)
        delta = np.sqrt(variance * xi * (1 - rho**2))
        alpha = xi / (delta * np.sqrt(1 - rho**2))
        return cls(alpha, alpha * rho, summary.mean - rho * np.sqrt(variance * xi), delta)

    def penalty(self, code: Array) -> Array:
        q = np.hypot(code - self.mu, self.delta)
        return np.log(q / special.k1e(self.alpha * q)) + self.alpha * q - self.beta * code

    def score(self, code: Array) -> Array:
        q = np.hypot(code - self.mu, self.delta)
        ratio = special.k0e(self.alpha * q) / special.k1e(self.alpha * q)
        return (code - self.mu) / q * (self.alpha * ratio + 2 / q) - self.beta


def fit_by_sparseness(summary: Summary) -> Density:
    """Choose between the mildly and the strongly sparse density by rule (18)."""
    mild = summary.deviation * summary.peak < 1 / _ROOT_TWO
    return MildlySparse.fit(summary) if mild else StronglySparse.fit(summary)


FITTERS: dict[str, Callable[[Summary], Density]] = {
    "auto": fit_by_sparseness,
    "laplace": MildlySparse.fit_laplace,
    "mild": MildlySparse.fit,
    "strong": StronglySparse.fit,
    "nig": NormalInverseGaussian.fit,
    "generalized_laplace": GeneralizedLaplace.fit,
    "gaussian_mixture": GaussianMixture.fit,
    "empirical": Empirical.fit,
}


def without_noise(noisy: Summary, sigma: float) -> Summary:
    """Infer the summary of the clean codes from noisy ones, through Jenssen's estimator."""
    if not sigma:
        return noisy
    model = NormalInverseGaussian.fit(noisy, sigma)
    gamma = np.sqrt(model.alpha**2 - model.beta**2)
    deviation = model.alpha * np.sqrt(model.delta / gamma**3)
    skewness = 3 * model.beta / (model.alpha * np.sqrt(model.delta * gamma))
    codes, density, cumulative = model.tabulate(max(deviation, abs(noisy.mean)))
    return Summary(
        mean=noisy.mean,
        deviation=deviation,
        skewness=skewness,
        kurtosis=3 / (model.delta * gamma) + 4 / 3 * skewness**2,
        mean_absolute=float(np.abs(codes[1:] + codes[:-1]) @ np.diff(cumulative) / 2),
        peak=float(np.interp(0, codes, density)),
        quantiles=np.interp(QUANTILE_LEVELS, cumulative, codes),
    )


def summarise(codes: Array, levels: Array | float = 0) -> Array:
    """Return a clean `Summary` row for each column of codes at these levels of noise."""
    pairs = zip(np.ascontiguousarray(codes.T), np.broadcast_to(levels, codes.shape[1]), strict=True)
    return np.array([without_noise(Summary.of(column), sigma).row() for column, sigma in pairs])
