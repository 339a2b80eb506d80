"""The one or two stains that exported fluorescence holds as RGB."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from napari_scs.core.blocks import Array, Mask

Colour: TypeAlias = tuple[float, ...]

NAMED_COLOURS = {
    "red": (1, 0, 0),
    "green": (0, 1, 0),
    "blue": (0, 0, 1),
    "cyan": (0, 1, 1),
    "magenta": (1, 0, 1),
    "yellow": (1, 1, 0),
    "grey": (1, 1, 1),
}


@dataclass(frozen=True)
class Stains:
    colours: tuple[Colour, ...]
    # If JPEG has spread the stains to the empty colours: their black, and the image's range.
    leak: tuple[float, float] | None = None

    @property
    def lit(self) -> Mask:
        """Which of red, green and blue hold a stain."""
        return np.any(self.colours, axis=0)

    def one(self, stain: int, blocks: Sequence[Array]) -> list[Array]:
        """Return grey blocks of a stain, in the units of its strongest colour."""
        shares = np.linalg.pinv(np.transpose(self.colours))[stain]
        # Colours that it is not in may hold NaN, which must not reach it.
        used = np.flatnonzero(abs(shares) > 1e-9)
        return [
            (block[:, used] * shares[used, None, None].astype(block.dtype)).sum(1, keepdims=True)
            for block in blocks
        ]


def colour_name(colour: Colour) -> str:
    return min(
        NAMED_COLOURS,
        key=lambda name: float(np.linalg.norm(np.subtract(NAMED_COLOURS[name], colour))),
    )
