"""The options of denoising."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from napari_scs.noise.model import amount
from napari_scs.settings.base import ESTIMATORS, MaskLike, NoiseLike, RestoreSettings
from napari_scs.settings.checks import choice


@dataclass(frozen=True, kw_only=True, eq=False)
class DenoiseSettings(RestoreSettings):
    function: ClassVar[str] = "denoise"

    sigma: float | Sequence[float] | None = None
    noise: "NoiseLike | None" = None
    shrinkage: str = "auto"
    estimator: str | None = None
    normalise: bool = False
    strength: float = 1.0
    dtype: DTypeLike | None = None
    # For layers and the command: whether hot pixels, salt and pepper count as missing, and where
    # the image holds nothing but noise.
    impulses: bool = False
    background: MaskLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        amount("strength", self.strength)
        choice("estimator", self.estimator or "exact", ESTIMATORS)
        if self.shrinkage != "auto":
            # Imported late, to keep SciPy's larger modules out of the default method's start-up.
            from napari_scs.core.densities import FITTERS

            choice("shrinkage", self.shrinkage, FITTERS)
        if self.dtype is not None and np.dtype(self.dtype).kind not in "iuf":
            raise TypeError(
                f"dtype must be an integer or a float type, not {np.dtype(self.dtype)}."
            )
        if self.background is not None and (self.sigma is not None or self.noise is not None):
            raise ValueError("Give one of sigma, noise and background_layer.")

    def keywords(self) -> dict[str, object]:
        """Leave out ``impulses=False``, so that a record's options suit `denoise` too."""
        return {k: v for k, v in super().keywords().items() if k != "impulses" or v}
