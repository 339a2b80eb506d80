"""A basis of image patches, learned or fixed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array, Floats
from napari_scs.core.cascade import Cascade
from napari_scs.core.statistics import MOMENTS

PATCH_SIZES = range(2, 33)
MOST_ATOMS = 4096


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """Atoms that mean-free patches are built from, and the filters that find their weights.

    Get one from `learn_basis` or `load_basis`.

    Attributes
    ----------
    name
        What the widgets call it.
    method
        How it was made: "context", "ica", "ksvd", "pca", "dct" or "wavelet".
    atoms, filters
        Both ``(n_atoms, patch_size, patch_size)``. For a context basis, those of its first pass at
        full size.
    statistics, normalised_statistics
        A summary of each component's codes on the training images at unit variance, and of those of
        patches divided by their own contrast. ``None`` if nothing was measured.
    cascade
        The passes of a context basis.
    info
        How it was learned, as plain values.
    file
        The file it was read from, if any.
    """

    name: str
    method: str
    atoms: Floats
    filters: Floats
    statistics: Floats | None = None
    normalised_statistics: Floats | None = None
    cascade: Cascade | None = None
    info: Mapping[str, Any] = field(default_factory=dict)
    file: Path | None = None

    @property
    def patch_size(self) -> int:
        return int(self.atoms.shape[-1])

    @property
    def n_atoms(self) -> int:
        return len(self.atoms)

    @property
    def kurtosis(self) -> float | None:
        """The mean excess kurtosis of the components on the training patches: higher is sparser."""
        if self.statistics is None:
            return None
        return float(self.statistics[:, MOMENTS.index("kurtosis")].mean())

    @property
    def coherence(self) -> float:
        """The largest absolute cosine between two atoms: 0 for an orthogonal basis."""
        atoms = unit_rows(flat(self.atoms))
        return float(np.abs(np.triu(atoms @ atoms.T, 1)).max())

    @property
    def description(self) -> str:
        """One line on what it is, and what learning it gave."""
        parts = [f"{self.method}, {self.n_atoms} atoms of {self.patch_size} x {self.patch_size}"]
        if self.kurtosis is not None:
            parts.append(f"mean kurtosis {self.kurtosis:.1f}")
        parts.append(f"coherence {self.coherence:.2f}")
        if self.info.get("improved") is True:
            parts.append(
                f"{self.info.get('gain_db')} dB better than {self.info.get('start')} on the "
                "parts kept aside"
            )
        return ", ".join(parts)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a ``.scsb`` file. A file already there is replaced only by a complete one."""
        from napari_scs.core.basis_file import write_basis

        write_basis(self, path)

    def __repr__(self) -> str:
        size = self.patch_size
        name = json.dumps(self.name, ensure_ascii=False)
        return f"<Basis {name}: {self.method}, {self.n_atoms} atoms of {size} x {size}>"


def flat(squares: Array) -> Array:
    """Return atoms or filters with one a row."""
    return squares.reshape(len(squares), -1)


def squared(rows: Array) -> Floats:
    """Undo `flat`."""
    size = round(rows.shape[1] ** 0.5)
    return np.ascontiguousarray(rows, np.float32).reshape(len(rows), size, size)


def centred(rows: Array) -> Array:
    return rows - rows.mean(axis=1, keepdims=True)


def unit_rows(rows: Array) -> Array:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)


def from_atoms(name: str, method: str, atoms: Array) -> Basis:
    """Return the basis of these atoms, one a row, whose filters give the code of least norm."""
    filters = np.linalg.pinv(centred(atoms.astype(np.float64)), rcond=1e-6).T
    return Basis(name, method, squared(atoms), squared(filters))


def from_cascade(name: str, cascade: Cascade, info: Mapping[str, Any]) -> Basis:
    first = next(i for i, layout in enumerate(cascade.layouts) if layout.level == 0)
    atoms, filters = (
        squared(unit_rows(centred(cascade.weights[first][part]))) for part in ("atoms", "filters")
    )
    return Basis(name, "context", atoms, filters, cascade=cascade, info=info)
