"""The options of denoising."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from napari_scs.noise.model import amount
from napari_scs.settings.base import ESTIMATORS, MaskLike, NoiseLike, RestoreSettings, choice


@dataclass(frozen=True, kw_only=True, eq=False)
class DenoiseSettings(RestoreSettings):
    function: ClassVar[str] = "denoise"

    sigma: float | Sequence[float] | None = None
    noise: "NoiseLike | None" = None
    shrinkage: str = "auto"
    estimator: str | None = None
    normalise: bool = False
    strength: float | Sequence[float] = 1.0
    grain: float = 0.0
    dtype: DTypeLike | None = None
    align: bool = True
    impulses: bool = False
    # What is otherwise guessed about the image.
    correlated: bool | None = None
    mosaic: bool | None = None
    stains: bool = True
    outliers: bool = True
    padding: bool = True
    # For layers and the command: where the image holds nothing but noise.
    background: MaskLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for strength in self.strengths:
            amount("strength", strength)
        if amount("grain", self.grain) > 1:
            raise ValueError(f"grain must be a share from 0 to 1, not {self.grain!r}.")
        for name in ("correlated", "mosaic"):
            if (value := getattr(self, name)) is not None and not isinstance(
                value, bool | np.bool_
            ):
                raise TypeError(f"{name} must be True, False or None, not {value!r}.")
        if self.impulses and not self.outliers:
            raise ValueError(
                "impulses=True fills outliers, and outliers=False says there are none."
            )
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

    @property
    def strengths(self) -> tuple[float, ...]:
        """One for all channels, or one for each."""
        given: Any = self.strength
        return tuple(given) if np.ndim(given) == 1 else (given,)
