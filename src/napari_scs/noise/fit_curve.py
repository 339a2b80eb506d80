"""Measuring how white noise grows with intensity, on the flattest patches of each."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.transforms import cosine_codes
from napari_scs.noise.curve import VarianceCurve

_SIZE, _PATCHES, _FEWEST_IN_BIN = 8, 20_000, 24
_ORDER = np.add.outer(range(_SIZE), range(_SIZE)).ravel()
# A patch's coarse and fine frequencies. Patches are chosen on the first and measured on the second,
# so that choosing adds no bias.
_BANDS = np.array([(_ORDER >= 1) & (_ORDER <= 6), _ORDER >= 8], float)


@dataclass(frozen=True)
class Measurements:
    """One measurement for each intensity bin. Variances are right up to a common factor."""

    intensities: Array
    variances: Array
    weights: Array


def measure(planes: list[Array]) -> Measurements | None:
    """Return ``None`` if the planes hold no complete patch."""
    patches = windows(planes, _SIZE, _PATCHES)
    if not len(patches):
        return None
    means, codes = np.einsum("pyx->p", patches, dtype=float) / _SIZE**2, cosine_codes(patches)
    chosen_on, measured_on = _BANDS @ np.square(codes, out=codes).T / _BANDS.sum(axis=1)[:, None]
    rows = []
    for members in intensity_bins(means, 16, _FEWEST_IN_BIN):
        contrast, fifth = chosen_on[members], len(members) // 5
        flat = members[contrast <= 2 * np.partition(contrast, fifth)[fifth]]
        rows.append(
            [len(flat), means[flat].mean(), measured_on[flat].mean(), chosen_on[flat].mean()]
        )
    counts, intensities, variances, coarse = np.transpose(rows)
    variances = np.maximum(variances, 1e-9 * variances.max() + 1e-300)
    # A bin with more coarse structure than the others has more of it in its fine band too.
    structure = (coarse + 1e-300) / variances
    purity = np.minimum(np.quantile(structure, 0.25) / structure, 1)
    return Measurements(intensities, variances, np.sqrt(counts * purity))


def intensity_bins(means: Array, steps: int, fewest: int) -> list[Array]:
    """Group patches by intensity: finely where they are many, and still across the whole range."""
    # Means of whole numbers often tie. Rounded, they keep their order in any units.
    levels = ((means - means.min()) / (np.ptp(means) or 1)).round(7)
    order = np.argsort(levels, kind="stable")
    ordered, even = levels[order], np.linspace(0, 1, steps + 1) ** 1.5
    cuts = np.union1d(
        np.searchsorted(ordered, even), np.arange(steps // 2) * len(order) // (steps // 2)
    )
    kept = [0]
    for cut in cuts:
        if min(cut - kept[-1], len(order) - cut) >= fewest:
            kept.append(cut)
    return np.split(order, kept[1:])


def _width(residual: Array) -> Array:
    """Texture only ever adds variance, so points above a curve count for less than those below."""
    return np.where(residual > 0, 0.15, 0.3)


def _loss(points: Measurements, predicted: Array) -> Array:
    residual = np.log(points.variances / np.maximum(predicted, 1e-300))
    width = _width(residual)
    return (width**2 * np.log1p((residual / width) ** 2)) @ points.weights / points.weights.sum()


def fit(points: Measurements) -> VarianceCurve:
    """Fit a constant or, if clearly better, a rising line."""
    lowest, span = points.intensities.min(), np.ptp(points.intensities)
    share = (points.intensities - lowest) / (span or 1)
    # Every rising line, as the ratio of its ends and a level.
    rises = np.append(0, np.geomspace(0.02, 1e5, 300))
    shapes = 1 + rises[:, None] * share
    logs = np.log(points.variances / shapes)
    levels = np.median(logs, axis=1, keepdims=True)
    for _ in range(8):
        pull = points.weights / (1 + ((logs - levels) / _width(logs - levels)) ** 2)
        levels = (pull * logs).sum(axis=1, keepdims=True) / pull.sum(axis=1, keepdims=True)
    losses = _loss(points, np.exp(levels) * shapes)
    best = int(np.argmin(losses))
    if len(share) < 3 or losses[0] < 1.3 * losses[best] + 0.0005:
        best = 0
    level = float(np.exp(levels[best, 0]))
    if not best:
        return VarianceCurve.line(0, level)
    gain = level * rises[best] / span
    return VarianceCurve.line(gain, level - gain * lowest)
