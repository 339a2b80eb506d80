"""The noise of a batch whose crops each have their own spectra and map."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import PassLayout
from napari_scs.denoising.context.tuning import PassNoise
from napari_scs.noise.map import Cells, NoiseMapper, with_halvings


@dataclass(frozen=True, eq=False)
class BatchNoise:
    # For each pass, with one plane for all, or one for each member of each crop.
    passes: Sequence[PassNoise]
    # With the batch's axes. Empty if the noise is the same everywhere.
    map: Sequence[Cells]

    @classmethod
    def mapped(
        cls, layouts: Sequence[PassLayout], mapper: NoiseMapper, members: Floats
    ) -> "BatchNoise":
        """Return the noise of one crop, whose members are components or planes in depth."""
        passes = PassNoise.of(layouts, mapper.spectra, mapper.drift is not None)
        return cls(passes, map_of(mapper, members[:, None]))

    def twice(self) -> "BatchNoise":
        """Return the noise of the batch followed by itself, if its crops share their spectra."""
        return BatchNoise(self.passes, [_joined([cells, cells]) for cells in self.map])

    def cut(self, top: int, left: int, side: int) -> "BatchNoise":
        """Return the noise of a square whose corners lie on those of the coarsest cells."""
        levels = []
        for cells in self.map:
            rows, columns = (
                slice(at >> cells.level, at + side >> cells.level) for at in (top, left)
            )
            moments = (
                moment[..., rows, columns] for moment in (cells.variance, cells.third_moment)
            )
            levels.append(Cells(cells.level, cells.corner, *moments))
        return BatchNoise(self.passes, levels)

    @classmethod
    def joined(cls, crops: Sequence["BatchNoise"]) -> "BatchNoise":
        """Join batches of one crop each."""
        members = len(crops[0].map[0].variance)

        def planes(arrays: list[Floats]) -> Floats:
            spread = [np.broadcast_to(array, (members, *array.shape[1:])) for array in arrays]
            return np.stack(spread, axis=1).reshape(-1, *arrays[0].shape[1:])

        passes = [
            PassNoise(
                planes([noise.covariance for noise in of_pass]),
                planes([noise.cues for noise in of_pass]),
            )
            for of_pass in zip(*(crop.passes for crop in crops), strict=True)
        ]
        levels = [_joined(of_level) for of_level in zip(*(crop.map for crop in crops), strict=True)]
        return cls(passes, levels)


def map_of(mapper: NoiseMapper, crops: Floats) -> list[Cells]:
    """Return the noise map of a batch, with its axes."""
    members, count, *sides = crops.shape
    planes = np.ascontiguousarray(crops.swapaxes(0, 1)).reshape(-1, *sides)

    def by_member(moment: Floats) -> Floats:
        return np.ascontiguousarray(
            moment.reshape(count, members, *moment.shape[2:]).swapaxes(0, 1)
        )

    return [
        Cells(cells.level, cells.corner, by_member(cells.variance), by_member(cells.third_moment))
        for cells in mapper(with_halvings(planes), 0, 0)
    ]


def _joined(crops: Sequence[Cells]) -> Cells:
    variance = np.concatenate([cells.variance for cells in crops], axis=1)
    third_moment = np.concatenate([cells.third_moment for cells in crops], axis=1)
    return Cells(crops[0].level, crops[0].corner, variance, third_moment)
