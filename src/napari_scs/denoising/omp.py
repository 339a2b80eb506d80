"""Denoising by the sparsest code that explains a patch to within its noise."""

from dataclasses import dataclass

import numpy as np

from napari_scs.bases.atoms import centred, flat, unit_rows
from napari_scs.bases.catalogue import shipped
from napari_scs.core.blocks import Floats
from napari_scs.core.covariance import patch_covariance
from napari_scs.core.pursuit import sparse_codes
from napari_scs.denoising.patchwise import Patchwise
from napari_scs.denoising.task import DenoisingTask

# The residual's allowed excess over its expected energy, in deviations of that energy. For 8 x 8
# patches it is the usual factor 1.15 on sigma.
_MARGIN = 1.8
# A share of white noise, so that whitening does not blow up frequencies that have no noise.
_RIDGE = 1e-4
_STRIDES = {"fast": 3, "balanced": 2, "best": 1}


@dataclass(frozen=True, eq=False)
class _Pursuer:
    """Works on whitened patches, where the noise is the same in all directions."""

    whiten: Floats
    colour: Floats
    atoms: Floats
    gram: Floats

    def __call__(self, patches: Floats) -> Floats:
        # Double precision, or rounding that differs between tilings would tip the choice of atoms.
        white = (patches.astype(float) @ self.whiten).astype(np.float32)
        freedom = white.shape[1]
        error = freedom + _MARGIN * np.sqrt(2 * freedom)
        codes = sparse_codes(white.astype(float), self.atoms, self.gram, freedom, error)
        residual = white - codes @ self.atoms
        # What the atoms cannot reach is signal too, once it is more than the noise accounts for.
        energy = np.einsum("ij,ij->i", residual, residual)
        return (residual * (error / np.maximum(energy, error))[:, None]) @ self.colour


def set_up(task: DenoisingTask) -> Patchwise:
    basis = task.basis or shipped("ksvd")
    pursuers = []
    for noise in task.noises:
        covariance = centred(centred(patch_covariance(noise, basis.patch_size)).T)
        covariance += _RIDGE * covariance[0, 0] * centred(np.eye(len(covariance)))
        variances, axes = np.linalg.eigh(covariance)
        # The first direction is the mean, which has been removed.
        deviations, axes = np.sqrt(variances[1:]), axes[:, 1:]
        atoms = unit_rows(flat(basis.atoms) @ (axes / deviations))
        parts = axes / deviations, (axes * deviations).T, atoms, atoms @ atoms.T
        pursuers.append(_Pursuer(*(np.ascontiguousarray(part, np.float32) for part in parts)))
    stride = min(_STRIDES[task.settings.quality], basis.patch_size // 2)
    return Patchwise(basis.patch_size, stride, tuple(pursuers))
