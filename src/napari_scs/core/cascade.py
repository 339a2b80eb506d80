"""The learned parts of context shrinkage: a cascade of passes, from coarse to fine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from napari_scs.core.blocks import Floats


@dataclass(frozen=True)
class PassLayout:
    """The sizes of one pass, in pixels of the image halved ``level`` times."""

    level: int
    size: int
    stride: int
    atoms: int
    hidden: int
    # How many hidden units come in from the pass before: all of them, or none.
    carried: int = 0
    # Successive passes shift their grids, so that no stride shows in the result.
    shift: tuple[int, int] = (0, 0)
    # With a depth axis, work on the planes themselves and not on their DCT across depth.
    per_plane: bool = False
    # Divide each patch by its own deviation, from a noise map. If not, noise is made even first.
    mapped: bool = False

    @property
    def reach(self) -> int:
        """How far one input pixel can act: across a patch, and one grid step of context."""
        return self.size - 1 + self.stride

    def weight_shapes(self) -> dict[str, tuple[int, ...]]:
        atoms, hidden, pixels = self.atoms, self.hidden, self.size**2
        shapes = {
            "filters": (atoms, pixels),
            "atoms": (atoms, pixels),
            "input": (2 * atoms + self.carried, hidden),
            "spectrum": (atoms, hidden),
            "neighbours": (9, hidden),
            "input_bias": (hidden,),
            "middle": (hidden, hidden),
            "guide": (hidden, hidden),
            "middle_bias": (hidden,),
            "output": (hidden, 2 * atoms),
            "output_bias": (2 * atoms,),
        }
        return shapes | ({"cues": (3, hidden), "offsets": (2 * atoms,)} if self.mapped else {})


Weights: TypeAlias = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class Cascade:
    """Passes in the order they run, with the weights that `PassLayout.weight_shapes` names."""

    layouts: tuple[PassLayout, ...]
    weights: tuple[Weights, ...]
    # Whose context the guide weights expect: the mean across depth, or else the luminance.
    guided_by_depth: bool = False
    # Trained to fill holes, with the known pixels put back after each pass, and not to denoise.
    fills_holes: bool = False

    @property
    def mapped(self) -> bool:
        return self.layouts[0].mapped
