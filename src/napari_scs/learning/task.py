"""What a learning method is given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_scs.learning.patches import Training
from napari_scs.learning.report import Report
from napari_scs.settings.learning import USUAL_PATCH_SIZE, LearnSettings


@dataclass(frozen=True)
class LearningTask:
    images: Sequence[Training]
    settings: LearnSettings
    # The settings' own, or else the method's usual number.
    iterations: int
    rng: np.random.Generator
    report: Report

    @property
    def patch_size(self) -> int:
        return self.settings.patch_size or USUAL_PATCH_SIZE
