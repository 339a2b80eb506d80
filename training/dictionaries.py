"""The recipes of the shipped bases for the papers' methods."""

import numpy as np

import napari_scs as scs
from training import corpus
from training.workshop import Workshop

RECIPES = {
    "ica": {"method": "ica", "patch_size": 8},
    "ica-16": {"method": "ica", "patch_size": 16, "orthogonalise": False, "tanh_scale": 5},
    "ksvd": {"method": "ksvd", "patch_size": 8, "n_atoms": 256, "n_patches": 60_000},
}


def learn(name: str, workshop: Workshop) -> "scs.Basis":
    def photos(_: np.random.Generator) -> list[np.ndarray]:
        # They see few patches, so as in the papers a few photos do: those outside any subfolder.
        pictures = corpus.read_pictures((workshop.pictures / "photo").glob("*.*"))
        varied = corpus.variations(pictures, 24, np.random.default_rng(workshop.seed))
        return [photo.mean(axis=-1) for photo in varied[::3]]

    return scs.learn_basis(workshop.kept("few-photos", photos), rng=workshop.seed, **RECIPES[name])
