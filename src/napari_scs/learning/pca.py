"""A basis of principal components."""

from napari_scs.bases.basis import Basis, from_atoms
from napari_scs.learning.dictionary import draw_patches, finished
from napari_scs.learning.ica import principal_axes
from napari_scs.learning.task import LearningTask


def learn(task: LearningTask) -> Basis:
    patches, noise = draw_patches(task, task.patch_size)
    axes = principal_axes(patches, noise)[1][: task.settings.n_atoms]
    task.report(1, 1, axes.copy)
    return finished(from_atoms("pca", "pca", axes), {}, patches, noise)
