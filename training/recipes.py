"""Every shipped set of weights, one row each."""

from dataclasses import dataclass
from typing import NamedTuple

# (level, patch size, stride, atoms, hidden units)
Sizes = tuple[int, int, int, int, int]


class SpotCosts(NamedTuple):
    """What faint spots cost beside the log of the squared error: see `training.cascades.spots`."""

    order: float
    rank: float
    light: float
    # In noise deviations: a speck in an empty field is free up to here.
    speck: float


class Finish(NamedTuple):
    """A last stage that dwells on faint spots."""

    batches: int
    rate: float
    costs: SpotCosts
    # A batch of empty fields comes with every so many, where specks would stay otherwise.
    empty_every: int = 0


@dataclass(frozen=True)
class Recipe:
    """One cascade."""

    # "photos", "gaussian", "mapped", "depth" or "inpaint": see `training.cascades.lessons`.
    lesson: str
    passes: list[Sizes]
    batches: int
    rate: float
    finish: Finish | None = None
    # The cascade whose passes this one starts with, perhaps widened, and whether it is taken before
    # its last stage.
    parent: str = ""
    early: bool = False
    # How many of the first passes have weights of their own for chromas.
    chroma_passes: int = 0


@dataclass(frozen=True)
class NetworkSize:
    """One network of the noise estimator."""

    hidden: int
    steps: int
    rate: float


def _wide(passes: list[Sizes]) -> list[Sizes]:
    return [(*sizes[:4], 2 * sizes[4]) for sizes in passes]


_FINE = 0, 8, 4, 48, 48
_FAST = [(2, 6, 4, 16, 16), (1, 6, 4, 16, 16), *2 * [(0, 6, 4, 24, 16)]]
_BALANCED = [(2, 6, 4, 16, 16), (1, 8, 4, 48, 48), *3 * [_FINE]]
_BEST = [*_wide([*_BALANCED, _FINE]), (0, 8, 4, 64, 96), *2 * [(0, 6, 3, 32, 64)], *_wide([_FINE])]
_INPAINT = _BALANCED + 3 * [_FINE]
# Real noise is stronger at coarse frequencies, so the parent's coarsest pass gives way to three.
NEW_COARSE_PASSES = 3
_MAPPED_FAST = [(3, 6, 3, 16, 16), (2, 6, 4, 24, 24), (1, 6, 4, 24, 24), *_FAST[1:]]
_MAPPED = [(3, 6, 3, 24, 24), (2, 8, 4, 48, 48), (1, 8, 4, 48, 48), *_BALANCED[1:], _FINE]

SPOT_COSTS = SpotCosts(0.3, 0, 7, 0.5)
# High costs make a cascade keep faint peaks of noise too, which matters most where noise is strong.
_HIGH, _MODERATE = SpotCosts(1.5, 0.03, 20, 0.6), SpotCosts(1.5, 0.008, 10, 0.5)

# fmt: off
CASCADES = {
    # Not shipped: it takes their own grain from the pictures that instruments are simulated on.
    "cleaner": Recipe("photos", _FAST, 6000, 8e-3),
    "gaussian-fast": Recipe("gaussian", _FAST, 60_000, 6e-3, Finish(24_000, 2.5e-3, _HIGH, 2)),
    "gaussian-balanced": Recipe("gaussian", _BALANCED, 80_000, 4e-3, Finish(7500, 6e-4, _HIGH, 4),
                                chroma_passes=3),
    "gaussian-best": Recipe("gaussian", _BEST, 30_000, 2.5e-3, Finish(4500, 3e-4, _HIGH, 4),
                            parent="gaussian-balanced", chroma_passes=5),
    "mapped-fast": Recipe("mapped", _MAPPED_FAST, 20_000, 5e-3, Finish(24_000, 2.5e-3, _HIGH, 4),
                          parent="gaussian-fast"),
    "mapped-balanced": Recipe("mapped", _MAPPED, 54_000, 3e-3, Finish(9000, 6e-4, _MODERATE),
                              parent="gaussian-balanced", early=True, chroma_passes=5),
    "mapped-best": Recipe("mapped", _wide(_MAPPED), 3000, 6e-4, Finish(6000, 5e-4, _MODERATE),
                          parent="mapped-balanced", chroma_passes=5),
    "depth": Recipe("depth", [*_MAPPED, _FINE], 16_000, 2.5e-3, Finish(6000, 8e-4, _MODERATE),
                    parent="mapped-balanced", early=True),
    "inpaint": Recipe("inpaint", _INPAINT, 32_000, 2.5e-3, parent="gaussian-balanced"),
}
# fmt: on
# The cascades of each context basis.
CONTEXT_BASES = {
    "context-fast": ("gaussian-fast", "mapped-fast"),
    "context-balanced": ("gaussian-balanced", "mapped-balanced"),
    "context-best": ("gaussian-best", "mapped-best"),
    "context-depth": ("depth",),
    "context-inpaint": ("inpaint",),
}
NETWORKS = {
    "grey": NetworkSize(80, 15_000, 2e-3),
    "colour": NetworkSize(96, 6000, 2e-3),
    "level": NetworkSize(32, 7000, 4e-3),
}
# Keywords of `learn_basis`, for the papers' methods.
DICTIONARIES = {
    "ica": {"method": "ica", "patch_size": 8},
    "ica-16": {"method": "ica", "patch_size": 16, "orthogonalise": False, "tanh_scale": 5},
    "ksvd": {"method": "ksvd", "patch_size": 8, "n_atoms": 256, "n_patches": 60_000},
}
