"""The bases on offer in every widget: the named ones, and those learned or opened."""

from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from psygnal import Signal

from napari_scs.bases.basis import Basis, read_basis
from napari_scs.bases.catalogue import basis_names, load_basis
from napari_scs.core.blocks import Array
from napari_scs.provenance.digest import basis_digest


class Library:
    added = Signal(str)

    def __init__(self) -> None:
        self._bases: dict[str, Basis] = {}

    def added_names(self) -> list[str]:
        """Return the names of the bases that were learned or opened, the latest first."""
        return [*reversed(self._bases)]

    def names(self) -> list[str]:
        return [*self.added_names(), *basis_names()]

    def add(self, basis: Basis) -> str:
        """Offer a basis, and return the name it is offered under."""
        numbered = (basis.name if number == 1 else f"{basis.name} {number}" for number in count(1))
        name = next(name for name in numbered if name not in self.names())
        self._bases[name] = basis
        self.added.emit(name)
        return name

    def open(self, path: Path) -> str:
        """Offer the basis of a file, unless it is on offer already, and return its name."""
        basis = read_basis(path)
        for name, known in self._bases.items():
            if known.file == basis.file and basis_digest(known) == basis_digest(basis):
                return name
        return self.add(basis)

    def save(self, name: str, path: Path) -> None:
        self._bases[name].save(path)
        self._bases[name] = replace(self._bases[name], file=path.resolve())

    def basis(self, name: str) -> Basis:
        return self._bases[name] if name in self._bases else load_basis(name)

    def option(self, name: str) -> Basis | str:
        """Return the ``basis=`` that stands for a name."""
        return self._bases.get(name, name)


library = Library()


def mosaic(atoms: Array) -> Array:
    """Lay atoms out in a square, each scaled to -1..1, with -1 between them."""
    total, size, _ = atoms.shape
    columns = int(np.ceil(np.sqrt(total)))
    rows = -(-total // columns)
    cells = np.full((rows * columns, size + 1, size + 1), -1, np.float32)
    cells[:total, 1:, 1:] = atoms / np.maximum(np.abs(atoms).max(axis=(1, 2), keepdims=True), 1e-30)
    sheet = (
        cells.reshape(rows, columns, size + 1, size + 1)
        .swapaxes(1, 2)
        .reshape(rows * (size + 1), -1)
    )
    return np.pad(sheet, (0, 1), constant_values=-1)
