"""Random scenes taken through random instruments."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage

from napari_scs.core.transforms import across
from training import corpus
from training.instruments import afterwards, detectors
from training.instruments.cameras import camera
from training.instruments.tomography import tomogram
from training.scenes.pools import Scenes
from training.scenes.synthetic import log_uniform

SIDE = 192


@dataclass
class Exposure:
    pair: np.ndarray
    # The deviation of the log variance over the field, at equal intensity.
    drift: float = 0.0
    # White Gaussian noise of one strength, and nothing else.
    plain: bool = False
    # The part of the error that JPEG would cause without any noise.
    damage: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Habits:
    # Weights that replace those of some kinds.
    kinds: dict[str, int]
    # The chances that an image is resized, and if not, that it is registered or filtered.
    resized: float = 0.14
    filtered: float = 0.1
    # The range of registration's shifts, in pixels.
    shifts: tuple[float, float] = 0.1, 0.9
    # The chances that a scene is black and white, and that an image is clipped for display.
    binary: float = 0.03
    clipped: float = 0.35


USUAL = Habits({})
# Busy scenes are hardest to tell from noise when there is none, or when it has been smoothed.
BUSY = Habits({"clean": 22, "white": 18}, 0.22, 0.2)
# Rare, and easily misread: shifts of half a pixel, and noise that is clipped everywhere.
AWKWARD = Habits({"white": 22, "clean": 12}, 0.15, 0.6, (0.38, 0.62), 0.3, 0.5)
# Specimens that fill the field with fine detail are mostly seen in raw data.
RAW = Habits({"white": 30, "additive": 3, "speckle": 0, "tomogram": 0}, 0.04, 0.05, binary=0)


def pick(chances: dict, rng: np.random.Generator):
    weights = np.array(list(chances.values()))
    return list(chances)[rng.choice(len(weights), p=weights / weights.sum())]


def _view(pool: list[np.ndarray], side: int, zoom: float, rng: np.random.Generator) -> np.ndarray:
    """Return an enlarged crop (colour, y, x) from 0 to about 1."""
    picture = pool[rng.integers(len(pool))]
    crop = corpus.random_crop(picture, min(round(side / zoom), *picture.shape[:2]), rng)
    planes = [
        Image.fromarray(np.ascontiguousarray(plane, np.float32)).resize(
            (side, side), Image.Resampling.LANCZOS
        )
        for plane in np.moveaxis(crop, -1, 0)
    ]
    return np.array(planes).clip(0) / 255


def _zoom(chance: float, most: float, rng: np.random.Generator) -> float:
    return log_uniform(1, most, rng) if rng.random() < chance else 1


def _grey(planes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return across(rng.dirichlet(np.ones(len(planes)))[None], planes)


def _photo(scenes: Scenes, colours: int, side: int, zoom: float, rng) -> np.ndarray:
    pools = scenes.photos if colours == 1 else scenes.colour_photos, scenes.leaves, scenes.colour
    planes = _view(pools[rng.choice(3, p=(0.75, 0.15, 0.1))], side, zoom, rng)
    if colours == 1:
        return _grey(planes, rng)
    planes = planes[rng.permutation(3)] if rng.random() < 0.2 else planes
    return planes + rng.uniform(0, 0.8) * (rng.random() < 0.5) * (planes.mean(axis=0) - planes)


def specimen(scenes: Scenes, side: int, rng: np.random.Generator) -> np.ndarray:
    """Return the light of one channel of a microscope, from a little above 0 to about 1."""
    kind = pick({"micrograph": 0.4, "cells": 0.3, "specimen": 0.12, "photo": 0.18}, rng)
    if kind == "photo":
        light = _photo(scenes, 1, side, _zoom(0.6, 4, rng), rng) ** rng.uniform(1, 2.5)
    elif kind == "micrograph":
        light = _grey(_view(scenes.micrographs, side, log_uniform(1, 4.5, rng), rng), rng)
    else:
        pool = scenes.cells if kind == "cells" else scenes.specimens
        light = _view(pool, side, _zoom(0.4, 3, rng), rng)
    low, high = np.quantile(light[0, ::3, ::3], (0.002, 0.998))
    light = (light - low).clip(0) / max(high - low, 0.1 * light.max() + 1e-3)
    background = log_uniform(0.002, 0.3, rng) if rng.random() < 0.85 else log_uniform(0.3, 10, rng)
    return (light * (rng.random() < 0.985) + background) / (1 + background)


def _from_microscope(light: np.ndarray, rng: np.random.Generator) -> Exposure:
    detector = pick(detectors.PHOTON_DETECTORS, rng)
    if rng.random() > 0.17:
        return Exposure(detector(light, rng))
    if rng.random() < 0.85:
        field = detectors.uneven_field(light.shape[-1], rng)
    else:
        field = ndimage.gaussian_filter(light[0], log_uniform(1, 6, rng))  # a baseline
        field = np.maximum(field / field.mean(), 0.1)
        light = light ** rng.uniform(0, 0.3) * 0.5
    return Exposure(detector(light * field, rng) / field, float(np.log(field).std()))


def _from_camera(picture: np.ndarray, rng: np.random.Generator, finish: bool) -> Exposure:
    if rng.random() < 0.4:
        picture = picture * log_uniform(0.1, 1, rng)
    if rng.random() < 0.3:
        mean = picture.mean(axis=(1, 2), keepdims=True)
        picture = picture + rng.uniform(0, 0.9) * (mean - picture)
    return Exposure(camera(picture, rng, finish=finish))


def _drift(pair: np.ndarray) -> float:
    """Measure the deviation of the log variance over cells, at equal intensity."""
    count = pair.shape[-1] // 24
    cells = pair[:, 0, : 24 * count, : 24 * count].reshape(2, count, 24, count, 24)
    variances, levels = (cells[0] - cells[1]).var(axis=(1, 3)), cells[1].mean(axis=(1, 3))
    logs = np.log(variances[variances > 0])[np.argsort(levels[variances > 0])]
    return float(np.sqrt(np.mean(np.diff(logs) ** 2) / 2)) if len(logs) > 1 else 0.0


def _recorded(kind: str, scenes: Scenes, colours: int, side: int, habits: Habits, rng) -> Exposure:
    if kind == "microscope":
        if colours == 1:
            return _from_microscope(specimen(scenes, side, rng), rng)
        return _from_microscope(_photo(scenes, 3, side, _zoom(0.4, 3, rng), rng) + 0.01, rng)
    if kind == "tomogram":
        pair = tomogram(specimen(scenes, side, rng)[0].clip(0, 1), rng)
        return Exposure(pair, _drift(pair))
    if kind == "stains":
        stains = [_from_microscope(specimen(scenes, side, rng), rng) for _ in range(3)]
        pair = np.concatenate([afterwards.stretched(stain.pair, rng) for stain in stains], axis=1)
        return Exposure(pair * rng.uniform(0.3, 1, (3, 1, 1)), max(stain.drift for stain in stains))
    if kind in ("raw", "finished"):
        if rng.random() < (0.6 if colours == 1 else 0.08):
            tint = rng.uniform(0.03, 1, (3, 1, 1))
            picture = specimen(scenes, side, rng) ** rng.uniform(0.5, 1) * tint / tint.max()
        else:
            picture = _photo(scenes, 3, side, _zoom(0.7, 6, rng), rng)
        finish = kind == "finished" or (colours == 1 and rng.random() < 0.3)
        exposure = _from_camera(picture, rng, finish)
        if colours == 1:
            strongest = np.eye(3)[picture.mean(axis=(1, 2)).argmax()]
            weights = strongest if rng.random() < 0.5 else np.ones(3) / 3
            exposure.pair = np.einsum("c,pcyx->pyx", weights, exposure.pair)[:, None]
        return exposure
    if colours == 1 and rng.random() < (0.7 if kind == "speckle" else 0.25):
        scene = specimen(scenes, side, rng)
    else:
        scene = _photo(scenes, colours, side, _zoom(0.1 if kind == "clean" else 0.25, 3, rng), rng)
    if kind == "clean":
        return Exposure(np.stack([scene, scene]))
    if rng.random() < habits.binary:
        scene = (ndimage.gaussian_filter(scene, (0, 1, 1)) > np.median(scene)) * 1.0
    exposure = Exposure(getattr(detectors, kind)(scene, rng), plain=kind == "white")
    if kind != "speckle" and rng.random() < 0.1:
        field = detectors.uneven_field(side, rng)
        exposure.pair[0] = scene + (exposure.pair[0] - scene) / np.sqrt(field)
        exposure.drift, exposure.plain = float(np.log(field).std()), False
    return exposure


_KINDS = {
    1: {
        "microscope": 52,
        "white": 11,
        "additive": 9,
        "speckle": 4,
        "raw": 8,
        "finished": 7,
        "clean": 9,
        "tomogram": 5,
    },
    3: {
        "raw": 26,
        "finished": 39,
        "white": 8,
        "additive": 4,
        "microscope": 5,
        "stains": 6,
        "clean": 12,
    },
}


def expose(scenes: Scenes, colours: int, habits: Habits, rng: np.random.Generator) -> Exposure:
    """Return a grey or RGB exposure of `SIDE` pixels."""
    kind, zoom = pick(_KINDS[colours] | habits.kinds, rng), 1.0
    if rng.random() < habits.resized:
        zoom = (
            log_uniform(1.1, 4, rng)
            if rng.random() < (0.7 if colours == 1 else 0.35)
            else rng.uniform(0.5, 0.95)
        )
    exposure = _recorded(kind, scenes, colours, 2 * round(SIDE / zoom / 2), habits, rng)
    recorded = pair = exposure.pair.astype(np.float32)
    if kind != "clean" and rng.random() < 0.04:
        pair = afterwards.surrounded(pair, rng)
        exposure.drift = _drift(pair)
    if pair.shape[-1] != SIDE:
        pair = afterwards.resized(pair, SIDE, rng)
    elif rng.random() < habits.filtered:
        shifted = partial(afterwards.registered, shifts=habits.shifts)
        pair = (shifted if rng.random() < 0.6 else afterwards.filtered)(pair, rng)

    # Cameras' pictures run from 0 to 1 already, and are nearly always stored in 8 bits.
    pictorial = kind in ("raw", "finished", "clean", "stains")
    if pictorial or rng.random() < habits.clipped:
        if not pictorial:
            synthetic = kind in ("white", "additive") and rng.random() < 0.7
            pair = pair.clip(0, 1) if synthetic else afterwards.stretched(pair, rng)
            pair = afterwards.toned(pair, rng) if rng.random() < 0.25 else pair
        pair = afterwards.eight_bits(pair) if rng.random() < 0.92 else pair.clip(0, 1)
        if rng.random() < {"finished": 0.85, "clean": 0.5, "stains": 0.4}.get(kind, 0.12):
            if colours == 1 and kind == "microscope" and rng.random() < 0.6:
                stain = np.eye(3, dtype=np.float32)[rng.choice(3, p=(0.25, 0.6, 0.15))]
                pair = afterwards.compressed(pair * stain[:, None, None], rng)[:, stain > 0]
            else:
                pair = afterwards.compressed(pair, rng)
            pair, exposure.damage = pair[:2], pair[2] - pair[1]
    if kind != "clean" and (pair is not recorded or kind == "microscope"):
        exposure.plain &= pair is recorded
        pair = afterwards.unbiased(pair)
    images = np.stack([*pair, pair[1] + exposure.damage])
    if rng.random() < 0.05:
        images = afterwards.padded(images, rng)
    if rng.random() < (0.1 if colours == 1 else 0.03):
        images = -images
    images = np.rot90(images, rng.integers(4), (2, 3)).astype(np.float32, order="C")
    exposure.pair, exposure.damage = images[:2], images[2] - images[1]
    return exposure
