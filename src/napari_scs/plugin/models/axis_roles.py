"""Which axes are channels and depth. The choice holds for every layer that has the same axes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, Generic, TypeAlias, TypeVar

from napari.layers import Image

from napari_scs.batch.inputs import Choices
from napari_scs.io.stored import UNKNOWN_AXES
from napari_scs.layers.metadata import axis_letters, image_in_file, origin_of
from napari_scs.plugin.models.observable import Observable
from napari_scs.plugin.words import axis_in_words
from napari_scs.settings.base import Axis, RestoreSettings
from napari_scs.tiling.axis_names import DEPTH_WORDS, UNNAMED, portable_name, stand_in

# One axis, or time and z.
Depth: TypeAlias = int | tuple[int, int]
_Settings = TypeVar("_Settings", bound=RestoreSettings)
# The letters of a layer's axes, and the lengths of those whose meaning is not known.
_Layout = tuple[str, tuple[int, ...]]

# A last axis this short is likelier to be channels than the width of the image.
_MOST_CHANNELS = 16


class AxisRoles(Generic[_Settings]):
    def __init__(self, settings: Observable[_Settings]) -> None:
        self._settings = settings
        self.offers_pairs = False
        self._layer: Image | None = None
        # Kept, because it may take opening the layer's file.
        self._layout: _Layout = "", ()
        self._chosen: dict[_Layout, tuple[int | Axis | None, Depth | None]] = {}
        settings.changed.connect(self._keep_apart)

    def follow(self, sources: Sequence[Image]) -> None:
        settings = self._settings.value
        self._chosen[self._layout] = settings.channel_axis, settings.depth_axis
        self._layer = layer = sources[0] if sources else None
        self._layout = ("", ()) if layer is None else _layout_of(layer)
        usual = Axis.AS_LABELLED if layer is None or layer.ndim == 2 else self.usual_channel_axis
        channel, depth = self._chosen.get(self._layout, (usual, None))
        self._settings.value = replace(settings, channel_axis=channel, depth_axis=depth)

    def applied_to(self, source: Image) -> _Settings:
        settings = self._settings.value
        if source is self._layer or _layout_of(source) == self._layout:
            return settings
        letters = axis_letters(source)
        wanted = [self.letters[axis] for axis in _listed(settings.depth_axis)]
        shared = [letters.index(a) for a in wanted if a in letters and a not in UNKNOWN_AXES]
        return replace(settings, channel_axis=Axis.AS_LABELLED, depth_axis=_depth(shared))

    @property
    def letters(self) -> str:
        """A letter for each axis of the layer whose axes are on offer."""
        return self._layout[0]

    def channel_choices(self) -> dict[int, str]:
        """Return the axes that could be channels, with what to call them."""
        layer, letters = self._layer, self._layout[0]
        if layer is None or layer.ndim < 3 or len(letters) < layer.ndim:
            return {}
        shape, last = layer.data.shape, layer.ndim - 1
        axes = [*range(layer.ndim - 2), *([last] if shape[last] <= _MOST_CHANNELS else [])]
        return {
            a: axis_in_words(letters[a], layer.axis_labels[a], shape[a], None if a == last else a)
            for a in axes
        }

    def depth_choices(self) -> dict[int, str]:
        layer, taken = self._layer, self._settings.value.channel_axis
        return {
            axis: text
            for axis, text in self.channel_choices().items()
            if layer and axis not in (taken, layer.ndim - 1) and layer.data.shape[axis] > 1
            # With channels last, the plane takes one more of the others.
            if taken != layer.ndim - 1 or axis < layer.ndim - 3
        }

    def depth_options(self) -> dict[Depth, str]:
        """Return the choices for depth, and time and z together where both may be there."""
        single, letters = self.depth_choices(), self.letters
        options: dict[Depth, str] = dict(single.items())
        axes = [axis for axis in single if letters[axis] in "TZ" + UNKNOWN_AXES]
        for pair in combinations(axes, 2) if self.offers_pairs else ():
            # Motion is followed along the first.
            time, z = sorted(pair, key=lambda axis: {"T": -1, "Z": 1}.get(letters[axis], 0))
            options[time, z] = " and ".join(single[axis].split(" (")[0] for axis in (time, z))
        return options

    def for_files(self) -> Choices:
        """Return the roles by letter, or from the end, as other files have other axes."""
        settings, named = self._settings.value, partial(portable_name, self.letters)
        channel = settings.channel_axis
        overruled = not isinstance(channel, Axis) and channel != self.usual_channel_axis
        channel_name = named(channel) if isinstance(channel, int) else "none"
        return Choices(
            channel_axis=channel_name if overruled else None,
            depth_axis=",".join(map(named, _listed(settings.depth_axis))) or None,
        )

    def in_whole_file(self) -> tuple[str, dict[str, Any]]:
        """Return letters and roles for a file of settings: of all channels, if the layer is one."""
        assert self._layer is not None
        settings, letters, origin = self._settings.value, self.letters, origin_of(self._layer)
        image = None if origin.channel is None else image_in_file(origin)
        if image is None or "C" not in image.axes or image.axes.replace("C", "") != letters:
            channel = settings.channel_axis
            is_usual = channel is None and self.usual_channel_axis is None
            return letters, {"channel_axis": Axis.AS_LABELLED if is_usual else channel}
        depth = [image.axes.index(letters[axis]) for axis in _listed(settings.depth_axis)]
        return image.axes, {"channel_axis": image.axes.index("C"), "depth_axis": _depth(depth)}

    def from_file(self, stored: RestoreSettings, letters: str) -> tuple[dict[str, Any], list[str]]:
        """Return the layer's axes for those of stored settings, and a note if it lacks one."""
        letters, notes = letters or self.letters, []

        def here(axis: int) -> int | None:
            letter = letters[axis] if -len(letters) <= axis < len(letters) else UNNAMED
            if letter in self.letters:
                return self.letters.index(letter)
            spare = list(self.depth_choices()) if letter in DEPTH_WORDS else []
            return stand_in(letter, self.letters, spare, may_swap=False)

        channel = (
            self.usual_channel_axis
            if isinstance(stored.channel_axis, Axis)
            else stored.channel_axis
        )
        if isinstance(stored.channel_axis, int):
            channel = here(stored.channel_axis)
            if channel not in self.channel_choices():
                channel = self.usual_channel_axis
        wanted = dict.fromkeys(here(axis) for axis in _listed(stored.depth_axis))
        depth = [
            a for a in wanted if a is not None and a in self.channel_choices() and a != channel
        ]
        if len(depth) < len(_listed(stored.depth_axis)):
            notes.append("This image lacks an axis of Use planes along, which was left out.")
        return {"channel_axis": channel, "depth_axis": _depth(depth)}, notes

    @property
    def usual_channel_axis(self) -> int | None:
        return self.letters.index("C") if "C" in self.letters else None

    def _keep_apart(self) -> None:
        settings, options = self._settings.value, self.depth_options()
        if (depth := settings.depth_axis) is not None and depth not in options:
            turned = depth[::-1] if isinstance(depth, tuple) else None
            self._settings.value = replace(
                settings, depth_axis=turned if turned in options else None
            )


def _listed(depth: Depth | None) -> tuple[int, ...]:
    return () if depth is None else depth if isinstance(depth, tuple) else (depth,)


def _depth(axes: Sequence[int]) -> Depth | None:
    return (axes[0], axes[1]) if len(axes) > 1 else next(iter(axes), None)


def _layout_of(layer: Image) -> _Layout:
    letters = axis_letters(layer)
    pairs = zip(letters, layer.data.shape, strict=True)
    short_end = layer.ndim > 2 and layer.data.shape[layer.ndim - 1] <= _MOST_CHANNELS
    return letters, (*(length for letter, length in pairs if letter in UNKNOWN_AXES), short_end)
