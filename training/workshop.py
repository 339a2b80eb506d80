"""Where a run reads its pictures, and keeps what it has made so that it can be resumed."""

import pickle
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.atomic import atomic_path


@dataclass(frozen=True)
class Workshop:
    pictures: Path
    work: Path
    seed: int

    def rng(self, name: str) -> np.random.Generator:
        """Return a generator for one product, so that the order of making them does not matter."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def kept(self, name: str, make: Callable[[np.random.Generator], Any]) -> Any:
        """Return a product, making it if no earlier run has."""
        if (product := self.load(name)) is None:
            self.save(name, product := make(self.rng(name)))
        return product

    def load(self, name: str) -> Any:
        path = self.work / f"{name}.pickle"
        return pickle.loads(path.read_bytes()) if path.exists() else None

    def save(self, name: str, product: Any) -> None:
        with atomic_path(self.work / f"{name}.pickle") as scratch:
            scratch.write_bytes(pickle.dumps(product))
