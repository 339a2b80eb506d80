"""Nikon ND2, through the nd2 package. Each stage position is an image."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.readers.contents import (
    Contents,
    hex_colour,
    laid_out,
    never_recorded,
    reader_module,
)
from napari_scs.io.readers.frames import FramedArray, SharedFile, squeezed
from napari_scs.io.stamps import Stamp
from napari_scs.tiling.axes import Box
from napari_scs.tiling.views import part

_LETTERS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z", "XYPosLoop": "P"}


def _open(path: Path) -> Any:
    return reader_module("nd2", "ND2").ND2File(path)


class _Frames(FramedArray):
    """A frame has the axes (channel, y, x, component)."""

    def __init__(self, file: SharedFile, reader: Any) -> None:
        sizes = reader.attributes
        frame = (
            sizes.channelCount or 1,
            sizes.heightPx,
            sizes.widthPx,
            reader.components_per_channel,
        )
        counts = tuple(loop.count for loop in reader.experiment) or (sizes.sequenceCount,)
        super().__init__(counts, frame, reader.dtype)
        self._file = file
        # Colour is stored blue first, except in the old files that hold JPEG 2000.
        self._step = -1 if frame[-1] == 3 and not reader.is_legacy else 1

    def read_frame(self, number: int, box: Box) -> Array:
        with self._file.reading() as reader:
            frame = reader.read_frame(number).reshape(self.shape[-4:])
            return np.array(frame[..., :: self._step][box])


def read(path: Path) -> Contents:
    file = SharedFile(Stamp.of(path), _open)
    try:
        with _open(path) as reader:
            frames, loops = _Frames(file, reader), reader.experiment
            channels, recorded = reader.metadata.channels or [], reader.attributes.sequenceCount
    except ValueError as error:
        raise ValueError(f"it is cut short or damaged ({error})") from error
    axes = ("".join(_LETTERS.get(loop.type, "?") for loop in loops) or "?") + "CYX"
    axes += "S" if frames.shape[-1] == 3 else "?"
    steps: dict[str, tuple[Any, str]] = {}
    for volume in (channel.volume for channel in channels[:1]):
        sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
        steps = {axis: (size, "µm") for axis, size, is_known in sizes if is_known}
    if "T" in axes:
        steps["T"] = _interval(loops[axes.index("T")]), "s"
    described: dict[str, Any] = {
        "channel_names": tuple(entry.channel.name for entry in channels),
        "channel_colours": tuple(hex_colour(entry.channel.color) for entry in channels),
    }
    if "P" in axes:
        images, at = [], axes.index("P")
        for index, point in enumerate(loops[at].parameters.points):
            data, kept_axes = squeezed(part(frames, {at: index}), axes[:at] + axes[at + 1 :])
            stage, name = point.stagePositionUm, point.name or f"position {index}"
            origin = {"Y": stage.y, "X": stage.x} if "X" in steps else {}
            images.append(laid_out(data, kept_axes, steps, origin=origin, name=name, **described))
    else:
        images = [laid_out(*squeezed(frames, axes), steps, **described)]
    planned = math.prod(frames.shape[:-4])
    notes = never_recorded(planned - recorded, planned)
    if recorded > planned:
        notes += (f"It has {recorded} frames, of which its axes place only the first {planned}.",)
    return Contents(images, notes=notes)


def _interval(loop: Any) -> float | None:
    """Return the seconds between frames, unless they differ from phase to phase."""
    phases = getattr(loop.parameters, "periods", [loop.parameters])
    if len({phase.periodMs for phase in phases}) != 1:
        return None
    return (phases[0].periodDiff.avg or phases[0].periodMs) / 1000
