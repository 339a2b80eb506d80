"""What a learning method is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.bases.basis import Basis
from napari_scs.learning.patches import Training
from napari_scs.learning.report import Report
from napari_scs.learning.sample import ChannelSample
from napari_scs.settings.learning import USUAL_PATCH_SIZE, LearnSettings


@dataclass(frozen=True)
class LearningTask:
    images: Sequence[Training]
    settings: LearnSettings
    # The settings' own, or else the method's usual number.
    iterations: int
    rng: np.random.Generator
    report: Report
    # To call now and then before the first step, so that the run can be cancelled.
    pulse: Callable[[], None]
    # For a method that adapts a basis: that basis, and the images as it meets them.
    start: Basis | None
    samples: Sequence[ChannelSample]

    @property
    def patch_size(self) -> int:
        return self.settings.patch_size or USUAL_PATCH_SIZE
