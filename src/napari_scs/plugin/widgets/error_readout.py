"""The restored value and its error under the cursor, while the error map is shown."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.utils.events import disconnect_events

from napari_scs.geometry import grid_shape, index_at
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.models.channels import Channel
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel, error_in_words
from napari_scs.plugin.widgets.worker import Run, Worker
from napari_scs.plugin.words import with_error
from napari_scs.tiling.axes import Box, full_box
from napari_scs.tiling.job import Job
from napari_scs.tiling.sources import Source, read

# The pixel's surroundings are computed for it, so the cursor must rest for this long.
_REST_MS = 80
_NOWHERE = "Point at a pixel for its value ± its standard error."

_Probe = tuple[str, Source, Job, Box]


class ErrorReadout:
    def __init__(self, panel: Panel[DenoisingModel]) -> None:
        self._model, self._cursor = panel.model, panel.model.viewer.cursor
        self._worker, self._resting = Worker(panel.native), panel.timer(self._read)
        self.line = controls.text_line("error_readout")
        self._model.changed.connect(self.follow_model)

    def follow_model(self) -> None:
        self._worker.cancel()
        is_on = self._model.error.value and self._model.wants_preview
        controls.say(self.line, _NOWHERE * is_on)
        if is_on:
            self._cursor.events.position.connect(self._on_cursor_moved)
        else:
            disconnect_events(self._cursor.events, self)

    def _on_cursor_moved(self, event: Any) -> None:
        self._worker.cancel()
        self._resting.start(_REST_MS)

    def _read(self) -> None:
        viewer, errors, probes = self._model.viewer, self._model.errors, []
        for source, (values, job) in errors.items() if viewer.dims.ndisplay == 2 else ():
            index = index_at(viewer, source, self._cursor.position)
            if all(0 <= at < length for at, length in zip(index, grid_shape(source), strict=True)):
                box = (*(slice(at, at + 1) for at in index), *full_box(values.shape)[len(index) :])
                probes.append((f"{Channel(source).name}: " * (len(errors) > 1), values, job, box))
        if errors:
            self._worker.start(partial(_in_words, probes), self._on_end)

    def _on_end(self, run: Run[str]) -> None:
        if not run.cancelled.is_set():
            controls.say(self.line, error_in_words(run.error) if run.error else run.result)


def _in_words(probes: Sequence[_Probe], progress: Progress) -> str:
    parts = []
    for name, values, job, box in probes:
        errors = job.compute(box, progress).ravel()[:3]
        pairs = zip(np.ravel(read(values, box))[:3].tolist(), errors.tolist(), strict=True)
        parts.append(name + ", ".join(with_error(*pair) for pair in pairs))
    return f"Under the cursor: {'; '.join(parts)}" if parts else _NOWHERE
