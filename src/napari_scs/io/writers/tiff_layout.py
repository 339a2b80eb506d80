"""An image's axes and steps, as a TIFF will have them."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_scs.io.stored import RECORD_KEY, SCANNED_AXES, StoredImage, is_grey_with_alpha
from napari_scs.io.units import unit_of

# OME-TIFF folds a further axis into one of its own five, as a "modulo" of that one.
CARRIERS = {"E": "C", "H": "T", "O": "T", "A": "Z"}
IMAGEJ_AXES = "TZCYXS"


@dataclass(frozen=True, eq=False)
class TiffLayout:
    image: StoredImage
    # In the file's order, and which of the image's own each one is.
    axes: str
    order: tuple[int, ...]
    # By the letters of `axes`.
    steps: dict[str, tuple[float, str | None]]
    origin: dict[str, float]

    @classmethod
    def of(cls, image: StoredImage, *, imagej_order: bool) -> "TiffLayout":
        standard = image.standard_axes(colour_as_channel=False)
        if is_grey_with_alpha(image):
            standard = standard.replace("C", "S")
        axes = "".join(sorted(standard, key=(IMAGEJ_AXES if imagej_order else "YXS").find))
        for letter in set(axes) & SCANNED_AXES.keys():
            if (carrier := CARRIERS[letter]) in axes:
                axes = axes.replace(letter, "").replace(carrier, carrier + letter)
        # The step of an axis that a plane was cut from is kept too.
        letters = {a: a for a in "TZ" if a not in standard} | dict(
            zip(image.axes, standard, strict=True)
        )
        steps = {
            letters[letter]: (abs(float(size)), unit_of(image.units.get(letter)))
            for letter, size in image.spacing.items()
            if letter in letters and size and math.isfinite(size)
        }
        origin = {
            letters[letter]: float(at)
            for letter, at in image.origin.items()
            if at and letter in letters
        }
        return cls(image, axes, tuple(standard.index(letter) for letter in axes), steps, origin)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(self.image.data.shape[axis]) for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.image.data.dtype.newbyteorder("=")

    @property
    def planes(self) -> int:
        return math.prod(self.shape[: self.axes.index("Y")])

    def comment(self, stepped: str, placed: str, **more: Any) -> str | None:
        """Return the record, with the steps and origins that are not the format's to hold."""
        others = {axis: step for axis, step in self.steps.items() if axis not in stepped}
        extras = more | {
            "spacing": {axis: size for axis, (size, _) in others.items()},
            "units": {axis: unit for axis, (_, unit) in others.items() if unit},
            "origin": {axis: at for axis, at in self.origin.items() if axis not in placed},
        }
        extras = {key: value for key, value in extras.items() if value}
        if not (extras or self.image.record):
            return None
        return json.dumps({RECORD_KEY: dict(self.image.record)} | extras, default=float)
