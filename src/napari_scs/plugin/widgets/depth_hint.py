"""The suggestion to use neighbouring planes, and the button that accepts it."""

from dataclasses import replace
from functools import partial
from typing import Any

from napari.layers import Image

from napari_scs.geometry import finest
from napari_scs.parallel.progress import Progress
from napari_scs.planning.inputs import checked_image
from napari_scs.planning.likeness import suggested_depth
from napari_scs.plugin.models.axis_roles import Depth
from napari_scs.plugin.models.denoising import DenoisingModel
from napari_scs.plugin.widgets import controls
from napari_scs.plugin.widgets.panel import Panel
from napari_scs.plugin.widgets.worker import Run, Worker


class DepthHint:
    def __init__(self, panel: Panel[DenoisingModel]) -> None:
        self._model, self._worker = panel.model, Worker(panel.native)
        # The image and axes that were last tested for alike planes. The test may still be running.
        self._question: tuple[object, ...] | None = None
        self._axis: Depth | None = None
        self.text = controls.text_line("hint_text")
        self.accept = controls.button(
            "use_planes",
            "Use them",
            "Denoise each plane with its neighbours. Trace shows what that does to events.",
            self._accept,
        )
        self.row = controls.group("hint", [self.text, self.accept], row=True)
        self.row.native.layout().setStretch(0, 1)
        self._model.changed.connect(self.follow_model)
        self.follow_model()

    @property
    def measuring(self) -> bool:
        return self._worker.run is not None

    def follow_model(self) -> None:
        model, settings = self._model, self._model.settings.value
        source = next(iter(model.sources.value), None)
        if source is None or not model.axes.depth_choices():
            self.close()
        elif settings.depth_axis is None:
            question = source, model.data_version.value, settings.channel_axis
            if question != self._question:
                self._question, self._axis = question, None
                self._measure(source)
        self._show()

    def close(self) -> None:
        self._worker.cancel()
        self._question = self._axis = None

    def _measure(self, source: Image) -> None:
        roles = source.rgb, self._model.settings.value.channel_axis
        work = partial(_alike_axis, finest(source), *roles, self._model.axes.letters)
        self._worker.start(work, self._on_measured)

    def _on_measured(self, run: Run[Depth | None]) -> None:
        # What is wrong with the image is for Preview and Apply to say.
        if run.error is None and not run.cancelled.is_set():
            self._axis = run.result
            self._show()

    def _show(self) -> None:
        model = self._model
        name = None if self._axis is None else model.axes.depth_options().get(self._axis)
        wanted = name is not None and model.settings.value.depth_axis is None
        controls.say(self.text, f"Neighbouring planes along {name} are alike." * wanted)
        self.row.visible = wanted

    def _accept(self) -> None:
        self._model.settings.value = replace(self._model.settings.value, depth_axis=self._axis)


def _alike_axis(
    image: Any, rgb: bool, channel_axis: Any, letters: str, progress: Progress
) -> Depth | None:
    source, axes = checked_image(image, rgb, channel_axis, None)
    return suggested_depth(source, axes, letters, progress=progress)
