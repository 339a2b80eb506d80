"""Which layer was made from which, and which of an image's versions is on show.

A result takes its source's place. Were both visible, an additive channel would double in
brightness, and on top of the list an opaque one would hide the others.
"""

from collections.abc import Iterable
from itertools import count
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, ref

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer

_OPAQUE = ("opaque", "translucent", "translucent_no_depth")

# None of these keeps a deleted layer alive.
_sources: "WeakKeyDictionary[Layer, ref[Image]]" = WeakKeyDictionary()
_families: "WeakKeyDictionary[Layer, int]" = WeakKeyDictionary()
_displaced: "WeakSet[Layer]" = WeakSet()
_family_numbers = count()


def family_of(layer: Layer) -> int:
    """Return the number that an image shares with all that is made from it, round after round.

    Numbers rise in the order in which images are first asked about.
    """
    return _families.setdefault(layer, next(_family_numbers))


def source_of(result: Layer) -> Image | None:
    return _sources[result]() if result in _sources else None


def versions_of(layers: Iterable[Layer], layer: Layer) -> list[Image]:
    """Return an image and all that was made from it, from the bottom of the list."""
    family = family_of(layer)
    return [other for other in layers if _families.get(other) == family]


def place_above(viewer: ViewerModel, source: Image) -> int:
    """Return the index in the list of layers for the next version of an image."""
    versions = versions_of(viewer.layers, source)
    return viewer.layers.index(versions[-1]) + 1 if versions else len(viewer.layers)


def put_in_place(viewer: ViewerModel, source: Image, result: Image) -> None:
    """Add a result just above its source, and hide the other versions until it is deleted."""
    index = place_above(viewer, source)
    _adopt(viewer, source, result)
    viewer.layers.insert(index, result)
    _displace(layer for layer in versions_of(viewer.layers, source) if layer is not result)


def put_on_top(viewer: ViewerModel, source: Image, result: Image) -> None:
    """Add a result at the end, where scripts expect it. A channel stays one among the others."""
    _adopt(viewer, source, result)
    if source in viewer.layers and _is_a_channel(viewer, source):
        result.blending = "additive"
        _displace(versions_of(viewer.layers, source))
    viewer.layers.append(result)


def is_opaque(layer: Image) -> bool:
    has_alpha = layer.rgb and layer.data.shape[-1] == 4
    return layer.blending in _OPAQUE and layer.opacity == 1 and not has_alpha


def cover_of(viewer: ViewerModel, layer: Image) -> Image | None:
    """Return an image that hides the middle of a layer."""
    # Before napari 0.9, the grid is the viewer's own.
    if getattr(viewer, "canvas", viewer).grid.enabled:
        return None
    middle = layer.extent.world.mean(axis=0)[-2:]
    for other in reversed(viewer.layers[viewer.layers.index(layer) + 1 :]):
        if isinstance(other, Image) and other.visible and is_opaque(other):
            first, last = other.extent.world[:, -2:]
            if np.all((first <= middle) & (middle <= last)):
                return other
    return None


def _is_a_channel(viewer: ViewerModel, layer: Image) -> bool:
    """napari makes every channel additive but the lowest."""
    shown = [other for other in viewer.layers if isinstance(other, Image) and other.visible]
    others = {other.blending for other in shown if other is not layer}
    return layer.blending == "additive" or (others == {"additive"} and not layer.rgb)


def _adopt(viewer: ViewerModel, source: Image, result: Image) -> None:
    _sources[result], _families[result] = ref(source), family_of(source)
    # napari connects a function only once.
    viewer.layers.events.removed.connect(_on_removed)


def _displace(layers: Iterable[Image]) -> None:
    for layer in layers:
        if layer.visible:
            layer.visible = False
            _displaced.add(layer)


def _on_removed(event: Any) -> None:
    if event.value in _sources and event.value.visible:
        versions = versions_of(event.source, event.value)
        waiting = [layer for layer in versions if layer in _displaced]
        if waiting and not any(layer.visible for layer in versions):
            _displaced.discard(waiting[-1])
            waiting[-1].visible = True
