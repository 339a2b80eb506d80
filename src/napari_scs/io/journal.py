"""The list of finished tiles that lets a killed run go on where it stopped."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.tiling.axes import Box

NAME = "journal.txt"


class Journal:
    """A line with the plan, then a line for each box that has been written to a level."""

    def __init__(self, folder: Path, arrays: list[Any]) -> None:
        self._path, self._chunks = folder / NAME, [array.chunks for array in arrays]
        self._done = [np.zeros(-(-np.array(a.shape) // a.chunks), bool) for a in arrays]
        self.first_and_last: list[Box] = []

    def begin(self, plan: dict[str, Any]) -> None:
        self._path.write_text(json.dumps(plan), encoding="ascii")

    def replay(self) -> None:
        with self._path.open(encoding="ascii") as file:
            next(file)
            for line in file:
                # The run may have been killed in the middle of a line.
                if line.rstrip().endswith("]]"):
                    level, *ends = json.loads(line)
                    self._mark(level, tuple(slice(*pair) for pair in ends))

    def has(self, level: int, box: Box) -> bool:
        return bool(self._done[level][self._chunks_in(level, box)].all())

    def add(self, level: int, box: Box) -> None:
        ends = [[int(part.start), int(part.stop)] for part in box]
        with self._path.open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([level, *ends]))
        self._mark(level, box)

    def _mark(self, level: int, box: Box) -> None:
        self._done[level][self._chunks_in(level, box)] = True
        if not level:
            self.first_and_last = [*self.first_and_last[:1], box]

    def _chunks_in(self, level: int, box: Box) -> Box:
        pairs = zip(box, self._chunks[level], strict=True)
        return tuple(slice(part.start // size, -(-part.stop // size)) for part, size in pairs)


def plan_in(folder: Path) -> dict[str, Any] | None:
    """Return the plan of the run that left a folder, if it got as far as a first tile."""
    try:
        with (folder / NAME).open(encoding="ascii") as file:
            plan = file.readline()
            return json.loads(plan) if file.readline() else None
    except FileNotFoundError:
        return None
