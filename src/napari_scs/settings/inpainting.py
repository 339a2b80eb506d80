"""The options of inpainting."""

from dataclasses import dataclass
from typing import ClassVar

from napari_scs.settings.base import RestoreSettings
from napari_scs.settings.checks import whole_number

# Growing reads this far around every tile.
MOST_GROWTH = 256


@dataclass(frozen=True, kw_only=True, eq=False)
class InpaintSettings(RestoreSettings):
    function: ClassVar[str] = "inpaint"

    grow: int = 0
    grain: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("grow", self.grow, range(MOST_GROWTH + 1))
