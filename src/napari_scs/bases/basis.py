"""A basis of image patches, learned or fixed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.bases.archive import Archive, open_archive, whole_number, write_archive
from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES, centred, flat, squared, unit_rows
from napari_scs.bases.cascade_file import cascade_arrays, cascade_header, read_cascade
from napari_scs.core.blocks import Array, Floats
from napari_scs.core.cascade import Cascade
from napari_scs.core.statistics import MOMENTS, SUMMARY_LENGTH

_METHODS = ("context", "ica", "ksvd", "pca", "dct", "wavelet")
_STATISTICS = ("statistics", "normalised_statistics")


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
    mapped_cascade
        A second cascade, for all noise but white Gaussian noise of one strength.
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
    mapped_cascade: Cascade | None = None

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

    def cascade_for(self, *, plain: bool) -> Cascade:
        """Return the passes that remove white Gaussian noise of one strength, or any other."""
        if self.cascade is None:
            raise ValueError(f"{self.name!r} is not a context basis.")
        return self.cascade if plain else self.mapped_cascade or self.cascade

    def save(self, path: str | PathLike[str]) -> None:
        """Write a ``.scsb`` file. A file already there is replaced only by a complete one."""
        header = {
            "name": self.name,
            "method": self.method,
            "patch_size": self.patch_size,
            "n_atoms": self.n_atoms,
            "info": dict(self.info),
        }
        arrays = {"atoms": self.atoms, "filters": self.filters}
        arrays |= {name: rows for name in _STATISTICS if (rows := getattr(self, name)) is not None}
        if self.cascade:
            header |= cascade_header(self.cascade)
            arrays |= cascade_arrays(self.cascade, "passes")
        if self.mapped_cascade:
            header["mapped_cascade"] = cascade_header(self.mapped_cascade)
            arrays |= cascade_arrays(self.mapped_cascade, "mapped_passes")
        write_archive(path, header, arrays)

    def __repr__(self) -> str:
        size = self.patch_size
        name = json.dumps(self.name, ensure_ascii=False)
        return f"<Basis {name}: {self.method}, {self.n_atoms} atoms of {size} x {size}>"


def read_basis(path: str | PathLike[str]) -> Basis:
    with open_archive(path) as archive:
        header = archive.header
        name, method, info = header["name"], header["method"], header["info"]
        if not isinstance(name, str) or not isinstance(info, dict) or method not in _METHODS:
            raise ValueError("its name, method or info is not valid")
        size = whole_number(header, "patch_size", PATCH_SIZES)
        count = whole_number(header, "n_atoms", range(1, MOST_ATOMS + 1))
        atoms, filters = (archive.array(part, (count, size, size)) for part in ("atoms", "filters"))
        plain, normalised = (_read_statistics(archive, part, count) for part in _STATISTICS)
        cascade = read_cascade(archive, header, "passes") if method == "context" else None
        second = header.get("mapped_cascade") if cascade else None
        mapped = None if second is None else read_cascade(archive, second, "mapped_passes")
        if mapped and (mapped.fills_holes or not mapped.mapped):
            raise ValueError("its second cascade does not use a noise map")
    file = Path(path).resolve()
    return Basis(name, method, atoms, filters, plain, normalised, cascade, info, file, mapped)


def _read_statistics(archive: Archive, name: str, count: int) -> Floats | None:
    if not archive.has_array(name):
        return None
    rows = archive.array(name, (count, SUMMARY_LENGTH))
    if (rows[:, [MOMENTS.index("deviation"), MOMENTS.index("mean_absolute")]] <= 0).any():
        raise ValueError(f"{name} has a component without spread")
    return rows


def from_atoms(name: str, method: str, atoms: Array) -> Basis:
    """Return the basis of these atoms, one a row, whose filters give the code of least norm."""
    filters = np.linalg.pinv(centred(atoms.astype(np.float64)), rcond=1e-6).T
    return Basis(name, method, squared(atoms), squared(filters))


def from_cascade(
    name: str, cascade: Cascade, info: Mapping[str, Any], mapped: Cascade | None = None
) -> Basis:
    first = next(i for i, layout in enumerate(cascade.layouts) if layout.level == 0)
    atoms, filters = (
        squared(unit_rows(centred(cascade.weights[first][part]))) for part in ("atoms", "filters")
    )
    return Basis(name, "context", atoms, filters, cascade=cascade, info=info, mapped_cascade=mapped)
