"""Keeping what a run has made, so that it can be resumed."""

import hashlib
import pickle
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.atomic import atomic_path


@dataclass(frozen=True)
class CheckpointStore:
    """Files named by a product and a digest of its recipe: a changed recipe starts afresh."""

    folder: Path
    seed: int
    # The share of every count of steps and scenes that is used: less than 1 for a trial run.
    share: float
    # Identifies the training pictures.
    corpus: str

    def scaled(self, count: int, least: int = 4) -> int:
        return max(round(count * self.share), least)

    def rng(self, name: str) -> np.random.Generator:
        """Return a generator for one product, so that the order of making them does not matter."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def path(self, name: str, recipe: object, suffix: str = ".pickle") -> Path:
        key = repr((recipe, self.seed, self.share, self.corpus))
        return self.folder / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:12]}{suffix}"

    def kept(self, name: str, recipe: object, make: Callable[[np.random.Generator], Any]) -> Any:
        """Return a product, making it if no earlier run has."""
        if (product := self.load(name, recipe)) is None:
            self.save(name, recipe, product := make(self.rng(name)))
        return product

    def load(self, name: str, recipe: object) -> Any:
        path = self.path(name, recipe)
        return pickle.loads(path.read_bytes()) if path.exists() else None

    def save(self, name: str, recipe: object, product: Any) -> None:
        with atomic_path(self.path(name, recipe)) as scratch:
            scratch.write_bytes(pickle.dumps(product))
