"""K-SVD (Aharon, Elad and Bruckstein 2006) on mean-free patches, one patch a row."""

from functools import partial

import numpy as np

from napari_scs.bases.atoms import unit_rows
from napari_scs.bases.basis import Basis, from_atoms
from napari_scs.core.blocks import Floats
from napari_scs.core.jit import kernel
from napari_scs.core.pursuit import sparse_codes
from napari_scs.learning.dictionary import draw_patches, finished
from napari_scs.learning.report import Report
from napari_scs.learning.task import LearningTask
from napari_scs.parallel.threads import parallel_map

# Filipović and Kopriva give a patch of 256 pixels 40 atoms.
_ATOMS_A_PIXEL = 40 / 256
# A noisy patch is explained once its residual is within this many times the noise's deviation.
_NOISE_MARGIN = 1.15

_BATCH = 1024
# Two atoms with a cosine above this are one, and the second is put to better use.
_TWINS = 0.99
# A patch with less energy than this, in variances of a pixel, is flat and cannot start an atom.
_FLAT = 1e-6


def k_svd(
    patches: Floats,
    count: int,
    *,
    sparsity: int,
    error: float,
    iterations: int,
    rng: np.random.Generator,
    report: Report,
) -> Floats:
    """Return unit atoms. Codes use up to ``sparsity`` atoms, and stop at the squared ``error``."""
    textured = patches[np.einsum("ij,ij->i", patches, patches) > _FLAT * patches.var()]
    atoms = unit_rows(textured[rng.choice(len(textured), count, replace=count > len(textured))])
    batches = np.array_split(patches, -(-len(patches) // _BATCH))
    for done in range(1, iterations + 1):
        code = partial(sparse_codes, atoms=atoms, gram=atoms @ atoms.T, most=sparsity, error=error)
        codes = np.concatenate(parallel_map(code, batches))
        residual = patches - codes @ atoms
        _update_atoms(atoms, np.ascontiguousarray(codes.T), residual)
        if done < iterations:
            idle = ~codes.any(axis=0) | (np.abs(np.triu(atoms @ atoms.T, 1)).max(axis=0) > _TWINS)
            worst = np.argsort(-np.einsum("ij,ij->i", residual, residual))[: idle.sum()]
            atoms[idle] = unit_rows(patches[worst])
        report(done, iterations, atoms.copy)
    return atoms


@kernel
def _update_atoms(atoms: Floats, codes: Floats, residual: Floats) -> None:
    """Replace each atom and its weights by the leading singular pair of what its users lack.

    The pair comes from power iterations that start at the old one, which is already close.
    """
    for index in range(len(atoms)):
        users = np.flatnonzero(codes[index])
        if not len(users):
            continue
        atom, weights = atoms[index], codes[index][users]
        lacking = np.empty((len(users), len(atom)), np.float32)
        for row, user in enumerate(users):
            for pixel in range(len(atom)):
                lacking[row, pixel] = residual[user, pixel] + weights[row] * atom[pixel]
        for _ in range(3):
            direction = np.dot(weights, lacking)
            length = np.sqrt(np.dot(direction, direction))
            if length > 0:
                atom[:] = direction / length
            weights = np.dot(lacking, atom)
        for row, user in enumerate(users):
            for pixel in range(len(atom)):
                residual[user, pixel] = lacking[row, pixel] - weights[row] * atom[pixel]


def learn(task: LearningTask) -> Basis:
    settings, (patches, noise) = task.settings, draw_patches(task, task.patch_size)
    pixels = task.patch_size**2
    count = settings.n_atoms or pixels
    sparsity = min(settings.sparsity or max(round(pixels * _ATOMS_A_PIXEL), 1), count)
    atoms = k_svd(
        patches,
        count,
        sparsity=sparsity,
        error=0.0 if noise is None else _NOISE_MARGIN**2 * float(noise.trace()),
        iterations=task.iterations,
        rng=task.rng,
        report=task.report,
    )
    info = {"sparsity": sparsity, "iterations": task.iterations}
    return finished(from_atoms("ksvd", "ksvd", atoms), info, patches, noise)
