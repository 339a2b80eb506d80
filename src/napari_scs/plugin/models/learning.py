"""The state of the Learn basis widget."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_scs.bases.basis import Basis
from napari_scs.layers.metadata import axis_letters
from napari_scs.layers.requests import LearningRequest, learning_request
from napari_scs.learning.methods import METHODS
from napari_scs.learning.report import NoGainWarning
from napari_scs.planning.basis_comparison import BasisComparison
from napari_scs.plugin.library import library
from napari_scs.plugin.models.base import Model
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.words import axis_in_words, counted
from napari_scs.settings.learning import USUAL_PATCH_SIZE, USUAL_PATCHES, LearnSettings
from napari_scs.settings.methods import foreign_options

# What the controls show for the options that a method gives no default.
_USUAL = LearnSettings(
    noisy=True,
    patch_size=USUAL_PATCH_SIZE,
    n_patches=USUAL_PATCHES,
    tanh_scale=1.0,
    sequential=False,
    orthogonalise=True,
)
# A frame needs a neighbour on each side.
_FEWEST_PLANES = 3


class LearningModel(Model):
    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__(viewer)
        self.sources: Observable[list[Image]] = Observable([])
        self.region: Observable[Layer | None] = Observable(None)
        # The options of all methods, so that switching the method loses none. The depth axis is
        # that of the first source.
        self.settings = Observable(_USUAL)
        # The basis on show, by its name in the library, which outlives the widget.
        self.name = Observable("")
        self.basis: Observable[Basis | None] = Observable(None)
        self.comparison: Observable[BasisComparison | None] = Observable(None)
        self._method, self._purpose = "", _USUAL.purpose
        self._depths: dict[int, str] = {}
        self.settings.changed.connect(self._on_settings_changed)
        self.sources.changed.connect(self._on_sources_changed)
        self.name.changed.connect(self._on_name_changed)
        self.name.value = next(iter(library.added_names()), "")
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

    def depth_choices(self) -> dict[int, str]:
        """Return the axes along which frames have neighbours, with what to call them."""
        return self._depths

    def idle_options(self) -> set[str]:
        """Return the settings that the chosen purpose and method do not take."""
        settings = self.settings.value
        idle, adapts = foreign_options(METHODS, settings.method), METHODS[settings.method].adapts
        # Quality only picks the denoising basis to start from.
        if not adapts:
            return idle | {"quality", "depth_axis"}
        if settings.purpose == "inpainting":
            return idle | {"quality", "depth_axis", "noisy"}
        return idle if settings.noisy and self._depths else idle | {"depth_axis"}

    def request(self) -> LearningRequest:
        layers, settings = self.sources.value, self.settings.value.without(self.idle_options())
        if not layers:
            raise ValueError(
                "Choose an image to learn from. There are some under File > Open Sample."
            )
        name = (settings.name or "").strip() or f"{layers[0].name} {settings.method}"
        if isinstance(axis := settings.depth_axis, int) and len(layers) > 1:
            letter = axis_letters(layers[0])[axis]
            axes = [axis, *(_depth_of(layer, letter) for layer in layers[1:])]
            settings = replace(settings, depth_axis=axes)
        return learning_request(layers, replace(settings, name=name), self.region.value)

    def keep(self, basis: Basis, comparison: BasisComparison | None = None) -> None:
        """Make a basis the current one, and offer it in every widget."""
        self.name.value = library.add(basis)
        self.comparison.value = comparison

    def basis_name(self) -> str:
        if self.basis.value is None:
            raise ValueError("There is no basis yet: press Learn first.")
        return self.name.value

    def used_in(self) -> str:
        """Return the name of the widget that the basis is for."""
        basis = library.basis(self.basis_name())
        is_for_holes = basis.info.get("purpose") == "inpainting"
        fills = basis.cascade.fills_holes if basis.cascade else is_for_holes
        return "Inpaint" if fills else "Denoise"

    def usual(self, option: str) -> object:
        """Return what an option is until the user sets it, for this purpose and method."""
        settings = self.settings.value
        method = METHODS[settings.method]
        picked = {"iterations": method.usual_iterations}
        picked |= method.for_inpainting if settings.purpose == "inpainting" else {}
        return picked.get(option, getattr(_USUAL, option))

    def verdict(self, notes: Sequence[Warning] = ()) -> str:
        """Say what the basis is good for. Only one that is shown to be better is recommended."""
        name, basis = self.basis_name(), self.basis.value
        assert basis is not None
        sentences, info = [str(n) for n in notes if not isinstance(n, NoGainWarning)], basis.info
        if info.get("improved") is False:
            return " ".join(["Learning did not help, so stay with the default basis.", *sentences])
        if info.get("improved") is True:
            gain = f"On parts kept aside it did {info.get('gain_db')} dB better than"
            advice = f"Press Use this basis to choose it in {self.used_in()}."
            return " ".join([f"{name} is ready. {gain} {info.get('start')}.", *sentences, advice])
        ready = f"{name} is ready, with {counted(basis.n_atoms, 'atom')}."
        if self.used_in() == "Denoise" and not basis.cascade:
            sentences.append("The papers' bases seldom denoise as well as the default.")
        return " ".join([ready, *sentences])

    def save(self, path: Path) -> None:
        library.save(self.basis_name(), path)

    def _on_name_changed(self) -> None:
        self.comparison.value = None
        self.basis.value = library.basis(self.name.value) if self.name.value else None

    def _on_settings_changed(self) -> None:
        settings = self.settings.value
        if (settings.method, settings.purpose) == (self._method, self._purpose):
            return
        # A new purpose starts from the method that serves it best.
        name = settings.method if settings.purpose == self._purpose else _USUAL.method
        was, method = METHODS.get(self._method), METHODS[name]
        undone = was.for_inpainting if was and self._purpose == "inpainting" else {}
        picked = {option: getattr(_USUAL, option) for option in undone}
        picked |= method.for_inpainting if settings.purpose == "inpainting" else {}
        self._method, self._purpose = name, settings.purpose
        self.settings.value = replace(
            settings, method=name, iterations=method.usual_iterations, **picked
        )

    def _on_sources_changed(self) -> None:
        first = next(iter(self.sources.value), None)
        if (depths := _depths_of(first) if first else {}) != self._depths:
            self._depths = depths
            # Neighbours that turn out to be unrelated are not used, so trying them is safe.
            usual = _depth_of(first, "T") if first else None
            self.settings.value = replace(self.settings.value, depth_axis=usual)


def _depths_of(layer: Image) -> dict[int, str]:
    letters, shape = axis_letters(layer), layer.data.shape
    stack = [axis for axis in range(layer.ndim) if letters[axis] not in "CYXS"]
    return {
        axis: axis_in_words(letters[axis], layer.axis_labels[axis], shape[axis], axis)
        for axis in stack
        if shape[axis] >= _FEWEST_PLANES
    }


def _depth_of(layer: Image, letter: str) -> int | None:
    """Return the axis of this letter, or else time, z or the longest."""
    letters, shape = axis_letters(layer), layer.data.shape

    def merit(axis: int) -> tuple[int, ...]:
        return *(letters[axis] == wanted for wanted in (letter, "T", "Z")), shape[axis]

    return max(_depths_of(layer), key=merit, default=None)
