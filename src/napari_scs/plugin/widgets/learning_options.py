"""The controls that only some methods of learning have."""

from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox

from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES
from napari_scs.learning.methods import METHODS
from napari_scs.plugin.widgets import controls
from napari_scs.settings.learning import MOST_COUNT, USUAL_PATCH_SIZE, USUAL_PATCHES, LearnSettings


def _count(name: str, label: str, most: int, tooltip: str) -> SpinBox:
    return SpinBox(name=name, label=label, min=0, max=most, tooltip=tooltip)


class LearningOptions:
    def __init__(self) -> None:
        self._iterations = _count(
            "iterations", "Iterations", MOST_COUNT, "More take longer, and may learn more."
        )
        self.widgets: list[Any] = [
            controls.quality_combo("The shipped basis to start from"),
            SpinBox(
                name="patch_size",
                label="Patch size",
                value=USUAL_PATCH_SIZE,
                min=PATCH_SIZES[0],
                max=PATCH_SIZES[-1],
                tooltip="The side of an atom, in pixels",
            ),
            _count(
                "n_atoms",
                "Atoms",
                MOST_ATOMS,
                "0 gives a complete basis. More than a patch has pixels make it overcomplete.",
            ),
            SpinBox(
                name="n_patches",
                label="Patches",
                value=USUAL_PATCHES,
                min=100,
                max=MOST_COUNT,
                step=1000,
                tooltip="How many patches to learn from",
            ),
            self._iterations,
            _count(
                "sparsity",
                "Atoms a code",
                MOST_ATOMS,
                "How many atoms a patch may use. 0 gives 40 for every 256 pixels.",
            ),
            FloatSpinBox(
                name="tanh_scale",
                label="Scale of tanh",
                value=1,
                min=0.1,
                max=20,
                tooltip="Higher favours sparser components. 5 suits inpainting.",
            ),
            CheckBox(
                name="sequential",
                text="One component at a time",
                tooltip="Sequential FastICA in place of symmetric",
            ),
            CheckBox(
                name="orthogonalise",
                text="Orthogonalise",
                value=True,
                tooltip="On suits denoising, and off suits inpainting.",
            ),
        ]

    def show_relevant(self, method: str) -> None:
        self._iterations.value = METHODS[method].usual_iterations
        for control in self.widgets:
            control.visible = control in self._relevant(method)

    def settings(self, method: str) -> LearnSettings:
        """Each control is named for its setting. A count of 0 leaves that to the method."""
        given = [c for c in self._relevant(method) if c.value or isinstance(c, CheckBox)]
        return LearnSettings.from_keywords({"method": method} | {c.name: c.value for c in given})

    def _relevant(self, method: str) -> list[Any]:
        taken = METHODS[method].options
        # Quality only picks the basis to start from.
        taken += ("quality",) if "start" in taken else ()
        return [control for control in self.widgets if control.name in taken]
