"""Batches that teach what the squared error barely notices: that spots keep their light, and stay
as easy to find as they were."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage, special

from napari_scs.core.cascade import Cascade
from napari_scs.core.covariance import WhiteNoise
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.learning.context.gradient import removed_noise
from napari_scs.learning.context.trainer import Trainer, log_error
from napari_scs.noise.curve import VarianceCurve
from napari_scs.noise.map import NoiseMapper
from napari_scs.noise.spectrum import Spectrum
from training.corpus import random_crop
from training.recipes import SPOT_COSTS, SpotCosts
from training.scenes.pools import Scenes
from training.scenes.spots import SpotField, spot_field
from training.scenes.synthetic import log_uniform, smooth_field

_BRIGHT_SIDE = 64
# A bright spot's sum may be off by this share of itself, plus this many deviations, at this cost.
_SHARE, _SLACK, _SUM_COST = 0.01, 0.5, 0.06
# The share of fields with no spots.
_EMPTY = 0.3
# Of a speck that is higher than allowed, beside the log of the squared error.
_SPECK_COST = 600.0
# The costs rise until this share of the batches. They would swamp an untrained cascade.
_FULL_COSTS_FROM = 0.3
# In noise deviations: a peak that is too faint to pass for a spot.
_UNSEEN = 0.5
# Of a matched filter, in its deviations: the least peak that is ranked, and one that is as likely
# a spot as not.
_LEAST_PEAK, _EVEN_ODDS = 2.2, 3.5
# What is allowed at last, once a cascade can tell an empty field from one of spots.
_QUIET = 0.25


def _noise_of(
    cascade: Cascade,
    noisy: np.ndarray,
    gain: float,
    level: dict | None,
    rng: np.random.Generator,
    colours: int = 1,
) -> WhiteNoise | BatchNoise:
    """Describe the variance ``1 + gain * intensity``, as given or as an estimate would."""
    if not cascade.mapped or (not gain and cascade.guided_by_depth and rng.random() < 0.5):
        return WhiteNoise()
    curve = VarianceCurve.line(gain, 1)
    mapper = NoiseMapper((curve,) * colours, (Spectrum(),) * colours, network=level)
    if rng.random() < 0.75:
        curve = curve.scaled(rng.lognormal(0, 0.08))
        mapper = replace(mapper, curves=(curve,) * colours, drift=rng.exponential(0.02))
    crops = map(np.ascontiguousarray, noisy.swapaxes(0, 1))
    return BatchNoise.joined([BatchNoise.mapped(cascade.layouts, mapper, crop) for crop in crops])


def _random_gain(trainer: Trainer, rng: np.random.Generator) -> float:
    return log_uniform(0.05, 0.7, rng) if trainer.cascade.mapped and rng.random() < 0.75 else 0


def _recorded(clean: np.ndarray, gain: float, rng: np.random.Generator) -> np.ndarray:
    """Add noise of the variance ``1 + gain * clean``: that of photons, and a little read noise."""
    if not gain:
        return clean + rng.standard_normal(clean.shape)
    read = rng.uniform(0, 0.6) ** 2
    photons = ((1 - read) / gain + clean).clip(0) / gain
    return clean + gain * (rng.poisson(photons) - photons) + rng.normal(0, read**0.5, clean.shape)


def _ground(scenes: Scenes, side: int, rng: np.random.Generator) -> np.ndarray:
    """Return what spots lie on: nothing, a haze, or cells that may be out of focus."""
    kind = rng.random()
    if kind < 0.4:
        return np.zeros((side, side))
    if kind < 0.5:
        ground = smooth_field((side, side), log_uniform(6, 25, rng), rng) / 4
    else:
        pool = scenes.cells if rng.random() < 0.5 else scenes.micrographs
        ground = random_crop(pool[rng.integers(len(pool))], side, rng).mean(axis=-1)
        ground = ndimage.gaussian_filter(ground, log_uniform(1.5, 6, rng))
        ground = ground / max(np.ptp(ground), 20)
    return (ground - ground.min()) * log_uniform(1, 15, rng)


def _detector(planes: np.ndarray, width: float) -> np.ndarray:
    """Return a difference of Gaussians, scaled so that unit noise gives about unit deviation."""
    inner, outer = (ndimage.gaussian_filter(planes, w, axes=(1, 2)) for w in (width, 4 * width))
    return (inner - outer) * (3.9 * width)


def _disorder(
    field: SpotField, noisy: np.ndarray, result: np.ndarray, deviation: np.ndarray
) -> np.ndarray:
    """Return the gradient of a cost for spots that a detector ranks above a false peak in the
    raw planes, but not clearly so in the result."""
    raw, ours = (field.sign * _detector(x, field.width) / deviation for x in (noisy, result))
    peaks = np.zeros(raw.shape, bool)
    y, x = np.rint(field.places).astype(int).clip(0, raw.shape[-1] - 1).transpose(2, 0, 1)
    planes, spots = np.nonzero(field.heights > 0.5)
    peaks[planes, y[planes, spots], x[planes, spots]] = True
    true = np.flatnonzero(peaks & (raw > 2.5))
    near = ndimage.maximum_filter(peaks, 2 * round(1 + 1.5 * field.width) + 1, axes=(1, 2))
    false = np.flatnonzero((ours == ndimage.maximum_filter(ours, 5, axes=(1, 2))) & ~near)
    false = false[np.argsort(-ours.flat[false])[: 6 * len(raw) + len(true) // 2]]
    pairs = raw.flat[true][:, None] > raw.flat[false]
    if not pairs.any():
        return np.zeros_like(raw)
    # A threshold can lie at any level, so responses are compared by their ratio.
    margins = np.subtract.outer(*(np.arcsinh(ours.flat[at] / _UNSEEN) for at in (true, false)))
    scale = max(pairs.sum(), 24)
    pulls, slope = pairs * 3 / (1 + np.exp(3 * margins)) / scale, np.zeros_like(raw)
    slope.flat[true], slope.flat[false] = -pulls.sum(axis=1), pulls.sum(axis=0)
    slope *= field.sign / np.hypot(ours, _UNSEEN) / deviation
    return _detector(slope, field.width) * deviation


def _misranking(
    field: SpotField,
    noisy: np.ndarray,
    result: np.ndarray,
    clean: np.ndarray,
    deviation: np.ndarray,
) -> np.ndarray:
    """Return the gradient of a cost for peaks that the result ranks otherwise than a matched filter
    that knows the ground. Peaks of noise count too, so one crop gives hundreds of pairs."""
    around = partial(ndimage.maximum_filter, axes=(1, 2))
    spots = field.sign * ((noisy - clean) / deviation + field.light)
    matched = ndimage.gaussian_filter(spots, field.width, mode="constant", axes=(1, 2))
    matched *= 2 * np.sqrt(np.pi) * field.width
    raw, ours, true = (
        field.sign * _detector(x, field.width) / deviation for x in (noisy, result, clean)
    )
    likely = (matched == around(matched, 7)) & (matched > _LEAST_PEAK)
    unlikely = (ours == around(ours, 5)) & (around(matched, 5) <= _LEAST_PEAK) & (ours > 0.3)
    at = np.flatnonzero(likely | unlikely)
    chances = special.expit(2.2 * (around(matched, 3).flat[at] - _EVEN_ODDS))
    responses = np.arcsinh(ours.flat[at] / _UNSEEN)
    pulls = np.subtract.outer(chances, chances).clip(0) / max(chances.sum(), 6)
    pulls *= 3 * special.expit(-3 * np.subtract.outer(responses, responses))
    # No peak is raised above the raw one, and no ridge of the ground is pressed down.
    up = pulls.sum(axis=1) * (ours < raw.clip(0)).flat[at]
    down = pulls.sum(axis=0) * (ours > np.minimum(true, raw)).flat[at]
    slope = np.zeros_like(raw)
    slope.flat[at] = down - up
    slope *= field.sign / np.hypot(ours, _UNSEEN) / deviation
    return _detector(slope, field.width) * deviation


def _lost_light(field: SpotField, error: np.ndarray) -> np.ndarray:
    """Return the gradient of the squared, blurred error under the spots. It lets a doubtful spot
    be spread, but not dimmed."""
    blurred = partial(ndimage.gaussian_filter, sigma=1.5 * field.width, axes=(1, 2))
    under = np.minimum(blurred(abs(field.light)) / 0.3, 1) ** 2
    return 2 * blurred(under * blurred(error)) / error.size


def _specks(error: np.ndarray, allowed: float) -> np.ndarray:
    """Return the gradient of the squared excess over what an empty field may show."""
    return 2 * (error - error.clip(-allowed, allowed)) / error.size


def _rare_peak(noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return what gives unit noise a peak that chance puts in a megapixel, but in no crop."""
    side = noise.shape[-1]
    y, x = np.indices((side, side)) - rng.uniform(-8, side + 7, (2, 1, 1)).clip(0, side - 1)
    depth = (np.arange(len(noise)) - rng.integers(len(noise))) / log_uniform(0.3, 5, rng)
    squares = (y**2 + x**2) / log_uniform(0.6, 1.8, rng) ** 2 + depth[:, None, None] ** 2
    peak = np.exp(-squares / 2) / np.linalg.norm(np.exp(-squares / 2))
    return (rng.choice((-1, 1, 1)) * rng.uniform(4.2, 5.4) - np.vdot(noise, peak)) * peak


def step_on_faint_spots(
    trainer: Trainer,
    scenes: Scenes,
    planes: int,
    level: dict | None,
    done: float,
    rate: float,
    rng: np.random.Generator,
    costs: SpotCosts = SPOT_COSTS,
) -> float:
    """Teach fields of spots, and empty ones. ``done`` is the share of all batches so far."""
    count, side = (2, 96) if planes == 1 else (1, 64)
    gain = _random_gain(trainer, rng)
    fields = [
        None if rng.random() < _EMPTY else spot_field(planes, side, rng) for _ in range(count)
    ]
    grounds = np.array([_ground(scenes, side, rng) for _ in fields])
    deviation = np.sqrt(1 + gain * grounds)
    lights = [field.light if field else np.zeros((planes, side, side)) for field in fields]
    clean = grounds + np.stack(lights, axis=1) * deviation
    clean = np.maximum(clean, -0.9 / gain) if gain else clean
    added = (_recorded(clean, gain, rng) - clean) / deviation
    for crop, field in enumerate(fields):
        added[:, crop] += 0 if field else _rare_peak(added[:, crop], rng)
    noisy = (clean + added * deviation).astype(np.float32)
    noise = _noise_of(trainer.cascade, noisy, gain, level, rng)
    removed, back = removed_noise(trainer.cascade, noisy, noise)

    error = added - removed / deviation
    loss, slope = log_error(error)
    for crop, field in enumerate(fields):
        if field:
            planes_of = noisy[:, crop], (noisy - removed)[:, crop]
            pull = costs.order * _disorder(field, *planes_of, deviation[crop])
            # Spots that last are better judged from all their planes than from one.
            if costs.rank and np.count_nonzero(field.heights, axis=0).max() == 1:
                pull += costs.rank * _misranking(field, *planes_of, clean[:, crop], deviation[crop])
            pull += costs.light * _lost_light(field, error[:, crop]) / (error[:, crop].var() + 0.04)
        else:
            pull = _SPECK_COST * _specks(error[:, crop], costs.speck)
        slope[:, crop] += min(done / _FULL_COSTS_FROM, 1) * pull / count
    trainer.descend(back((-slope / deviation).astype(np.float32)), rate)
    return loss


def step_on_empty_fields(
    trainer: Trainer, level: dict | None, rate: float, rng: np.random.Generator
) -> None:
    added, gain = rng.standard_normal((1, 2, 96, 96), np.float32), _random_gain(trainer, rng)
    if gain:
        added[:] = _recorded(np.zeros(added.shape), gain, rng)
    for crop in range(added.shape[1]):
        added[:, crop] += rng.uniform(0.7, 1) * _rare_peak(added[:, crop], rng)
    if trainer.cascade.mapped:
        # A sensor's noisiest pixels fall short of being outliers, and must not become spots.
        added[0, 0, *rng.integers(96, size=2)] += rng.uniform(5, 14)
    noise = _noise_of(trainer.cascade, added, gain, level, rng)
    removed, back = removed_noise(trainer.cascade, added, noise)
    # Photon noise has the longer tail.
    specks = _specks(removed - added, _UNSEEN if gain else _QUIET)
    slope = log_error(removed - added)[1] + _SPECK_COST * specks
    trainer.descend(back(slope.astype(np.float32)), rate)


def _bright_spots(planes: int, rng: np.random.Generator) -> tuple[np.ndarray, list]:
    """Return a clean crop, and each spot's apertures divided by the error that is allowed."""
    clean, apertures = np.zeros((planes, _BRIGHT_SIDE, _BRIGHT_SIDE)), []
    if rng.random() < 0.3:
        ground = smooth_field(clean.shape[1:], 12, rng) * log_uniform(0.3, 10, rng)
        clean += ground - ground.min()
    for cell in np.ndindex(2, 2):
        y, x = (np.add(cell, 0.5) * _BRIGHT_SIDE / 2) + rng.uniform(-4, 4, 2)
        radius = np.hypot(np.arange(_BRIGHT_SIDE)[:, None] - y, np.arange(_BRIGHT_SIDE) - x)
        depth = (np.arange(planes) - rng.integers(planes)) / log_uniform(0.5, 20, rng)
        width = log_uniform(0.7, 3.5, rng)
        spot = np.exp(-(depth[:, None, None] ** 2 + (radius / width) ** 2) / 2)
        spot *= log_uniform(10, 200, rng)
        clean += spot
        for edge in (3 * width + 0.5, 3 * width + rng.uniform(1.5, 6)):
            apertures.append((radius < edge) / (_SHARE * spot.sum() + _SLACK))
    return clean, apertures


def step_on_bright_spots(
    trainer: Trainer, planes: int, level: dict | None, rate: float, rng: np.random.Generator
) -> float:
    """Now and then one plane is given a tint, and each component has to keep its own sums."""
    colours = 3 if planes == 1 and rng.random() < 0.3 else 1
    crops = [_bright_spots(planes, rng) for _ in range(2 if planes * colours == 1 else 1)]
    clean, apertures = (np.array(part, np.float32) for part in zip(*crops, strict=True))
    if colours == 3:
        clean = clean * rng.dirichlet(np.full(3, 0.5))[:, None, None] ** 0.5
    gain = log_uniform(0.02, 1, rng) if trainer.cascade.mapped and rng.random() < 0.6 else 0
    noise = rng.standard_normal(clean.shape) * np.sqrt(1 + gain * clean)
    # Each crop comes with its noise and with the opposite: the mean of the two errors is the bias.
    added, scenes = (
        np.ascontiguousarray(np.concatenate(parts).swapaxes(0, 1), np.float32)
        for parts in ((noise, -noise), (clean, clean))
    )
    if colours == 3:
        added, scenes = across(dct_matrix(3), added), across(dct_matrix(3), scenes)
    model = _noise_of(trainer.cascade, scenes + added, gain, level, rng, colours)
    removed, back = removed_noise(trainer.cascade, scenes + added, model)
    loss, slope = log_error(removed - added)
    lost = removed if colours == 3 else removed.sum(axis=0)
    bias = lost.reshape(colours, 2, -1, _BRIGHT_SIDE, _BRIGHT_SIDE).mean(axis=1)
    sums = np.einsum("cayx,mcyx->mca", apertures, bias)
    # The logarithm keeps a spot that is far off from ruling the step.
    pull = np.einsum("mca,cayx->mcyx", _SUM_COST * sums / (1 + sums**2) / sums.size, apertures)
    slope += np.concatenate([pull, pull], axis=1)
    trainer.descend(back(slope), rate)
    return loss + _SUM_COST * float(np.log1p(sums**2).mean())
