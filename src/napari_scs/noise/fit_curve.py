"""Finding how the variance depends on intensity, from the flattest patches at each intensity."""

from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.core.patches import windows
from napari_scs.core.transforms import cosine_codes
from napari_scs.noise.curve import VarianceCurve

_SIZE, _PATCHES, _FEWEST_IN_BIN = 8, 20_000, 24
_ORDER = np.add.outer(range(_SIZE), range(_SIZE)).ravel()
_KNOTS, _MOST_BEND = 6, 6


@dataclass(frozen=True)
class Points:
    """One measurement for each intensity bin. Variances are right up to a common factor."""

    intensities: Array
    variances: Array
    weights: Array
    clipped: Array

    def only(self, chosen: Array) -> "Points":
        return Points(*(values[chosen] for values in vars(self).values()))


def measure(planes: list[Array]) -> Points | None:
    """Return ``None`` if the planes hold no complete patch."""
    patches = windows(planes, _SIZE, _PATCHES)
    if not len(patches):
        return None
    means = patches.mean(axis=(1, 2), dtype=float)
    energies = cosine_codes(patches) ** 2
    at_limit = ((patches == patches.min()) | (patches == patches.max())).mean(axis=(1, 2))

    def band(low: int, high: int) -> Array:
        return energies[:, (low <= _ORDER) & (high >= _ORDER)].mean(axis=1)

    # Patches are chosen on one band and measured on another, so that choosing adds no bias.
    chosen_on, measured_on = band(1, 6), band(8, 14)
    calm = band(1, 2) <= np.quantile(band(1, 2), 0.3)
    if np.median(measured_on[calm]) < 0.3 * np.median(band(5, 7)[calm]):
        # The finest frequencies of strongly correlated noise hold little but rounding.
        chosen_on, measured_on = band(1, 3), band(4, 7)
    rows = []
    for members in _bins(means):
        flat = members[chosen_on[members] <= 2 * np.quantile(chosen_on[members], 0.2)]
        # Hot pixels and small spots.
        flat = flat[measured_on[flat] <= 6 * np.quantile(measured_on[flat], 0.7)]
        columns = means, measured_on, chosen_on, at_limit
        rows.append([len(flat), *(column[flat].mean() for column in columns)])
    counts, intensities, variances, coarse, shares = np.transpose(rows)
    variances = np.maximum(variances, 1e-9 * variances.max() + 1e-300)
    # A bin with more coarse structure than the others has more of it in its fine band too.
    structure = (coarse + 1e-300) / variances
    purity = np.minimum(np.quantile(structure, 0.25) / structure, 1)
    return Points(intensities, variances, np.sqrt(np.minimum(counts, 400) * purity), shares > 0.02)


def _bins(means: Array) -> list[Array]:
    """Group patches by intensity: finely where they are many, and still across the whole range."""
    order = np.argsort(means)
    ordered = means[order]
    even = ordered[0] + (ordered[-1] - ordered[0]) * np.linspace(0, 1, 17) ** 1.5
    cuts = np.union1d(np.searchsorted(ordered, even), np.arange(8) * len(order) // 8)
    kept = [0]
    for cut in cuts:
        if min(cut - kept[-1], len(order) - cut) >= _FEWEST_IN_BIN:
            kept.append(cut)
    return np.split(order, kept[1:])


def fit(points: Points, *, may_bend: bool) -> VarianceCurve:
    """Fit a constant, a rising line or, if allowed and clearly better, a free curve."""
    curve = _line(points)
    misfit = np.abs(np.log(points.variances / np.maximum(curve(points.intensities), 1e-300)))
    # Photon counts touch 0 and still lie on the line. Clipped noise does not.
    if (misfit[points.clipped] > 0.15).any() and (~points.clipped).sum() >= 4:
        points = points.only(~points.clipped)
        curve = _line(points)
    if may_bend and len(points.weights) >= 2 * _KNOTS:
        bent = _bent(points)
        if (
            _loss(points, curve(points.intensities))
            > 2 * _loss(points, bent(points.intensities)) + 0.01
        ):
            return bent
    return curve


def _loss(points: Points, predicted: Array) -> Array:
    """Texture only ever adds variance, so points above a curve count for less than those below."""
    residual = np.log(points.variances / np.maximum(predicted, 1e-300))
    width = np.where(residual > 0, 0.15, 0.3)
    return (width**2 * np.log1p((residual / width) ** 2)) @ points.weights / points.weights.sum()


def _line(points: Points) -> VarianceCurve:
    lowest, span = points.intensities.min(), np.ptp(points.intensities)
    share = (points.intensities - lowest) / (span or 1)
    # Every rising line, as the ratio of its ends and a level.
    rises = np.append(0, np.geomspace(0.02, 1e5, 300))
    shapes = 1 + rises[:, None] * share
    logs = np.log(points.variances / shapes)
    levels = np.median(logs, axis=1, keepdims=True)
    for _ in range(8):
        width = np.where(logs > levels, 0.15, 0.3)
        pull = points.weights / (1 + ((logs - levels) / width) ** 2)
        levels = (pull * logs).sum(axis=1, keepdims=True) / pull.sum(axis=1, keepdims=True)
    losses = _loss(points, np.exp(levels) * shapes)
    best = int(np.argmin(losses))
    # Intensities that differ by noise alone show no slope.
    resolved = len(share) >= 3 and span > 0.6 * np.sqrt(points.variances.min())
    if not resolved or losses[0] < 1.3 * losses[best] + 0.0005:
        best = 0
    level = float(np.exp(levels[best, 0]))
    if not best:
        return VarianceCurve.line(0, level)
    gain = level * rises[best] / span
    return VarianceCurve.line(gain, level - gain * lowest)


def _bent(points: Points) -> VarianceCurve:
    knots = np.linspace(points.intensities.min(), points.intensities.max(), _KNOTS)
    hats = np.transpose([np.interp(points.intensities, knots, one) for one in np.eye(_KNOTS)])
    steps = np.diff(np.eye(_KNOTS), axis=0)
    logs, pull = np.log(points.variances), points.weights / points.weights.mean()
    weights = pull
    for _ in range(6):
        normal = hats.T * weights @ hats + 0.3 * steps.T @ steps
        values = np.linalg.solve(normal, hats.T @ (weights * logs))
        weights = pull / (1 + (np.maximum(logs - hats @ values, 0) / 0.3) ** 2)
    # Greater differences come from intensities that occur only in texture.
    values = np.minimum(values, values.min() + np.log(_MOST_BEND))
    return VarianceCurve(tuple(knots.tolist()), tuple(np.exp(values).tolist()))
