"""OME-TIFF, whose XML may describe images in other files, or be in another file itself."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from napari_scs.io.readers.contents import number
from napari_scs.io.readers.formats import real_path
from napari_scs.io.readers.tiff_pages import PageGroup, group_of
from napari_scs.io.units import converted, unit_name


def _beside(path: Path, name: str) -> Path:
    return real_path(path.parent.joinpath(*PureWindowsPath(name).parts))


def is_companion(path: Path) -> bool:
    return path.suffix.lower() in (".ome", ".xml")


def _xml_in(path: Path) -> Element:
    if is_companion(path):
        return ElementTree.parse(path).getroot()
    with tifffile.TiffFile(path) as file:
        return ElementTree.fromstring(file.ome_metadata or "")


@dataclass(frozen=True)
class OmeSet:
    """The XML of a set of files, as one of them sees it."""

    path: Path
    document: Element
    uuid: str | None

    @classmethod
    def of(cls, path: Path) -> "OmeSet":
        root = document = _xml_in(path)
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            master = _beside(path, pointer.get("MetadataFile", ""))
            if not master.is_file():
                raise ValueError(f"it is one of a set, whose metadata in {master.name} is missing")
            try:
                document = _xml_in(master)
            except (ElementTree.ParseError, tifffile.TiffFileError) as error:
                raise ValueError(
                    f"the metadata of its set, in {master.name}, is damaged"
                ) from error
        return cls(path, document, root.get("UUID"))

    @cached_property
    def _files(self) -> dict[tuple[str | None, str | None], Path]:
        """The file that each reference means. This one may have been renamed."""
        references = {(u.text, u.get("FileName")) for u in self.document.iterfind(".//{*}UUID")}
        files = {key: _beside(self.path, key[1]) if key[1] else self.path for key in references}
        mine = [key for key, path in files.items() if path == self.path and key[1]]
        if not mine:
            mine = [key for key in files if key[0] == self.uuid or len(files) == 1]
        return files if is_companion(self.path) else files | dict.fromkeys(mine, self.path)

    def _file_of(self, planes: Element) -> Path:
        uuid = planes.find("{*}UUID")
        return self.path if uuid is None else self._files[uuid.text, uuid.get("FileName")]

    def members(self, image: Element) -> list[Path]:
        return list(dict.fromkeys(map(self._file_of, image.iterfind("{*}Pixels/{*}TiffData"))))

    @cached_property
    def images(self) -> list[Element]:
        """Those that this file has a part in. A companion file speaks for them all."""
        found = [(image, self.members(image)) for image in self.document.iterfind("{*}Image")]
        mine = [
            image
            for image, files in found
            if self.path in files or (files and is_companion(self.path))
        ]
        if not mine and any(files for _, files in found):
            raise ValueError("its OME metadata describes other files, and not this one")
        return mine

    @property
    def exhausted(self) -> frozenset[Path]:
        others = (image for image in self.document.iterfind("{*}Image") if image not in self.images)
        shared = {path for image in others for path in self.members(image)}
        return frozenset(path for image in self.images for path in self.members(image)) - shared

    @property
    def absent(self) -> frozenset[Path]:
        return frozenset(path for path in self._files.values() if not path.exists())

    @property
    def former_paths(self) -> frozenset[Path]:
        names = (name for (_, name), path in self._files.items() if path == self.path)
        return frozenset(_beside(self.path, name) for name in names if name)

    def opened(self) -> tifffile.TiffFile:
        """Open a member, with XML that has only our images, named by their index."""
        members = [path for image in self.images for path in self.members(image)]
        if missing := [path.name for path in dict.fromkeys(members) if not path.exists()]:
            raise ValueError(f"it is one of a set, from which {', '.join(missing[:5])} is missing")
        anchor = members[0] if is_companion(self.path) else self.path
        document = Element("OME", UUID=anchor.as_uri())
        for index, image in enumerate(map(copy.deepcopy, self.images)):
            image.set("Name", str(index))
            for planes in image.iterfind("{*}Pixels/{*}TiffData"):
                path = self._file_of(planes)
                planes[:] = [Element("UUID", FileName=str(path))]
                planes[0].text = path.as_uri()
            document.append(image)
        document.extend(self.document.findall("{*}StructuredAnnotations"))
        xml = ElementTree.tostring(document, encoding="unicode")
        return tifffile.TiffFile(anchor, omexml=xml, is_shaped=False, is_mmstack=False)

    def page_groups(self, file: tifffile.TiffFile) -> Iterator[PageGroup]:
        found = {s.name: s for s in file.series if s.kind == "ome"}
        for index, image in enumerate(self.images):
            if str(index) not in found:
                raise ValueError(
                    "it is cut short or damaged: its pages do not fit its OME metadata"
                )
            group = group_of(found[str(index)])
            present = sum(page is not None for page in group.pages)
            # Micro-Manager can record a channel at fewer depths or times than the others.
            expected = _listed(image) if file.is_micromanager else group.count
            if group.offset is None and present < min(expected, group.count):
                raise ValueError(
                    f"it is cut short or incomplete: it has {present} of {group.count} planes"
                )
            yield group


def _listed(image: Element) -> int:
    return sum(
        int(planes.get("PlaneCount", 1)) for planes in image.iterfind("{*}Pixels/{*}TiffData")
    )


def described_by_ome(image: Element) -> dict[str, Any]:
    """Return the keywords of `laid_out`, and the image's comment as ``text``."""
    pixels = image.findall("{*}Pixels")[0]
    steps = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    steps["T"] = pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")
    origin = {}
    for plane in pixels.findall("{*}Plane")[:1]:
        for axis in "YX":
            position, unit = number(plane.get(f"Position{axis}")), plane.get(f"Position{axis}Unit")
            if position and steps[axis][0]:
                origin[axis] = converted(position, unit_name(unit), unit_name(steps[axis][1]))
    channels = pixels.findall("{*}Channel")
    # A colour is RGBA in a signed integer.
    colours = (number(channel.get("Color")) for channel in channels)
    return {
        "steps": steps,
        "origin": {axis: position for axis, position in origin.items() if position},
        "name": image.get("Name", ""),
        "channel_names": tuple(channel.get("Name", "") for channel in channels),
        "channel_colours": tuple(
            "" if c is None else f"{int(c) % 2**32 >> 8:06X}" for c in colours
        ),
        "text": image.findtext("{*}Description"),
    }
