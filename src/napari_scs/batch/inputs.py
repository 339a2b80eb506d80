"""From a file and what the user says of its axes, to images that are ready to plan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.readers.contents import Contents
from napari_scs.io.reading import chosen, in_memory_if_small
from napari_scs.io.stored import StoredImage, is_grey_with_alpha, separated
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.axis_names import names_of
from napari_scs.tiling.views import Converted, part


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Which images of a file to take, and what overrules the file's word on their axes."""

    # An index from 0 or a name. By default, all.
    series: str | None = None
    axes: str | None = None
    rgb: bool | None = None
    # Each a letter, a number or "none".
    channel_axis: str | None = None
    depth_axis: str | None = None


@dataclass(frozen=True, eq=False)
class Input:
    image: StoredImage
    # The keywords ``rgb``, ``channel_axis`` and ``depth_axis``.
    roles: dict[str, Any]
    # Which image of its file it is, and of how many.
    index: int
    count: int

    @property
    def pixels(self) -> Any:
        """What is restored. Colour's alpha is passed through later, and grey's is left out here."""
        data = self.image.data
        if is_grey_with_alpha(self.image):
            return part(data, {data.ndim - 1: slice(0, 1)})
        # An array's own names for its axes would undo the user's choice.
        return Converted(data, np.asarray) if names_of(data) else data

    def where(self, path: Path) -> str:
        if self.count == 1:
            return str(path)
        return f"{path}, series {self.index}" + (f" ({self.image.name})" if self.image.name else "")

    def mask_among(self, masks: Sequence[Any]) -> Any:
        if len(masks) not in (0, 1, self.count):
            raise ValueError(
                f"The mask's file holds {len(masks)} images, but this one holds {self.count}. "
                "Give one mask for all, or one for each."
            )
        return masks[self.index % len(masks)] if masks else None

    def describe(self, path: Path) -> str:
        image, axes = self.image, Axes.of(self.image.data.shape, **self.roles)
        named = {"RGB": axes.colour, "channels": axes.channel, "depth": axes.depth}
        words = [f"{role} along {image.axes[at]}" for role, at in named.items() if at is not None]
        if is_grey_with_alpha(image) or (axes.colour is not None and axes.shape[-1] == 4):
            words.append("alpha kept as it is")
        words += [
            f"{axis} step {size:.4g} {image.units.get(axis, '')}".strip()
            for axis, size in image.spacing.items()
            if axis in image.axes
        ]
        return ", ".join(
            [f"{self.where(path)}: axes {image.axes} {axes.shape}", image.data.dtype.name, *words]
        )


def inputs_in(contents: Contents, path: Path, choices: Choices) -> list[Input]:
    found: list[tuple[StoredImage, str]] = []
    for whole in contents.images:
        whole = whole if choices.series else _with_axes(whole, choices.axes)
        found += [(image, whole.axes) for image in separated(whole)]
    indices = list(range(len(found)))
    if (series := choices.series) is not None:
        images = [image for image, _ in found]
        picked = chosen(images, int(series) if series.isdecimal() else series, path)
        indices, picked = [images.index(picked)], _with_axes(picked, choices.axes)
        found[indices[0]] = picked, picked.axes
    images = in_memory_if_small([found[index][0] for index in indices])
    return [
        Input(image, _roles(image, found[index][1], choices), index, len(found))
        for index, image in zip(indices, images, strict=True)
    ]


def _with_axes(image: StoredImage, axes: str | None) -> StoredImage:
    if axes is None:
        return image
    renamed = {old for old, new in zip(image.axes, axes, strict=False) if old != new}
    kept: dict[str, Any] = {
        kind: {axis: value for axis, value in getattr(image, kind).items() if axis not in renamed}
        for kind in ("spacing", "units", "origin")
    }
    return replace(image, axes=axes, **kept)


def _roles(image: StoredImage, numbered: str, choices: Choices) -> dict[str, Any]:
    """``numbered`` has the axes that a number counts: those before positions were separated."""
    roles = image.roles | {"depth_axis": None}
    if choices.rgb is not None:
        roles["rgb"] = choices.rgb
        if not choices.rgb and image.axes.endswith("S") and roles["channel_axis"] is None:
            roles["channel_axis"] = -1
        elif choices.rgb and image.axes.endswith("C"):
            roles["channel_axis"] = None
    for role, text in ("channel_axis", choices.channel_axis), ("depth_axis", choices.depth_axis):
        if text is not None:
            roles[role] = _axis(text, numbered, image.axes)
    axes = Axes.of(image.data.shape, **roles)
    if {image.axes[axes.y], image.axes[axes.x]} != {"Y", "X"}:
        raise ValueError(f"With the axes {image.axes} and {roles}, the plane would not be Y and X.")
    return roles


def _axis(text: str, numbered: str, letters: str) -> int | None:
    if text.lower() == "none":
        return None
    is_number = text.removeprefix("-").isdecimal() and -len(numbered) <= int(text) < len(numbered)
    letter = numbered[int(text)] if is_number else text.upper()
    if len(letter) != 1 or letter not in letters:
        raise ValueError(f"The image has no axis {text!r}: its axes are {letters}.")
    return letters.index(letter)
