"""The controls that only some methods of learning have."""

from typing import Any

from magicgui.widgets import CheckBox, FloatSpinBox, SpinBox

from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES
from napari_scs.plugin.widgets import controls
from napari_scs.settings.learning import MOST_COUNT


def _count(name: str, label: str, most: int, tooltip: str) -> SpinBox:
    return SpinBox(name=name, label=label, min=0, max=most, tooltip=tooltip)


def method_controls() -> list[Any]:
    """Return the controls, each named for its setting."""
    return [
        controls.quality_combo("The shipped basis to start from"),
        SpinBox(
            name="patch_size",
            label="Patch size",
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
            min=100,
            max=MOST_COUNT,
            step=1000,
            tooltip="How many patches to learn from",
        ),
        _count("iterations", "Iterations", MOST_COUNT, "More take longer, and may learn more."),
        _count(
            "sparsity",
            "Atoms a code",
            MOST_ATOMS,
            "How many atoms a patch may use. 0 gives 40 for every 256 pixels.",
        ),
        FloatSpinBox(
            name="tanh_scale",
            label="Scale of tanh",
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
            tooltip="On suits denoising, and off suits inpainting.",
        ),
    ]
