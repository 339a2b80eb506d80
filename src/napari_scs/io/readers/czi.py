"""Zeiss CZI, through Zeiss's pylibCZIrw. A scene is an image, and its tiles are put together."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from napari_scs.core.blocks import Array
from napari_scs.io.readers.contents import (
    Contents,
    display_range,
    laid_out,
    never_recorded,
    number,
    reader_module,
)
from napari_scs.io.readers.frames import FramedArray, SharedFile, squeezed
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import StoredImage
from napari_scs.io.units import converted, handy_unit
from napari_scs.tiling.axes import Box

# Our letters for the dimensions that are axes. Each step along any other is another image.
_LETTERS = {"H": "O", "R": "A", "T": "T", "C": "C", "Z": "Z"}
_OTHERS = {"S": "scene", "V": "view", "I": "illumination", "B": "block"}
_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
# Tiles of ours that share a compressed one of the file's decode it once.
_CACHE_BYTES = 1 << 28


@dataclass(frozen=True)
class _Block:
    place: dict[str, int]
    # Top, left, bottom and right.
    edges: tuple[int, int, int, int]
    pixel_type: str


def _open(path: Path) -> Any:
    czi = reader_module("pylibCZIrw.czi", "CZI")
    return czi.CziReader(str(path), cache_options=czi.CacheOptions(max_memory_usage=_CACHE_BYTES))


class _Scene(FramedArray):
    def __init__(self, file: SharedFile, blocks: list[_Block]) -> None:
        self._file, self._fixed = file, blocks[0].place
        self.steps = {name: sorted({b.place.get(name, 0) for b in blocks}) for name in _LETTERS}
        self._types = {block.place.get("C", 0): block.pixel_type for block in blocks}
        edges = np.array([block.edges for block in blocks])
        self.corner = edges[:, :2].min(axis=0).tolist()
        plane = (edges[:, 2:].max(axis=0) - self.corner).tolist()
        samples = 3 if blocks[0].pixel_type.startswith("Bgr") else 1
        dtype = np.result_type(*(_TYPES[name] for name in self._types.values()))
        super().__init__(tuple(map(len, self.steps.values())), (*plane, samples), dtype)

    def read_frame(self, number: int, box: Box) -> Array:
        index = np.unravel_index(number, self._leading)
        pairs = zip(self.steps.items(), index, strict=True)
        plane = self._fixed | {name: steps[at] for (name, steps), at in pairs}
        (top, left), (rows, columns, samples) = self.corner, box
        region = (
            left + columns.start,
            top + rows.start,
            columns.stop - columns.start,
            rows.stop - rows.start,
        )
        with self._file.reading() as reader:
            pixels = reader.read(
                tuple(map(int, region)), plane, plane.get("S"), pixel_type=self._types[plane["C"]]
            )
        # Colour is stored blue first.
        return pixels[..., ::-1][..., samples]


def read(path: Path) -> Contents:
    file, blocks = SharedFile(Stamp.of(path), _open), list[_Block]()

    def note(_: int, block: Any) -> bool:
        box = block.logicalRect
        edges = box.y, box.x, box.y + box.h, box.x + box.w
        blocks.append(_Block(block.coordinate.to_dict(), edges, block.pixelType.name))
        return True

    try:
        reader = _open(path)
        try:
            reader.enumerate_subblocks_subset(note, only_layer0=True)
            document = ElementTree.fromstring(reader.raw_metadata)
        finally:
            reader.close()
    except RuntimeError as error:
        raise ValueError(f"it is cut short or damaged ({error})") from error
    if not blocks:
        raise ValueError("it holds no pixels at full resolution: export it from ZEN as OME-TIFF")
    if others := {block.pixel_type for block in blocks} - _TYPES.keys():
        raise ValueError(f"its pixels are {min(others)}: export it from ZEN as OME-TIFF")
    groups: dict[tuple[int, ...], list[_Block]] = {}
    for block in blocks:
        key = *(block.place.get(name, 0) for name in _OTHERS), block.pixel_type.startswith("Bgr")
        groups.setdefault(key, []).append(block)
    varying = [at for at in range(len(_OTHERS)) if len({key[at] for key in groups}) > 1]
    images, missing, planes = [], 0, 0
    for key, members in sorted(groups.items()):
        words = [f"{list(_OTHERS.values())[at]} {key[at]}" for at in varying]
        scene = document.find(f".//Dimensions/S/Scenes/Scene[@Index='{key[0]}']")
        if scene is not None and scene.get("Name"):
            words = [scene.get("Name", ""), *words[0 in varying :]]
        data = _Scene(file, members)
        images.append(_image(data, document, " ".join(words)))
        planes += math.prod(data.shape[:-3])
        missing -= len({tuple(block.place.get(name) for name in _LETTERS) for block in members})
    return Contents(images, notes=never_recorded(planes + missing, planes))


def _image(scene: _Scene, document: Element, name: str) -> StoredImage:
    data, axes = squeezed(scene, "".join(_LETTERS.values()) + "YXS")
    sizes = {
        axis: size
        for axis in "ZYX"
        if axis in axes
        and (size := number(document.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value")))
    }
    unit = handy_unit(sizes.get("X", 1))
    steps = {axis: (converted(size, "meter", unit), unit) for axis, size in sizes.items()}
    origin = {
        a: at * (steps[a][0] or 0)
        for a, at in zip("YX", scene.corner, strict=True)
        if at and a in steps
    }
    if "T" in axes:
        steps["T"] = _interval(document), "s"

    def channels(where: str) -> list[Element]:
        listed = document.findall(f"Metadata/{where}/Channels/Channel")
        return [listed[at] if at < len(listed) else Element("") for at in scene.steps["C"]]

    named, shown = channels("Information/Image/Dimensions"), channels("DisplaySetting")
    full = np.iinfo(data.dtype).max if data.dtype.kind == "u" else 1
    ends = [[number(channel.findtext(end)) for end in ("Low", "High")] for channel in shown]
    return laid_out(
        data,
        axes,
        steps,
        origin=origin,
        name=name,
        channel_names=tuple(
            a.get("Name") or b.get("Name", "") for a, b in zip(named, shown, strict=True)
        ),
        channel_colours=tuple(map(_colour, shown)),
        display_ranges=tuple(
            (high and display_range((low or 0) * full, high * full)) or None for low, high in ends
        ),
    )


def _colour(channel: Element) -> str:
    is_tinted = channel.findtext("ColorMode", "Color") == "Color"
    return channel.findtext("Color", "")[-6:].upper() if is_tinted else ""


def _interval(document: Element) -> float | None:
    where = ".//Dimensions/T/Positions"
    times = [float(text) for text in document.findtext(f"{where}/List/Offsets", "").split()]
    if len(times) > 1:
        return (times[-1] - times[0]) / (len(times) - 1)
    return number(document.findtext(f"{where}/Interval/Increment"))
