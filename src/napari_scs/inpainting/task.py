"""What an inpainting method is set up from."""

from dataclasses import dataclass

from napari_scs.bases.basis import Basis
from napari_scs.settings.inpainting import InpaintSettings


@dataclass(frozen=True)
class InpaintingTask:
    settings: InpaintSettings
    # None leaves the choice to the method.
    basis: Basis | None
    # The image's length in depth.
    planes: int
