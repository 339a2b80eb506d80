"""Keeping an inpainted layer up to date as the user paints its mask."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QObject, QTimer

from napari_scs.inpainting.filled import reach_of_change
from napari_scs.layers.requests import Request
from napari_scs.layers.results import Result
from napari_scs.parallel.progress import Progress
from napari_scs.plugin.widgets.worker import Run, Worker


class Refiller:
    def __init__(
        self,
        viewer: Any,
        parent: QObject,
        request: Callable[[], Request],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._viewer, self._request, self._on_error = viewer, request, on_error
        self._worker = Worker(parent)
        # Several events come for one stroke.
        self._timer = QTimer(parent)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._refill)
        self._mask: Layer | None = None
        self._result: Result | None = None
        self.layer: Image | None = None

    def follow(self, mask: Layer | None) -> None:
        """Refill from scratch now and after each stroke, or with ``None``, stop."""
        if self._mask is not None:
            self._mask.events.disconnect(self._on_stroke)
        self._worker.cancel()
        self._mask, self._result = mask, None
        if mask is None:
            self.layer = None
            return
        # Undo announces itself only as a new slice.
        for event in (
            mask.events.data,
            *((mask.events.paint, mask.events.set_data) if isinstance(mask, Labels) else ()),
        ):
            event.connect(self._on_stroke)
        self._timer.start(0)

    def _on_stroke(self, event: Any) -> None:
        lazy = self._result is not None and self._result.canvas is not None
        if not (lazy and event.type == "set_data") and str(getattr(event, "action", "")) not in (
            "adding",
            "changing",
            "removing",
        ):
            self._timer.start(0)

    def _refill(self) -> None:
        if self._mask is None:
            return
        try:
            request = self._request()
        except (ValueError, TypeError) as error:
            self._on_error(error)
            return
        before = self._result if self.layer in self._viewer.layers else None

        def work(progress: Progress) -> Any:
            if before is None or before.canvas is not None:
                return request.run(progress), None
            plan = request.plan(progress)
            job = plan.job
            patches = [
                (box, job.compute(box, progress)) for box in reach_of_change(before.plan.job, job)
            ]
            return Result(plan, request.template, before.levels, None), patches

        self._worker.start(work, self._on_filled)

    def _on_filled(self, run: Run) -> None:
        layers = self._viewer.layers
        if run.cancelled.is_set() or self._mask not in layers:
            return
        if run.error is not None:
            self._on_error(run.error)
            return
        self._result, patches = run.result
        assert self._result is not None
        if patches is None:
            if self.layer in layers:
                layers.remove(self.layer)
            self.layer = self._result.add_to(self._viewer)
            layers.move(layers.index(self.layer), layers.index(self._mask))
            layers.selection.active = self._mask
        elif self.layer is not None:
            for box, pixels in patches:
                self._result.levels[0][box] = pixels
            self.layer.metadata.update(self._result.metadata(self.layer.name))
            self.layer.refresh()
