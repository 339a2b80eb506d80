"""The learned parts of context shrinkage: a cascade of passes, from coarse to fine."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from napari_scs.core.blocks import Floats
from napari_scs.core.pooling import POOL_RADIUS

# Starts the names of the weights that only chromas use.
CHROMA = "chroma/"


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
    # Has a second set of weights for the two chromas of RGB, which hold little fine detail. If the
    # first passes of a cascade have these, its chromas skip the rest.
    own_chromas: bool = False
    # How many of its first hidden units are handed on as their mean over a wide window.
    pooled: int = 0

    @property
    def reach(self) -> int:
        """How far one input pixel can act: across a patch, and the grid steps of context."""
        return self.size - 1 + self.stride * (1 + POOL_RADIUS * bool(self.pooled))

    @property
    def multiply_adds(self) -> float:
        """The work of its matrix products, for one pixel of a full-size plane."""
        layers = self.hidden * (4 * self.atoms + self.hidden + self.carried)
        return (3 * self.size**2 * self.atoms + layers) / (self.stride << self.level) ** 2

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
        if self.mapped:
            shapes |= {"cues": (3, hidden), "offsets": (2 * atoms,)}
        if self.own_chromas:
            shapes |= {CHROMA + name: shape for name, shape in shapes.items()}
        return shapes


Weights: TypeAlias = Mapping[str, Floats]


def chroma_weights(weights: Weights) -> Weights:
    """Return a pass's second set of weights, under the names of the first."""
    return {name.removeprefix(CHROMA): weights[name] for name in weights if name.startswith(CHROMA)}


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

    @property
    def multiply_adds(self) -> float:
        return sum(layout.multiply_adds for layout in self.layouts)

    def parts_chromas(self, components: int) -> bool:
        """Tell whether chromas take their own passes. A mosaic's four planes need them all."""
        return components == 3 and self.layouts[0].own_chromas

    def by_component(self, index: int, components: int) -> list[Weights]:
        """Return a pass's weights for each of the leading components that it works on."""
        weights = self.weights[index]
        if not self.parts_chromas(components):
            return [weights] * components
        if not (chroma := chroma_weights(weights)):
            return [weights]
        return [{**weights, "guide": chroma["guide"]}, chroma, chroma]
