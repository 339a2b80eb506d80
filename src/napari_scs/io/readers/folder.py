"""A folder of planes, read as one stack in the order of the numbers in their names."""

import math
import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from napari_scs.core.blocks import Array
from napari_scs.io.filled import filled_path
from napari_scs.io.readers.contents import Contents, distinct
from napari_scs.io.readers.formats import read_contents, real_path, why_not_read
from napari_scs.io.readers.frames import FramedArray
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import StoredImage
from napari_scs.tiling.axes import Box
from napari_scs.tiling.axis_names import UNNAMED, letter_of
from napari_scs.tiling.sources import read as read_box

# What acquisition programs put before a number, besides the names of axes.
_PREFIXES = {"w": "C", "s": "P", "xy": "P"}


def natural(path: Path) -> list[str | int]:
    """Return a name as text and numbers in turn, so that 9 sorts before 10."""
    return [
        int(piece) if at % 2 else piece for at, piece in enumerate(re.split(r"(\d+)", path.name))
    ]


def entries_of(folder: Path) -> list[Path]:
    # Hidden files are the leavings of file managers, such as macOS's "._" twins.
    return sorted((path for path in folder.iterdir() if path.name[0] != "."), key=natural)


class _Stack(FramedArray):
    def __init__(self, paths: list[Path], leading: tuple[int, ...], first: StoredImage) -> None:
        super().__init__(leading, first.data.shape, first.data.dtype)
        self._stamps, self._axes = [Stamp.of(path) for path in paths], first.axes
        # A file is opened, and a picture decoded, anew for every read.
        self.chunks = (1,) * len(leading) + tuple(first.data.shape)

    def read_frame(self, number: int, box: Box) -> Array:
        stamp = self._stamps[number]
        with stamp.unchanged():
            images = read_contents(stamp.path).images
            data, shape = images[0].data, self.shape[len(self._leading) :]
            if (len(images), data.shape, data.dtype) != (1, shape, self.dtype):
                raise ValueError(
                    f"it holds {len(images)} x {data.shape} of {data.dtype}, but the first file "
                    f"of the stack holds {shape} of {self.dtype}."
                )
            return read_box(data, box)


def read(folder: Path) -> Contents:
    entries = entries_of(folder)
    masks = {filled_path(path) for path in entries}
    paths = [path for path in entries if why_not_read(path) is None and path not in masks]
    if not paths:
        raise ValueError("it is a folder with no images in it")
    first = read_contents(paths[0])
    members = frozenset().union(*first.members.values())
    if len(paths) == 1 or members >= {real_path(p) for p in paths if p.suffix.lower() != ".ome"}:
        return first
    if len(first.images) > 1 or len(members) > 1 or first.others.absent:
        raise ValueError(f"{paths[0].name} is more than one plane of a stack: open it by itself")
    leading, letters, notes = _arranged(paths)
    image = first.images[0]
    letters = "".join(UNNAMED if letter in image.axes else letter for letter in letters)
    axes = distinct(image.axes + letters)[len(image.axes) :] + image.axes
    if skipped := [path.name for path in entries if path not in paths]:
        notes += (
            f"Left out of the stack: {', '.join(skipped[:5])}{' and more' * (len(skipped) > 5)}.",
        )
    # A lone plane's label is its own, and not a channel's.
    names = image.channel_names if "C" in image.axes else ()
    # The first plane's mask of filled pixels is not that of the stack.
    record = {key: value for key, value in image.record.items() if key != "filled"}
    stack = replace(
        image,
        data=_Stack(paths, leading, image),
        axes=axes,
        channel_names=names,
        name="",
        record=record,
    )
    return Contents([stack], {0: frozenset(map(real_path, paths))}, notes=first.notes + notes)


def _arranged(paths: list[Path]) -> tuple[tuple[int, ...], str, tuple[str, ...]]:
    """Return the lengths and letters of the axes that the names count along, and any notes."""
    names = [natural(path) for path in paths]
    unsure = (
        f"Its names do not count one whole stack. They are stacked from {paths[0].name} and "
        f"{paths[1].name} to {paths[-1].name}.",
    )
    if len({tuple(name[::2]) for name in names}) > 1:
        return (len(paths),), UNNAMED, unsure
    columns = {at: sorted({int(name[at]) for name in names}) for at in range(1, len(names[0]), 2)}
    columns = {at: values for at, values in columns.items() if len(values) > 1}
    letters = "".join(_letter(str(names[0][at - 1])) for at in columns)
    lengths = tuple(map(len, columns.values()))
    if math.prod(lengths) != len(paths):
        # A counter with a time stamp after it is one axis all the same.
        if lengths[:1] == (len(paths),):
            columns, letters, lengths = dict([*columns.items()][:1]), letters[0], lengths[:1]
        elif UNNAMED in letters or math.prod(lengths) < len(paths):
            return (len(paths),), UNNAMED, unsure
        else:
            raise ValueError(
                f"its names count {' x '.join(map(str, lengths))} planes along {letters}, "
                f"but {math.prod(lengths) - len(paths)} of the files are missing"
            )
    for letter, values in zip(letters, columns.values(), strict=True):
        steps = Counter(after - before for before, after in pairwise(values))
        # Channels and positions may be any few, and numbers with wider steps are no count.
        if letter not in "CP" and len(steps) > 1 and 2 * steps[1] >= steps.total():
            gap = next(before + 1 for before, after in pairwise(values) if after > before + 1)
            raise ValueError(f"the plane numbered {gap} is missing: add it, or renumber the rest")
    return lengths, letters, ()


def _letter(before: str) -> str:
    word = re.split(r"[^a-z]", before.lower().rstrip("_-= "))[-1]
    letter = _PREFIXES.get(word) or letter_of(word)
    return letter if letter in "TZCPM" else UNNAMED
