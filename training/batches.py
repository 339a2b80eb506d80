"""Random batches of clean crops and the noise to add, scaled so that the noise has variance 1."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from napari_scs.core.transforms import across, dct_matrix
from training import corpus, synthetic
from training.synthetic import log_uniform

WINDOW = 8


@dataclass(frozen=True)
class PeriodicNoise:
    """Noise of unit variance with a given power at each frequency of a crop."""

    power: np.ndarray

    def __call__(self, radius: int) -> np.ndarray:
        lags = np.arange(-radius, radius + 1) % len(self.power)
        return fft.ifft2(self.power).real[np.ix_(lags, lags)]

    def draw(self, shape: tuple, rng: np.random.Generator) -> np.ndarray:
        amplitude = np.sqrt(self.power[:, : shape[-1] // 2 + 1], dtype=np.float32)
        return fft.irfft2(fft.rfft2(rng.standard_normal(shape, np.float32)) * amplitude)


def random_noise(side: int, rng: np.random.Generator) -> PeriodicNoise:
    """Return white noise, or that of a blur, a scanner's lag or a sensor's rows."""
    power = np.ones((side, side))
    y, x = np.meshgrid(*[2 * np.pi * fft.fftfreq(side)] * 2, indexing="ij")
    if rng.random() < 0.3:
        power *= log_uniform(0.002, 2, rng)
        for _ in range(rng.integers(1, 3)):
            width = log_uniform(0.4, 3, rng)
            tall = width * rng.choice((1, 0, rng.random()), p=(0.7, 0.15, 0.15))
            bump = np.exp(-(((width * x) ** 2 + (tall * y) ** 2) ** rng.uniform(0.7, 2)))
            power += bump / bump.mean() * log_uniform(0.2, 1, rng)
        if rng.random() < 0.2:
            power[:, 0] += side * power.mean() * log_uniform(0.005, 0.5, rng)
        power = power.T if rng.random() < 0.5 else power
    return PeriodicNoise(power / power.mean())


def random_sigma(rng: np.random.Generator) -> float:
    low, high = ((12, 50), (3, 12), (0.05, 3), (50, 130))[rng.choice(4, p=(0.75, 0.12, 0.05, 0.08))]
    return log_uniform(low, high, rng)


class Scenes:
    """All that the shipped bases learn from: a folder's pictures, and synthetic ones."""

    def __init__(self, folder: Path, rng: np.random.Generator) -> None:
        self.photos = corpus.variations(corpus.read_folder(folder / "photo"), 24, rng)
        self.micrographs = corpus.variations(corpus.read_folder(folder / "microscopy"), 6, rng)
        colour = [photo for photo in self.photos if photo.shape[-1] == 3]
        self.leaves = [synthetic.dead_leaves(colour, rng) for _ in range(240)]
        self.specimens = [synthetic.specimen((192, 192), rng)[..., None] for _ in range(200)]
        self.colour = colour + self.leaves + [m for m in self.micrographs if m.shape[-1] == 3]
        self.stacks: list[np.ndarray] = []

    def add_stacks(self, rng: np.random.Generator) -> None:
        volumes = [np.moveaxis(synthetic.specimen((32, 96, 96), rng), 0, -1) for _ in range(500)]
        pictures = self.photos + 2 * self.micrographs + self.specimens
        self.stacks = volumes + [synthetic.film(pictures, WINDOW, 96, rng) for _ in range(700)]

    def crop(self, kind: str, side: int, rng: np.random.Generator) -> np.ndarray:
        """Return the members (member, y, x) of one "grey", "colour" or "depth" crop."""
        if kind == "grey":
            pools = self.photos, self.leaves, self.micrographs, self.specimens
            pool = pools[rng.choice(4, p=(0.56, 0.22, 0.16, 0.06))]
        else:
            pool = self.colour if kind == "colour" else self.stacks
        crop = np.moveaxis(corpus.random_crop(pool[rng.integers(len(pool))], side, rng), -1, 0)
        if kind == "depth":
            return crop[rng.integers(len(crop) - WINDOW + 1) :][:WINDOW]
        if kind == "colour":
            return across(dct_matrix(3), crop[rng.permutation(3)])
        return across(rng.dirichlet(np.ones(len(crop)))[None], crop)

    def batch(self, kind: str, crops: int, side: int, rng: np.random.Generator) -> tuple:
        """Return the arguments of `Trainer.step_on_clean`."""
        clean = np.stack([self.crop(kind, side, rng) / random_sigma(rng) for _ in range(crops)], 1)
        noise = random_noise(side, rng)
        return np.ascontiguousarray(clean, np.float32), noise.draw(clean.shape, rng), noise
