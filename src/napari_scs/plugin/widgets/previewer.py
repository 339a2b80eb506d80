"""Keeping the preview layer in step with the Denoise widget's controls."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject

from napari_scs.layers.canvas import Canvas
from napari_scs.layers.preview import PREVIEW_KEY, preview_levels, removed_by
from napari_scs.layers.requests import Request
from napari_scs.layers.results import add_levels
from napari_scs.parallel.progress import Progress
from napari_scs.planning.plan import Plan
from napari_scs.plugin.widgets.worker import Run, Worker


class Previewer:
    def __init__(
        self,
        viewer: Any,
        parent: QObject,
        on_noise: Callable[[Plan], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._viewer, self._on_noise, self._on_error = viewer, on_noise, on_error
        self._worker = Worker(parent)
        self._canvas: Canvas | None = None
        self._shown: tuple[Any, ...] = ()
        self._hidden: Image | None = None
        self.layer: Image | None = None

    def update(self, source: Image, request: Request, *, removed: bool) -> None:
        """Plan in the background. If the controls change meanwhile, that answer is dropped."""

        def work(progress: Progress) -> Any:
            plan = request.plan(progress)
            job, noise = plan.job, plan.noise
            keywords: dict[str, Any] = {"name": f"{source.name} preview"}
            if removed:
                limit = 4 * max(channel.sigma for channel in noise.channels) or 1
                job = removed_by(job, limit)
                keywords = {
                    "name": f"{source.name} removed",
                    "contrast_limits": (-limit, limit),
                    "gamma": 1,
                }
            sources = request.template.sources
            shown = source, id(sources[0]), removed, job.dtype
            keywords = {**request.template.keywords, **keywords, "metadata": {PREVIEW_KEY: True}}
            new = None if shown == self._shown else (*preview_levels(job, sources), keywords)
            return job, plan, new, shown

        self._worker.start(work, self._on_planned)

    def compare(self, show_source: bool) -> None:
        if self.layer is not None:
            self.layer.visible = not show_source
        if self._hidden is not None:
            self._hidden.visible = show_source

    def close(self) -> None:
        self._worker.cancel()
        layer, self.layer, self._canvas, self._shown = self.layer, None, None, ()
        if self._hidden is not None:
            self._hidden.visible, self._hidden = True, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _on_planned(self, run: Run) -> None:
        if run.cancelled.is_set():
            return
        if run.error is not None:
            self.close()
            self._on_error(run.error)
            return
        job, plan, result, shown = run.result
        if result is not None:
            self.close()
            selected = list(self._viewer.layers.selection)
            self._canvas, self._shown, self.layer = (
                result[1],
                shown,
                add_levels(self._viewer, *result),
            )
            self._viewer.layers.selection = selected
            # An additive layer does not cover what lies under it.
            if shown[0].blending == "additive" and shown[0].visible:
                self._hidden, shown[0].visible = shown[0], False
        elif self._canvas is not None:
            self._canvas.replace_job(job)
        self._on_noise(plan)
