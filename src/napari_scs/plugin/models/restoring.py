"""What is being restored, with which settings, and which results are on show."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from napari.components import ViewerModel
from napari.layers import Image, Layer
from psygnal import Signal

from napari_scs.bases.basis import Basis
from napari_scs.batch.files import Batch
from napari_scs.geometry import TONES, copy_tones, look
from napari_scs.layers.builtin_reader import restore_depth
from napari_scs.layers.channels import channels_beside, image_of, in_channel_order
from napari_scs.layers.lineage import family_of, source_of, versions_of
from napari_scs.layers.requests import Request
from napari_scs.layers.results import Result, is_result, operation_of
from napari_scs.parallel.progress import Progress, part_of
from napari_scs.plugin.library import library
from napari_scs.plugin.models.axis_roles import AxisRoles
from napari_scs.plugin.models.base import Model
from napari_scs.plugin.models.channels import MOST_LISTED_CHANNELS, Channel, are_one_file
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.models.result_names import result_name
from napari_scs.plugin.models.split import Split
from napari_scs.settings.base import RestoreSettings
from napari_scs.settings.file import read_settings, save_settings
from napari_scs.settings.methods import RestoreMethod

Chosen = TypeVar("Chosen", bound=RestoreSettings)


class RestoringModel(Model, ABC, Generic[Chosen]):
    # Something that the result depends on has changed.
    changed = Signal()
    # The sources are no longer versions or channels of the image that they were.
    image_left = Signal()

    def __init__(
        self, viewer: ViewerModel, settings: Chosen, methods: Mapping[str, RestoreMethod[Any, Any]]
    ) -> None:
        super().__init__(viewer)
        self.methods = methods
        # In the order of their channels. The options for axes are those of the first.
        self.sources: Observable[list[Image]] = Observable([])
        # Its basis is a name in the library.
        self.settings = Observable(settings)
        # Whether the sources are shown in place of what was made of them.
        self.comparing = Observable(False)
        self.split = Split(self.viewer)
        # Whether Save writes the mask of filled pixels beside a result that has some.
        self.saves_mask = Observable(True)
        # It goes up whenever a source is given other pixels.
        self.data_version = Observable(0)
        self.axes = AxisRoles(self.settings)
        self._images: frozenset[Hashable] = frozenset()
        # The families of the channels that the user has unticked.
        self._left_out: set[int] = set()
        self._watched_sources: list[Image] = []
        self._swapped: list[tuple[Image, Image]] = []
        self.sources.changed.connect(self._on_sources_changed)
        self.settings.changed.connect(self._drop_unusable_basis)
        self.comparing.changed.connect(self._on_comparing_changed)
        self.split.on.changed.connect(self._on_split_switched)
        self.layers_changed.connect(self._on_layers_settled)
        self.changed.connect(self._stop_comparing)
        for state in (self.sources, self.settings, self.data_version):
            state.changed.connect(self.changed)

    @abstractmethod
    def request_for(self, source: Image) -> Request:
        """Return the work that Apply does, or raise a `ValueError` that says what is lacking."""

    @abstractmethod
    def batch(self) -> Batch:
        """Return the same work, for other files."""

    @abstractmethod
    def settings_for_files(self) -> Chosen:
        """Return the settings for all channels of a file. The axes are still a layer's."""

    @abstractmethod
    def _take_settings(self, settings: Chosen, path: Path) -> None:
        """Set the controls' states. Raise before changing any, if the settings do not suit."""

    def stands_for(self, selected: Image) -> Image | None:
        """Return the image that the user means to restore by selecting a layer."""
        return selected

    def choose(self, layers: Sequence[Image]) -> None:
        """Restore these layers. One channel of a file stands for all that are ticked."""
        if len(layers) == 1:
            channels = self._channels_of(layers[0])
            layers = [c for c in channels if family_of(c) not in self._left_out] or layers
        self.sources.value = in_channel_order(layers)

    def tick(self, layer: Image, ticked: bool) -> None:
        """Restore a channel with the others, or leave it as it is. One always stays."""
        channels, sources = self.channel_layers(), self.sources.value
        if chosen := [c for c in channels if (ticked if c is layer else c in sources)]:
            self._left_out -= set(map(family_of, chosen))
            self._left_out |= {family_of(channel) for channel in channels if channel not in chosen}
            self.sources.value = chosen

    def channel_layers(self) -> list[Image]:
        """Return the sources, with the other channels of their file if they are one."""
        sources = self.sources.value
        if not are_one_file(sources):
            return sources
        chosen = {family_of(source): source for source in sources}
        beside = {family_of(layer): layer for layer in self._channels_of(sources[0])}
        layers = in_channel_order([*(beside | chosen).values()])
        return layers if are_one_file(layers) else sources

    def channels(self) -> list[Channel]:
        """Return the rows of the table of channels, or nothing if there would be one."""
        layers, axis = self.channel_layers(), self.settings.value.channel_axis
        if len(layers) > 1:
            return [Channel(layer) for layer in layers]
        count = layers[0].data.shape[axis] if layers and isinstance(axis, int) else 0
        listed = range(count) if 1 < count <= MOST_LISTED_CHANNELS else ()
        return [Channel(layers[0], index) for index in listed]

    def follow_selection(self) -> None:
        if meant := self._meant_by(self.selected_images()):
            self.choose(meant)

    def follow_layers(self, added: Layer | None) -> None:
        images, kept = self.images(), []
        for source in self.sources.value:
            # Deleting a result goes back to the version before it.
            before = self._meant_by(versions_of(images, source)[-1:])
            kept += [source] if source in images else before
        if kept:
            self.sources.value = kept
        else:
            self.choose(self._meant_by(self.selected_images()) or self._meant_by(images)[-1:])

    def chosen_sources(self) -> list[Image]:
        if not self.sources.value:
            raise ValueError("Open an image first. There are some under File > Open Sample.")
        return self.sources.value

    def chosen_source(self) -> Image:
        return self.chosen_sources()[0]

    def usable_bases(self) -> list[str]:
        settings = self.settings.value
        rows = [self.methods[settings.method]] if settings.method else self.methods.values()
        deep = settings.depth_axis is not None
        return [
            name
            for name in library.names()
            if (deep or name != "context-depth")
            and self._suits(basis := library.basis(name))
            and any(row.can_use(basis) and self.can_run(row) for row in rows)
        ]

    def use_basis(self, name: str) -> None:
        self.settings.value = replace(self.settings.value, method=None, basis=name)
        if self.settings.value.basis != name:
            raise ValueError(f"The basis {name} cannot be used with these settings.")

    def can_run(self, method: RestoreMethod[Any, Any]) -> bool:
        return True

    def save_settings(self, path: Path) -> None:
        settings = self.settings_for_files()
        letters, roles = self.axes.in_whole_file()
        save_settings(path, replace(settings, **roles), axes=letters)

    def load_settings(self, path: Path) -> list[str]:
        """Take the settings of a file, and return a sentence for each that was left out."""
        source, kind = self.chosen_source(), type(self.settings.value)
        stored = read_settings(path, kind.function)
        settings = kind.from_keywords(stored.keywords)
        roles, notes = self.axes.from_file(settings, stored.axes)
        if settings.rgb not in (None, source.rgb):
            notes.append(f"rgb={settings.rgb} was left out: the layer decides that.")
        basis = library.open(settings.basis) if isinstance(settings.basis, Path) else settings.basis
        if settings.method is not None and settings.method not in self.methods:
            raise ValueError(f"{path.name} asks for the unknown method {settings.method!r}.")
        self._take_settings(replace(settings, rgb=None, basis=basis, **roles), path)
        if self.settings.value.basis != basis:
            notes.append(f"The basis {basis} was left out: it does not suit the other settings.")
        return notes

    def next_results(self) -> Callable[[Progress | None], list[tuple[Image, Result]]]:
        """Return the work of Apply, for `add_results`."""
        requests = [(source, self.request_for(source)) for source in self.chosen_sources()]
        return lambda progress: [
            (source, request.run(part_of(progress, index, len(requests))))
            for index, (source, request) in enumerate(requests)
        ]

    def add_results(self, results: Sequence[tuple[Image, Result]]) -> list[Image]:
        """Put results in their sources' places, and select them unless the user has moved on."""
        added: list[Image] = []
        sources = [source for source, _ in results]
        self._stop_comparing()
        hidden = self._hidden_channels(sources)
        with self.arranging(added if self.sources.value == sources else None):
            for source, result in results:
                added.append(self._add_result(source, result))
                if source in hidden:
                    added[-1].visible = False
        return added

    def current_results(self) -> list[Image]:
        """Return for each source the result that is selected or on show, if it has one."""
        return [result for source in self.sources.value if (result := self._result_of(source))]

    def chosen_results(self) -> list[Image]:
        if not (results := self.current_results()):
            raise ValueError(
                "There is no result yet: press Apply first, or select a result's layer."
            )
        return results

    def saved_with(self, results: list[Image]) -> list[Image]:
        """Return the results, and in their places the channels of their file that have none."""
        channels = self.channel_layers()
        if not are_one_file(channels):
            return results
        # A channel that is left out is saved as it is shown.
        return [
            layer
            if layer not in self.sources.value and self._shown_version(layer) is layer
            else self._result_of(layer) or layer
            for layer in channels
        ]

    def comparable(self) -> list[tuple[Image, Image]]:
        """Return each result that Source can swap for its source, with that source."""
        pairs = [(result, source_of(result)) for result in self.current_results()]
        return self._swapped or [(a, b) for a, b in pairs if b and b in self.viewer.layers]

    def _is_shown(self, layer: Image) -> bool:
        return bool(layer.visible)

    def _shown_version(self, layer: Image) -> Image | None:
        shown = filter(self._is_shown, reversed(versions_of(self.images(), layer)))
        return next(shown, None)

    def _hidden_channels(self, sources: Sequence[Image]) -> list[Image]:
        """Return the channels that the user has switched off while looking at others."""
        hidden = [source for source in sources if self._shown_version(source) is None]
        return hidden if len(hidden) < len(sources) else []

    def _carry_tones(self, source: Image) -> None:
        """Give a hidden source the contrast that the user has set on its result."""
        shown = self._shown_version(source)
        if shown is not None and shown.visible and not source.visible and shown.rgb == source.rgb:
            copy_tones(shown, source)

    def _result_of(self, source: Image) -> Image | None:
        made = [layer for layer in self.images() if source_of(layer) is source]
        # A selected source yields to what has taken its place.
        picked = [layer for layer in made if layer in self.viewer.layers.selection]
        results = [source] * is_result(source) + made
        candidates = picked or [*filter(self._is_shown, results)] or results
        return candidates[-1] if candidates else None

    def _meant_by(self, layers: Sequence[Image]) -> list[Image]:
        """Return one image for each family: two versions of one would take each other's place."""
        meant = (image for layer in layers if (image := self.stands_for(layer)))
        return list({family_of(layer): layer for layer in meant}.values())

    def _channels_of(self, layer: Image) -> list[Image]:
        """Return a layer, and the matching version of each other channel of its file."""
        images = [image for image in self.images() if image_of(image) == image_of(layer)]

        def latest(member: Image) -> Image:
            version = self._shown_version(member) or versions_of(images, member)[-1]
            return self.stands_for(version) or version

        originals: dict[int, Image] = {}
        for image in images:
            originals.setdefault(family_of(image), image)
        if len(originals) < 2:
            return [layer]
        starts_over = not is_result(layer) and latest(layer) is not layer
        versions = {
            key: first if starts_over else latest(first) for key, first in originals.items()
        }
        return channels_beside(layer, [*(versions | {family_of(layer): layer}).values()])

    def _add_result(self, source: Image, result: Result) -> Image:
        self.split.release()
        self._carry_tones(source)
        layers, operation = self.viewer.layers, result.plan.provenance.operation
        siblings = [
            layer
            for layer in self.images()
            if source_of(layer) is source and operation_of(layer) == operation
        ]
        # The contrast may have been changed while the result was computed.
        keywords = {name: value for name, value in look(source).items() if name in TONES}
        keywords["name"] = result_name(source, result, siblings, {layer.name for layer in layers})
        template = replace(result.template, keywords={**result.template.keywords, **keywords})
        return replace(result, template=template).add_to(self.viewer, source, in_place=True)

    def _suits(self, basis: Basis) -> bool:
        return True

    def _settings_for(self, source: Image) -> Chosen:
        """Return the settings with a source's axes, and the basis that their name stands for."""
        settings = self.axes.applied_to(source)
        if isinstance(settings.basis, str):
            return replace(settings, basis=library.option(settings.basis))
        return settings

    def _drop_unusable_basis(self) -> None:
        settings = self.settings.value
        if settings.method and not self.can_run(self.methods[settings.method]):
            self.settings.value = replace(settings, method=None)
        elif settings.basis in library.names() and settings.basis not in self.usable_bases():
            self.settings.value = replace(settings, basis=None)

    def _on_sources_changed(self) -> None:
        self._stop_comparing()
        for layer in self._watched_sources:
            layer.events.data.disconnect(self._on_source_data)
        self._watched_sources = list(self.sources.value)
        for layer in self._watched_sources:
            restore_depth(layer)
            layer.events.data.connect(self._on_source_data)
        self.axes.follow(self.sources.value)
        before, self._images = self._images, frozenset(map(image_of, self.sources.value))
        if not before & self._images:
            self._on_other_image(before)

    def _on_other_image(self, before: frozenset[Hashable]) -> None:
        if before:
            self.split.on.value = False
            self.image_left.emit()

    def _on_source_data(self, event: Any) -> None:
        self.axes.follow(self.sources.value)
        self.data_version.value += 1

    def _stop_comparing(self) -> None:
        self.comparing.value = False

    def _on_comparing_changed(self) -> None:
        if self.comparing.value:
            self.split.on.value = False
        self._swap_for_sources(self.comparing.value)

    def _swap_for_sources(self, comparing: bool) -> None:
        pairs = self.comparable() if comparing else self._swapped
        # A channel that is switched off stays so.
        pairs = [pair for pair in pairs if not comparing or pair[0].visible] or pairs
        self._swapped = pairs if comparing else []
        for result, source in pairs:
            if result in self.viewer.layers and source in self.viewer.layers:
                copy_tones(*((result, source) if comparing else (source, result)))
                result.visible, source.visible = not comparing, comparing

    def _on_split_switched(self) -> None:
        if self.split.on.value:
            self._stop_comparing()
        self._update_split()

    def _on_layers_settled(self) -> None:
        # Half way through adding a result, its source has not been hidden yet.
        if not self._arranging:
            self._update_split()

    def _update_split(self) -> None:
        self.split.show_results(self.sources.value if self.split.on.value else [])
