"""The table of learning methods. Checks, the command and the widget all read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from napari_scs.settings.methods import Method, table

if TYPE_CHECKING:
    from napari_scs.bases.basis import Basis  # noqa: F401
    from napari_scs.learning.task import LearningTask  # noqa: F401


@dataclass(frozen=True, kw_only=True)
class LearningMethod(Method["LearningTask", "Basis"]):
    usual_iterations: int
    # The settings that suit inpainting, where they are not the defaults.
    for_inpainting: Mapping[str, Any] = field(default_factory=dict)

    @property
    def adapts(self) -> bool:
        """Whether it improves on a basis that exists."""
        return "start" in self.options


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
        function="napari_scs.learning.ica:learn_ica",
        options=(*_PATCHES, "iterations", "sequential", "tanh_scale", "orthogonalise"),
        usual_iterations=500,
        for_inpainting={"patch_size": 16, "tanh_scale": 5.0, "orthogonalise": False},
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
        function="napari_scs.learning.ica:learn_pca",
        options=_PATCHES,
        usual_iterations=1,
    ),
)
