"""From a file and what the user says of its axes, to images that are ready to plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.readers.contents import Contents
from napari_scs.io.reading import chosen, in_memory_if_small
from napari_scs.io.stored import StoredImage, is_grey_with_alpha, separated
from napari_scs.io.urls import Url
from napari_scs.notes import collected_notes, warn
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.axis_names import names_of, portable_name, stand_in
from napari_scs.tiling.cache import ArrayCache
from napari_scs.tiling.views import Converted, part, with_cached_chunks


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Which images of a file to take, and what overrules the file's word on their axes."""

    # An index from 0 or a name. By default, all.
    series: str | None = None
    axes: str | None = None
    rgb: bool | None = None
    # Each a letter, a number or "none". Depth may also be a pair, such as "TZ" or "0,1".
    channel_axis: str | None = None
    depth_axis: str | None = None
    # Whether the depth axis was chosen for other files too, so that this one may well lack it.
    fit_depth: bool = False

    @classmethod
    def saved(cls, keywords: Mapping[str, Any], letters: str) -> "Choices":
        """Return for any file what a settings file says of the image with these axes."""
        named = partial(portable_name, letters)
        channel, depth = keywords.get("channel_axis"), keywords.get("depth_axis")
        text = None if channel is None else named(channel)
        if "channel_axis" in keywords and channel is None and "C" in letters:
            text = "none"
        return cls(
            rgb=keywords.get("rgb"),
            channel_axis=None if text == "C" else text,
            depth_axis=None if depth is None else ",".join(map(named, np.atleast_1d(depth))),
            fit_depth=True,
        )


@dataclass(frozen=True, eq=False)
class Input:
    image: StoredImage
    # The keywords ``rgb``, ``channel_axis`` and ``depth_axis``.
    roles: dict[str, Any]
    # Which image of its file it is, and of how many.
    index: int
    count: int
    notes: tuple[Warning, ...] = ()

    @property
    def pixels(self) -> Any:
        """What is restored. Colour's alpha is passed through later, and grey's is left out here."""
        data = self.image.data
        if is_grey_with_alpha(self.image):
            return part(data, {data.ndim - 1: slice(0, 1)})
        # An array's own names for its axes would undo the user's choice.
        return Converted(data, np.asarray) if names_of(data) else data

    def letters(self, axes: int | Sequence[int] | None) -> str:
        return "" if axes is None else "".join(self.image.axes[at] for at in np.atleast_1d(axes))

    def where(self, path: Path | Url) -> str:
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

    def describe(self, path: Path | Url) -> str:
        image, axes = self.image, Axes.of(self.image.data.shape, **self.roles)
        named = {"RGB": axes.colour, "channels": axes.channel, "depth": axes.options["depth_axis"]}
        words = [f"{role} along {self.letters(at)}" for role, at in named.items() if at is not None]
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


def inputs_in(contents: Contents, path: Path | Url, choices: Choices) -> list[Input]:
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
    inputs, cache = [], ArrayCache()
    for index, image in zip(indices, images, strict=True):
        if image.data.dtype.kind not in "iuf":
            raise ValueError(
                f"The image must hold integers or real numbers, not {image.data.dtype}."
            )
        with collected_notes() as notes:
            roles = _roles(image, found[index][1], choices)
        axes = Axes.of(image.data.shape, **roles)
        image = replace(image, data=with_cached_chunks(image.data, axes, cache, index))
        inputs.append(Input(image, roles, index, len(found), tuple(notes)))
    return inputs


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
    if choices.channel_axis is not None:
        roles["channel_axis"] = _axis(choices.channel_axis, numbered, image.axes)
    if choices.depth_axis is not None and choices.depth_axis.lower() != "none":
        free = [
            at
            for at in Axes.of(image.data.shape, **roles).independent
            if at != roles["channel_axis"] and image.axes[at] not in "YX"
        ]
        roles["depth_axis"] = _depth(choices, numbered, image.axes, free)
    axes = Axes.of(image.data.shape, **roles)
    if {image.axes[axes.y], image.axes[axes.x]} != {"Y", "X"}:
        raise ValueError(f"With the axes {image.axes} and {roles}, the plane would not be Y and X.")
    return roles


def _depth(
    choices: Choices, numbered: str, letters: str, free: list[int]
) -> int | tuple[int, ...] | None:
    """Return the depth axes. One of the ``free`` axes stands in for a T or a Z that is lacking."""
    text = str(choices.depth_axis).upper()
    names = list(text) if text.isalpha() and len(text) == 2 else text.split(",")
    # Motion is followed along the first of a pair, so that is time.
    found = {name: _find(name, numbered, letters) for name in sorted(names, key="T".__ne__)}
    if len(names) > 2 or len(found) < len(names):
        raise ValueError(f"The depth axis must be one axis or two different ones, not {text!r}.")
    for name, axis in found.items():
        may_lack = name in ("T", "Z") or (choices.fit_depth and _is_number(name))
        if axis is not None and (axis in free or not (choices.fit_depth and may_lack)):
            continue
        spare = [at for at in free if at not in found.values()]
        found[name] = axis = stand_in(name, letters, spare, may_swap=choices.fit_depth)
        if not may_lack or (axis is None and not choices.fit_depth):
            raise ValueError(f"The image has no axis {name!r}: its axes are {letters}.")
        instead = "no planes are joined along it" if axis is None else f"{letters[axis]} is used"
        warn(UserWarning(f"Its axes are {letters}, with no depth axis {name}, so {instead}."))
    axes = tuple(axis for axis in found.values() if axis is not None)
    return axes if len(axes) > 1 else next(iter(axes), None)


def _axis(text: str, numbered: str, letters: str) -> int | None:
    axis = _find(text, numbered, letters)
    if axis is None and text.lower() != "none":
        raise ValueError(f"The image has no axis {text!r}: its axes are {letters}.")
    return axis


def _find(text: str, numbered: str, letters: str) -> int | None:
    is_counted = _is_number(text) and -len(numbered) <= int(text) < len(numbered)
    letter = numbered[int(text)] if is_counted else text.upper()
    return letters.index(letter) if len(letter) == 1 and letter in letters else None


def _is_number(text: str) -> bool:
    return text.removeprefix("-").isdecimal()
