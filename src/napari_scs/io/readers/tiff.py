"""Reading TIFF in all its kinds: plain, ImageJ, OME and the vendors'."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import tifffile

from napari_scs.io import exif
from napari_scs.io.raw_array import RawArray
from napari_scs.io.readers.colour import fitting_profile
from napari_scs.io.readers.contents import (
    Coding,
    Contents,
    NotAnImage,
    RestOfSet,
    display_range,
    laid_out,
    never_recorded,
    upright,
    with_our_comment,
)
from napari_scs.io.readers.formats import RAW_REFUSAL
from napari_scs.io.readers.tiff_array import TiffArray, check_plausible, without_logging
from napari_scs.io.readers.tiff_imagej import calibration, described_by_imagej, has_other_function
from napari_scs.io.readers.tiff_ome import OmeSet, described_by_ome, is_companion
from napari_scs.io.readers.tiff_pages import (
    PageGroup,
    check_first_page,
    group_of,
    page_groups,
    with_other_pages,
)
from napari_scs.io.readers.tiff_photometric import interpreted
from napari_scs.io.readers.tiff_vendors import described_by_vendor
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import StoredImage, our_comment
from napari_scs.tiling.views import Converted


@without_logging()
def read(path: Path) -> Contents:
    if is_companion(path):
        return _read_set(OmeSet.of(path))
    with tifffile.TiffFile(path) as file:
        check_first_page(file)
        if file.is_dng:
            raise NotAnImage(RAW_REFUSAL)
        if not file.is_ome:
            return _contents(file, page_groups(file))
    try:
        ome = OmeSet.of(path)
        if ome.images:
            return _read_set(ome)
        notes: tuple[str, ...] = ()
    except ParseError as error:
        notes = (f"Its OME metadata is damaged ({error}), so its pages are read without it.",)
    with tifffile.TiffFile(path, is_ome=False) as file:
        contents = _contents(file, page_groups(file))
    return replace(contents, notes=contents.notes + notes)


@without_logging()
def coarser_levels(path: Path, index: int, image: StoredImage) -> list[Any]:
    """Return the rest of the pyramid of a file's lazy image, if it is a TIFF that has one."""
    if isinstance(image.data, np.ndarray):
        return []
    # The image itself has been read, and can be shown without them.
    with suppress(ValueError, IndexError), tifffile.TiffFile(path) as file:
        if file.series[index].is_pyramidal and not file.series[index].is_multifile:
            found = map(group_of, file.series[index].levels)
            levels = [_image(file, level, _pixels(level), None)[0] for level in found]
            alike = {(level.axes, level.data.dtype) for level in [image, *levels]}
            if len(alike) == 1 and levels[0].data.shape == image.data.shape:
                return [level.data for level in levels[1:]]
    return []


def _read_set(ome: OmeSet) -> Contents:
    with ome.opened() as file:
        found = list(ome.page_groups(file))
        # A companion file has no pages of its own.
        found = (
            with_other_pages(file, found)
            if Path(file.filehandle.path).samefile(ome.path)
            else found
        )
        contents = _contents(file, found, ome.images)
    members = {index: frozenset(ome.members(image)) for index, image in enumerate(ome.images)}
    others = RestOfSet(ome.exhausted, ome.absent, ome.former_paths)
    return replace(contents, members=members, others=others)


def _contents(
    file: tifffile.TiffFile, found: list[PageGroup], described: Sequence[Element] = ()
) -> Contents:
    decoded, members, notes = [], {}, list[str]()
    for index, group in enumerate(found):
        data = _pixels(group)
        if isinstance(data, TiffArray):
            members[index] = frozenset(data.paths)
        missing = sum(page is None for page in group.pages)
        if missing and group.kind not in ("ome", "ndtiff"):
            raise ValueError(f"it is incomplete: {missing} of its {group.count} planes are missing")
        notes += never_recorded(missing, group.count)
        ome = described[index] if index < len(described) else None
        decoded.append(_image(file, group, data, ome))
    if not described and has_other_function(file.imagej_metadata or {}):
        notes.append("Its values are read as stored: ImageJ's calibration curve is not applied.")
    images = [image for image, _ in decoded]
    return Contents(images, members, notes=tuple(notes), coding=decoded[0][1])


def _pixels(group: PageGroup) -> Any:
    page = group.keyframe
    if group.offset is None or page.dtype is None:
        data: Any = TiffArray(group.pages, group.shape)
    else:
        stamp = Stamp.of(Path(page.parent.filehandle.path))
        check_plausible(group.shape, page.dtype, stamp.size)
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        data = RawArray(stamp, group.offset, group.shape, dtype)
    return data if group.transform is None else group.transform(np.asarray(data))


def _image(
    file: tifffile.TiffFile, group: PageGroup, stored: Any, ome: Element | None
) -> tuple[StoredImage, Coding]:
    page = group.keyframe
    data, axes, shown = interpreted(stored, group.axes, page, group.kind)
    channels = data.shape[axes.index("C")] if "C" in axes else 1
    imagej = file.imagej_metadata
    described: dict[str, Any] = {"name": group.name}
    if imagej:
        described |= described_by_imagej(imagej, page, axes, channels)
    if ome is not None:
        # Micro-Manager writes both, and has the colours and ranges only in ImageJ's.
        described |= {
            key: value
            for key, value in described_by_ome(ome).items()
            if not isinstance(value, tuple) or any(value)
        }
    elif not imagej:
        described |= described_by_vendor(file, page)
    for key, value in shown.items():
        if not isinstance(value, tuple):
            described[key] = value
        elif not any(entry is not None for entry in described.get(key, ())):
            described[key] = value * (channels // len(value))
    if imagej and ome is None and (convert := calibration(imagej, data.dtype)):
        ends = [pair and convert(np.array(pair)) for pair in described["display_ranges"]]
        ranges = (None if pair is None else display_range(*sorted(pair)) for pair in ends)
        data, described["display_ranges"] = Converted(data, convert), tuple(ranges)
    if any(tag in page.tags for tag in (*exif.TEXT_TAGS, *exif.SUBDIRECTORIES)):
        with Path(file.filehandle.path).open("rb") as handle:
            described["exif"] = exif.Exif.in_tiff(handle, exif.TEXT_TAGS).carried()
    comment = our_comment(described.pop("text", None))
    profile = fitting_profile(page.iccprofile, axes)
    image = with_our_comment(laid_out(data, axes, colour_profile=profile, **described), comment)
    is_rescaled = isinstance(data, Converted) and data.source is stored and "S" not in group.axes
    is_looked_up = page.colormap is not None and not imagej
    coding = Coding(
        int(page.tags.valueof("Orientation", 1)),
        data.convert if is_rescaled and not is_looked_up else None,
    )
    return upright(image, coding.orientation), coding
