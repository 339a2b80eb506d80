"""The recipes of the shipped bases for the papers' methods."""

import napari_scs as scs
from training.batches import Scenes

RECIPES = {
    "ica": {"method": "ica", "patch_size": 8},
    "ica-16": {"method": "ica", "patch_size": 16, "orthogonalise": False, "tanh_scale": 5},
    "ksvd": {"method": "ksvd", "patch_size": 8, "n_atoms": 256, "n_patches": 60_000},
}


def learn(name: str, scenes: Scenes, seed: int) -> "scs.Basis":
    photos = [photo.mean(axis=-1) for photo in scenes.photos[::3]]
    return scs.learn_basis(photos, rng=seed, **RECIPES[name])
