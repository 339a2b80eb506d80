"""The bases that have a name: the fixed ones, and those that ship with the package."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from os import PathLike
from pathlib import Path

import numpy as np

from napari_scs.bases.archive import SUFFIX
from napari_scs.bases.atoms import PATCH_SIZES
from napari_scs.bases.basis import Basis, from_atoms, read_basis
from napari_scs.core.blocks import Array
from napari_scs.core.transforms import dct_matrix

SHIPPED_FOLDER = Path(__file__).parent
FIXED = ("dct", "wavelet")

_weights_used: ContextVar[set[Path] | None] = ContextVar("weights_used", default=None)


def basis_names() -> list[str]:
    return [*sorted(path.stem for path in SHIPPED_FOLDER.glob(f"*{SUFFIX}")), *FIXED]


def load_basis(path_or_name: str | PathLike[str], *, patch_size: int | None = None) -> Basis:
    """Read a ``.scsb`` file, or return a basis by name.

    Parameters
    ----------
    path_or_name
        A path, "dct", "wavelet" (symmlet 4), or a shipped basis: "context-fast",
        "context-balanced", "context-best", "context-depth", "context-inpaint", "ica", "ica-16" or
        "ksvd".
    patch_size
        For "dct" and "wavelet" only; 8 if not given.
    """
    if path_or_name in FIXED:
        return _fixed(str(path_or_name), 8 if patch_size is None else patch_size)
    if patch_size is not None:
        raise ValueError(f"patch_size applies to {FIXED} only: {path_or_name} has its own.")
    if path_or_name in basis_names():
        return shipped(str(path_or_name))
    if not Path(path_or_name).exists():
        raise FileNotFoundError(
            f"There is no basis file {path_or_name}, and the named bases are "
            f"{', '.join(basis_names())}."
        )
    return read_basis(path_or_name)


def checked_basis(basis: Basis | str | PathLike[str] | None) -> Basis | None:
    if basis is None or isinstance(basis, Basis):
        return basis
    if not isinstance(basis, str | PathLike):
        raise TypeError(f"basis must be a Basis, a name or a path, not {type(basis).__name__}.")
    return load_basis(basis)


def shipped(name: str) -> Basis:
    path = SHIPPED_FOLDER / f"{name}{SUFFIX}"
    note_weights(path)
    return _read(path)


@contextmanager
def noting_weights() -> Iterator[None]:
    """Note which shipped weights this thread asks for meanwhile, for `noted_weights`."""
    # A plan that is built on another uses that one's weights too.
    outer = _weights_used.get()
    token = _weights_used.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _weights_used.reset(token)


def note_weights(path: Path) -> None:
    if (used := _weights_used.get()) is not None:
        used.add(path)


def noted_weights() -> dict[str, str]:
    """Return the start of each noted file's SHA-256, by its name."""
    paths = sorted(_weights_used.get() or ())
    return {path.name: _digest(path) for path in paths}


@cache
def _read(path: Path) -> Basis:
    return read_basis(path)


@cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


@cache
def _fixed(name: str, size: int) -> Basis:
    if size not in PATCH_SIZES:
        raise ValueError(f"patch_size must be from 2 to {PATCH_SIZES[-1]}, not {size!r}.")
    rows = np.kron(dct_matrix(size), dct_matrix(size)) if name == "dct" else _wavelets(size)
    # The first row is the constant, which mean removal takes care of.
    return from_atoms(name, name, rows[1:])


def _wavelets(size: int) -> Array:
    import pywt

    if size & (size - 1):
        raise ValueError(f"The wavelet basis needs a patch_size that is a power of 2, not {size}.")
    smooth = np.eye(size * size).reshape(-1, size, size)
    bands: list[Array] = []
    while smooth.shape[-1] > 1:
        smooth, details = pywt.dwt2(smooth, "sym4", mode="periodization")
        bands = [*details, *bands]
    return np.hstack([band.reshape(size * size, -1) for band in (smooth, *bands)]).T
