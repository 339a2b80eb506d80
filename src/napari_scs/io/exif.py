"""A camera's EXIF data, kept through a change of pixels.

Pillow's own `Exif` would guess each tag's type anew, and write text that is not ASCII as "?".
"""

import struct
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from io import BytesIO
from typing import IO, Any, TypeAlias

from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from PIL.TiffTags import ASCII, LONG

# The type and the value of each tag. Text is kept as its bytes.
Tags: TypeAlias = dict[int, tuple[int, Any]]

PREFIX = b"Exif\0\0"
# Of a TIFF's own directory, the text about the photo. The rest says how its pixels are stored.
TEXT_TAGS = (Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright)
SUBDIRECTORIES = (IFD.Exif, IFD.GPSInfo)
# They describe the old pixels, or point to a place in the old file.
_OUTDATED = (
    *(Base.Orientation, Base.ImageWidth, Base.ImageLength, Base.StripOffsets, Base.SubIFDs),
    *(Base.ExifImageWidth, Base.ExifImageHeight, Base.JpegIFOffset, IFD.Interop),
)
_JPEG_SEGMENT_BYTES, _HEADER_BYTES = 65533, 8


@dataclass(frozen=True)
class Exif:
    byte_order: bytes = b"II"
    main: Tags = field(default_factory=dict)
    subdirectories: dict[int, Tags] = field(default_factory=dict)
    orientation: int = 1

    @classmethod
    def of(cls, content: bytes | None) -> "Exif":
        return cls.in_tiff(BytesIO((content or b"").removeprefix(PREFIX)))

    @classmethod
    def in_tiff(cls, file: IO[bytes], wanted: Collection[int] | None = None) -> "Exif":
        """Damaged notes are no reason to refuse a photo, or to lose those that are sound."""
        header, main, subdirectories = file.read(_HEADER_BYTES), Tags(), {}
        with suppress(Exception):
            header += file.read(_HEADER_BYTES) if b"+" in header[2:4] else b""
            main = _read(file, header, ImageFileDirectory_v2(header).next, None)
        for tag in set(main).intersection(SUBDIRECTORIES):
            offset = main.pop(tag)[1]
            with suppress(Exception):
                subdirectories[tag] = _writable(_read(file, header, offset, tag), tag)
        orientation = main.get(Base.Orientation, (0, 1))[1]
        main = {tag: entry for tag, entry in main.items() if wanted is None or tag in wanted}
        return cls(
            b"MM" if header.startswith(b"MM") else b"II",
            _writable(main, None),
            {tag: tags for tag, tags in sorted(subdirectories.items()) if tags},
            orientation if isinstance(orientation, int) else 1,
        )

    def carried(self) -> bytes | None:
        """Return the data for upright pixels. The thumbnail, which shows the old ones, goes."""
        if not (self.main or self.subdirectories):
            return None
        if len(content := self._encoded(None)) > _JPEG_SEGMENT_BYTES:
            content = self._encoded(_JPEG_SEGMENT_BYTES // 16)
        return content

    def _encoded(self, longest: int | None) -> bytes:
        main = _writable(self.main, None, longest) | dict.fromkeys(self.subdirectories, (LONG, 0))
        start, rest = _HEADER_BYTES + len(directory(main, None, 0)), b""
        for tag, tags in self.subdirectories.items():
            main[tag] = LONG, start + len(rest)
            rest += directory(_writable(tags, tag, longest), tag, main[tag][1], self.byte_order)
        numbers = struct.pack("<HI" if self.byte_order == b"II" else ">HI", 42, _HEADER_BYTES)
        first = directory(main, None, _HEADER_BYTES, self.byte_order)
        return PREFIX + self.byte_order + numbers + first + rest


def directory(tags: Tags, group: int | None, offset: int, byte_order: bytes = b"II") -> bytes:
    """Return the bytes of a directory that will stand at an offset."""
    written = ImageFileDirectory_v2(prefix=byte_order, group=group)
    for tag, (kind, value) in tags.items():
        written.tagtype[tag], written[tag] = kind, value
    return written.tobytes(offset)


def _read(file: IO[bytes], header: bytes, offset: int, group: int | None) -> Tags:
    found, tags = ImageFileDirectory_v2(header, group=group), Tags()
    file.seek(offset)
    found.load(file)
    for tag in list(found):
        with suppress(Exception):
            kind, value = found.tagtype[tag], found[tag]
            tags[tag] = kind, value.encode("latin-1") if kind == ASCII else value
    return tags


def _writable(tags: Tags, group: int | None, longest: int | None = None) -> Tags:
    kept = {}
    for tag in tags.keys() - set(_OUTDATED):
        with suppress(Exception):
            size = len(directory({tag: tags[tag]}, group, 0))
            if longest is None or size <= longest:
                kept[tag] = tags[tag]
    return kept
