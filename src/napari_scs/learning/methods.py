"""The table of learning methods. Checks, the command and the widget all read it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from napari_scs.settings.methods import Method, table

if TYPE_CHECKING:
    from napari_scs.bases.basis import Basis  # noqa: F401
    from napari_scs.learning.task import LearningTask  # noqa: F401


@dataclass(frozen=True, kw_only=True)
class LearningMethod(Method["LearningTask", "Basis"]):
    usual_iterations: int


_PATCHES = ("patch_size", "n_atoms", "n_patches")
METHODS = table(
    LearningMethod(
        name="context",
        label="context",
        function="napari_scs.learning.context.method:learn",
        options=("start", "iterations"),
        usual_iterations=1000,
    ),
    LearningMethod(
        name="ica",
        label="ICA",
        function="napari_scs.learning.ica:learn",
        options=(*_PATCHES, "iterations", "sequential", "tanh_scale", "orthogonalise"),
        usual_iterations=500,
    ),
    LearningMethod(
        name="ksvd",
        label="K-SVD",
        function="napari_scs.learning.ksvd:learn",
        options=(*_PATCHES, "iterations", "sparsity"),
        usual_iterations=100,
    ),
    LearningMethod(
        name="pca",
        label="PCA",
        function="napari_scs.learning.pca:learn",
        options=_PATCHES,
        usual_iterations=1,
    ),
)
