"""The state of the Learn basis widget."""

from dataclasses import replace
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.layers.requests import LearningRequest, learning_request
from napari_scs.learning.methods import METHODS
from napari_scs.plugin.library import library
from napari_scs.plugin.models.base import Model
from napari_scs.plugin.models.observable import Observable
from napari_scs.settings.learning import USUAL_PATCH_SIZE, USUAL_PATCHES, LearnSettings
from napari_scs.settings.methods import foreign_options


class LearningModel(Model):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.sources: Observable[list[Image]] = Observable([])
        self.region: Observable[Layer | None] = Observable(None)
        # Those of every method, so that none is lost by looking at another.
        self.settings = Observable(
            LearnSettings(
                noisy=True,
                patch_size=USUAL_PATCH_SIZE,
                n_patches=USUAL_PATCHES,
                tanh_scale=1.0,
                sequential=False,
                orthogonalise=True,
            )
        )
        # The basis last learned or opened, and its name in the library.
        self.basis: Observable[Basis | None] = Observable(None)
        self._name = ""
        self._method = ""
        self.settings.changed.connect(self._on_settings_changed)
        self._on_settings_changed()
        self.follow_layers(None)

    def follow_layers(self, added: Layer | None) -> None:
        images = self.images()
        kept = [layer for layer in self.sources.value if layer in images]
        self.sources.value = kept or self.selected_images() or images[-1:]
        if self.region.value not in self.masks():
            self.region.value = None

    def follow_selection(self) -> None:
        self.sources.value = self.selected_images() or self.sources.value

    def idle_options(self) -> set[str]:
        """Return the settings that the chosen method does not take."""
        idle = foreign_options(METHODS, self.settings.value.method)
        # Quality only picks the basis to start from.
        return idle | {"quality"} if "start" in idle else idle

    def request(self) -> LearningRequest:
        layers, settings = self.sources.value, self.settings.value.without(self.idle_options())
        if not layers:
            raise ValueError(
                "Choose an image to learn from. There are some under File > Open Sample."
            )
        name = (settings.name or "").strip() or f"{layers[0].name} {settings.method}"
        return learning_request(layers, replace(settings, name=name), self.region.value)

    def keep(self, basis: Basis) -> None:
        """Make a basis the current one, and offer it in every widget."""
        self._name = library.add(basis)
        self.basis.value = basis

    def basis_name(self) -> str:
        if self.basis.value is None:
            raise ValueError("There is no basis yet: press Learn first.")
        return self._name

    def save(self, path: Path) -> None:
        library.save(self.basis_name(), path)

    def _on_settings_changed(self) -> None:
        settings = self.settings.value
        if settings.method != self._method:
            self._method = settings.method
            usual = METHODS[settings.method].usual_iterations
            self.settings.value = replace(settings, iterations=usual)
