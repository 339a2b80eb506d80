"""The list of finished tiles that lets a killed run go on where it stopped."""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.atomic import atomic_path
from napari_scs.tiling.axes import Box

NAME = "journal.txt"


class Journal:
    """A line with the plan, then a line for each box that has been written to one of the arrays."""

    def __init__(self, folder: Path, arrays: list[Any]) -> None:
        self._path, self._chunks = folder / NAME, [array.chunks for array in arrays]
        self._done = [np.zeros(-(-np.array(a.shape) // a.chunks), bool) for a in arrays]

    def begin(self, plan: list[dict[str, Any]]) -> None:
        self._path.write_text(json.dumps(plan), encoding="ascii")

    def entries(self) -> Iterator[tuple[int, Box]]:
        with self._path.open("rb") as file:
            next(file)
            for line in file:
                # A kill can cut a line short, and a power cut can leave zeros in it.
                with suppress(ValueError):
                    array, *ends = json.loads(line)
                    yield array, tuple(slice(*pair) for pair in ends)

    def has(self, array: int, box: Box) -> bool:
        return bool(self._done[array][self._chunks_in(array, box)].all())

    def chunks_left(self, array: int) -> int:
        return int(self._done[array].size - np.count_nonzero(self._done[array]))

    def add(self, array: int, box: Box) -> int:
        """Note a box as written, and return how many of its chunks were not before."""
        with self._path.open("a", encoding="ascii") as file:
            file.write(_line(array, box))
        return self._mark(array, box)

    def restart(self, entries: list[tuple[int, Box]]) -> None:
        """Count these boxes of an earlier run as done, and forget its others."""
        with self._path.open("rb") as file:
            plan = file.readline().decode("ascii").rstrip()
        with atomic_path(self._path) as scratch:
            scratch.write_text(plan + "".join(starmap(_line, entries)), encoding="ascii")
        for array, box in entries:
            self._mark(array, box)

    def _mark(self, array: int, box: Box) -> int:
        done = self._done[array][self._chunks_in(array, box)]
        new, done[...] = np.count_nonzero(~done), True
        return int(new)

    def _chunks_in(self, array: int, box: Box) -> Box:
        pairs = zip(box, self._chunks[array], strict=True)
        return tuple(slice(part.start // size, -(-part.stop // size)) for part, size in pairs)


def _line(array: int, box: Box) -> str:
    return "\n" + json.dumps([array, *([int(part.start), int(part.stop)] for part in box)])


def plan_in(folder: Path) -> Any:
    """Return the plan of the run that left a folder, if it got as far as a first tile."""
    try:
        with (folder / NAME).open("rb") as file:
            plan = file.readline()
            return json.loads(plan) if file.readline() else None
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
