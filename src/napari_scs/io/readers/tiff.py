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
    Others,
    display_range,
    laid_out,
    never_recorded,
    upright,
    with_own,
)
from napari_scs.io.readers.formats import RAW_REFUSAL
from napari_scs.io.readers.tiff_array import TiffArray, check_plausible
from napari_scs.io.readers.tiff_calibration import described_by_vendor
from napari_scs.io.readers.tiff_imagej import calibration, described_by_imagej, has_other_function
from napari_scs.io.readers.tiff_ome import OmeSet, described_by_ome, is_companion
from napari_scs.io.readers.tiff_photometric import interpreted
from napari_scs.io.readers.tiff_series import (
    Series,
    check_first_page,
    series_in,
    taken,
    with_other_pages,
)
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import StoredImage, own_text
from napari_scs.tiling.views import Converted


def read(path: Path) -> Contents:
    if is_companion(path):
        return _read_set(OmeSet.of(path))
    with tifffile.TiffFile(path) as file:
        check_first_page(file)
        if file.is_dng:
            raise NotAnImage(RAW_REFUSAL)
        if not file.is_ome:
            return _contents(file, series_in(file))
    try:
        ome = OmeSet.of(path)
        if ome.images:
            return _read_set(ome)
        notes: tuple[str, ...] = ()
    except ParseError as error:
        notes = (f"Its OME metadata is damaged ({error}), so its pages are read without it.",)
    with tifffile.TiffFile(path, is_ome=False) as file:
        contents = _contents(file, series_in(file))
    return replace(contents, notes=contents.notes + notes)


def coarser_levels(path: Path, index: int, image: StoredImage) -> list[Any]:
    """Return the rest of the pyramid of a file's lazy image, if it is a TIFF that has one."""
    if isinstance(image.data, np.ndarray):
        return []
    # The image itself has been read, and can be shown without them.
    with suppress(ValueError, IndexError), tifffile.TiffFile(path) as file:
        if file.series[index].is_pyramidal and not file.series[index].is_multifile:
            found = map(taken, file.series[index].levels)
            levels = [_image(file, own, _pixels(own), None)[0] for own in found]
            alike = {(own.axes, own.data.dtype) for own in [image, *levels]}
            if len(alike) == 1 and levels[0].data.shape == image.data.shape:
                return [own.data for own in levels[1:]]
    return []


def _read_set(ome: OmeSet) -> Contents:
    with ome.opened() as file:
        found = list(ome.series(file))
        # A companion file has no pages of its own.
        found = with_other_pages(file, found) if Path(file.filehandle.path) == ome.path else found
        contents = _contents(file, found, ome.images)
    members = {index: frozenset(ome.members(image)) for index, image in enumerate(ome.images)}
    others = Others(ome.exhausted, ome.absent, ome.former_paths)
    return replace(contents, members=members, others=others)


def _contents(
    file: tifffile.TiffFile, found: list[Series], described: Sequence[Element] = ()
) -> Contents:
    decoded, members, notes = [], {}, list[str]()
    for index, series in enumerate(found):
        data = _pixels(series)
        if isinstance(data, TiffArray):
            members[index] = frozenset(data.paths)
        missing = sum(page is None for page in series.pages)
        if missing and series.kind != "ome":
            raise ValueError(
                f"it is incomplete: {missing} of its {series.count} planes are missing"
            )
        notes += never_recorded(missing, series.count)
        ome = described[index] if index < len(described) else None
        decoded.append(_image(file, series, data, ome))
    if not described and has_other_function(file.imagej_metadata or {}):
        notes.append("Its values are read as stored: ImageJ's calibration curve is not applied.")
    images = [image for image, _ in decoded]
    return Contents(images, members, notes=tuple(notes), coding=decoded[0][1])


def _pixels(series: Series) -> Any:
    page = series.keyframe
    if series.offset is None or page.dtype is None:
        data: Any = TiffArray(series.pages, series.shape)
    else:
        stamp = Stamp.of(Path(page.parent.filehandle.path))
        check_plausible(series.shape, page.dtype, stamp.size)
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        data = RawArray(stamp, series.offset, series.shape, dtype)
    return data if series.transform is None else series.transform(np.asarray(data))


def _image(
    file: tifffile.TiffFile, series: Series, stored: Any, ome: Element | None
) -> tuple[StoredImage, Coding]:
    page = series.keyframe
    data, axes, shown = interpreted(stored, series.axes, page, series.kind)
    channels = data.shape[axes.index("C")] if "C" in axes else 1
    imagej = file.imagej_metadata
    described: dict[str, Any] = {"name": series.name}
    if imagej:
        described |= described_by_imagej(imagej, page, axes, channels)
    if ome is not None:
        # Micro-Manager writes both, and has the colours and ranges only in ImageJ's.
        described |= {
            key: own
            for key, own in described_by_ome(ome).items()
            if not isinstance(own, tuple) or any(own)
        }
    elif not imagej:
        described |= described_by_vendor(file, page)
    for key, own in shown.items():
        if not isinstance(own, tuple):
            described[key] = own
        elif not any(each is not None for each in described.get(key, ())):
            described[key] = own * (channels // len(own))
    if imagej and ome is None and (convert := calibration(imagej, data.dtype)):
        ends = [own and convert(np.array(own)) for own in described["display_ranges"]]
        ranges = (None if own is None else display_range(*sorted(own)) for own in ends)
        data, described["display_ranges"] = Converted(data, convert), tuple(ranges)
    if any(tag in page.tags for tag in (*exif.TEXT_TAGS, *exif.SUBDIRECTORIES)):
        with Path(file.filehandle.path).open("rb") as handle:
            described["exif"] = exif.Exif.in_tiff(handle, exif.TEXT_TAGS).carried()
    own = own_text(described.pop("text", None))
    profile = fitting_profile(page.iccprofile, axes)
    image = with_own(laid_out(data, axes, colour_profile=profile, **described), own)
    is_rescaled = isinstance(data, Converted) and data.source is stored and "S" not in series.axes
    is_looked_up = page.colormap is not None and not imagej
    coding = Coding(
        int(page.tags.valueof("Orientation", 1)),
        data.convert if is_rescaled and not is_looked_up else None,
    )
    return upright(image, coding.orientation), coding
