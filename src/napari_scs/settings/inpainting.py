"""The options of inpainting."""

from dataclasses import dataclass
from typing import ClassVar

from napari_scs.settings.base import MaskLike, RestoreSettings, whole_number

# Growing reads this far around every tile.
MOST_GROWTH = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class InpaintSettings(RestoreSettings):
    function: ClassVar[str] = "inpaint"

    grow: int = 0
    grain: bool = False
    texture: bool = False
    texture_from: MaskLike | None = None
    rng: int = 0
    saturated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("grow", self.grow, range(MOST_GROWTH + 1))
        whole_number("rng", self.rng, range(2**63))
        for name in ("texture", "saturated"):
            if getattr(getattr(self, name), "shape", ()):
                raise TypeError(f"{name} must be True or False, not an array.")
        if not self.texture and (self.texture_from is not None or self.rng):
            raise ValueError("texture_from and rng choose the texture, so they need texture=True.")
