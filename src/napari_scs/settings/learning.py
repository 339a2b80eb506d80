"""The options of learning a basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES
from napari_scs.noise.model import amount
from napari_scs.settings.base import (
    PURPOSES,
    Axis,
    BasisLike,
    MaskLike,
    NoiseLike,
    Settings,
    choice,
    whole_number,
)

USUAL_PATCH_SIZE, USUAL_PATCHES = 8, 18_000
# Of patches or iterations. More would take days, and is likelier a slip of the finger.
MOST_COUNT = 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class LearnSettings(Settings):
    """An option that only some methods take is ``None`` unless it is given."""

    function: ClassVar[str] = "learn_basis"

    purpose: str = "denoising"
    method: str = "context"
    noisy: bool = False
    sigma: float | Sequence[float] | None = None
    noise: "NoiseLike | None" = None
    patch_size: int | None = None
    n_atoms: int | None = None
    region: MaskLike | None = None
    rng: int | np.random.Generator | None = 0
    n_patches: int | None = None
    iterations: int | None = None
    start: "BasisLike | None" = None
    sequential: bool | None = None
    tanh_scale: float | None = None
    orthogonalise: bool | None = None
    sparsity: int | None = None
    name: str | None = None
    rgb: bool | Sequence[bool | None] | None = None
    channel_axis: int | Axis | Sequence[int | None] | None = Axis.AS_LABELLED
    depth_axis: int | Sequence[int | None] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("purpose", self.purpose, PURPOSES)
        atoms, counts = range(1, MOST_ATOMS + 1), range(1, MOST_COUNT + 1)
        for name, value, allowed in (
            ("patch_size", self.patch_size, PATCH_SIZES),
            ("n_atoms", self.n_atoms, atoms),
            ("n_patches", self.n_patches, counts),
            ("iterations", self.iterations, counts),
            ("sparsity", self.sparsity, atoms),
        ):
            if value is not None:
                # As Python's own integer: it goes into the basis file's JSON.
                object.__setattr__(self, name, whole_number(name, value, allowed))
        if self.tanh_scale is not None and not amount("tanh_scale", self.tanh_scale):
            raise ValueError("tanh_scale must be above 0.")

    @property
    def has_noise(self) -> bool:
        return bool(self.noisy) or self.sigma is not None or self.noise is not None
