"""Which pages of a TIFF make which image."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import tifffile
from tifffile.tifffile import shaped_description_metadata

from napari_scs.io.readers.tiff_vendors import measured_resolution

_SLIDES = ("svs", "qpi", "ndpi", "bif", "philips", "avs")
_MICROSCOPES = ("lsm", "mmstack", "ndtiff", "fluoview", "stk", "sis", "scn", "eer", "scanimage")
# The kinds of file that say how their pages are arranged.
_ARRANGED = ("shaped", "imagej", "mdgel", *_SLIDES, *_MICROSCOPES)
# The kinds that count their planes, so that a missing one shows without the chain of pages.
_COUNTING = ("imagej", "lsm", "mmstack", "ndtiff", "fluoview", "stk", "ndpi")
# The description, the palette, the ICC profile and ImageJ's own.
_METADATA_TAGS = (270, 320, 34675, 50839)
_BESIDE_A_SLIDE = ("thumbnail", "label", "macro", "map", "overview", "probability")
# Where tifffile's letters differ from ours: its R is a tile and its P a phase.
_LETTERS = {"ome": ("RP", "MO"), "mmstack": ("R", "P"), "ndtiff": ("R", "P"), "shaped": ("R", "M")}
_CUT_SHORT = "it is cut short or damaged: "


@dataclass(frozen=True)
class PageGroup:
    """The pages of one image, with ``None`` for any that is missing."""

    pages: Sequence[Any]
    shape: tuple[int, ...]
    axes: str
    kind: str
    name: str = ""
    # Where the pixels start, if they follow each other. Only the first page is then listed.
    offset: int | None = None
    # tifffile's own conversion of the values.
    transform: Any = None

    @property
    def keyframe(self) -> tifffile.TiffPage:
        return next(page for page in self.pages if page is not None).keyframe

    @property
    def count(self) -> int:
        return math.prod(self.shape) // self.keyframe.size


def page_groups(file: tifffile.TiffFile) -> list[PageGroup]:
    """Return every image of a file that is not OME-TIFF, without previews and pyramid levels."""
    arranged = any(getattr(file, f"is_{kind}") for kind in _ARRANGED)
    expected = (file.imagej_metadata or {}).get("images", 1)
    if not arranged or _is_appended(file) or file.series[0].kind in ("generic", "uniform"):
        if len(file.pages) < expected:
            raise ValueError(_CUT_SHORT + f"it should hold {expected} planes")
        _check_chain(file)
        return _stacked(_pages(file, range(len(file.pages))))
    kind, last = file.series[0].kind, file.series[-1]
    if kind == "scanimage":
        return _scanimage(file)
    if kind not in _COUNTING or (kind == "imagej" and expected == 1):
        _check_chain(file)
    if kind == "shaped" and last.is_truncated and last.keyframe.index < len(file.pages) - 1:
        raise ValueError("it has several series without their pages: write it without truncate")
    found = [group_of(series) for series in file.series if not _is_preview(series)]
    if kind != "imagej" or not found:
        return found or [group_of(file.series[0])]
    if found[0].count * found[0].keyframe.samplesperpixel < expected:
        raise ValueError(_CUT_SHORT + f"it should hold {expected} planes")
    return with_other_pages(file, found)


def check_first_page(file: tifffile.TiffFile) -> None:
    """Writers put metadata last. tifffile drops a tag that is cut off, and reads on without it."""
    if not file.pages:
        raise ValueError(_CUT_SHORT + "it has no first page")
    handle, layout, start = file.filehandle, file.tiff, file.pages.first.offset
    handle.seek(start)
    (count,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    for code, _, length, place in struct.iter_unpack(
        layout.tagheaderformat, handle.read(count * layout.tagsize)
    ):
        end = int.from_bytes(place, "little" if file.byteorder == "<" else "big") + length
        if code in _METADATA_TAGS and length > len(place) and end > handle.size:
            raise ValueError(_CUT_SHORT + "its metadata is missing")


def group_of(series: tifffile.TiffPageSeries) -> PageGroup:
    theirs, ours = _LETTERS.get(series.kind, ("", ""))
    axes = series.axes.translate(str.maketrans(theirs, ours))
    first = PageGroup([series.keyframe], series.shape, axes, series.kind, series.name)
    if not series.is_multifile and series.dataoffset is not None:
        return replace(first, offset=series.dataoffset, transform=series.transform)
    try:
        pages = list(series)[: first.count]
    except (IndexError, struct.error):
        pages = []
    if len(pages) < first.count:
        raise ValueError(_CUT_SHORT + f"it should hold {first.count} planes")
    return replace(first, pages=pages, transform=series.transform)


def with_other_pages(file: tifffile.TiffFile, found: list[PageGroup]) -> list[PageGroup]:
    """Add the pages that were appended after the metadata was written."""
    used = set()
    for group in found:
        if group.offset is None:
            used |= {page.index for page in group.pages if page and page.parent is file}
        else:
            used |= set(range(group.pages[0].index, group.pages[0].index + group.count))
    others = [index for index in range(len(file.pages)) if index not in used]
    if not others:
        return found
    _check_chain(file)
    if len(found) == len(used) == found[0].count == 1:
        first, *rest = _stacked(_pages(file, range(len(file.pages))))
        return [replace(first, kind=found[0].kind, name=found[0].name), *rest]
    return found + _stacked([page for page in _pages(file, others) if not page.is_reduced])


def _is_preview(series: tifffile.TiffPageSeries) -> bool:
    if series.kind in _SLIDES:
        return series.name.lower() in _BESIDE_A_SLIDE
    return bool(series.keyframe.is_reduced or series.keyframe.is_mask)


def _check_chain(file: tifffile.TiffFile) -> None:
    """Each page points to the next. tifffile only logs one that points nowhere."""
    count, handle = len(file.pages), file.filehandle
    handle.seek(file.pages.next_page_offset or 0)
    if handle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError(_CUT_SHORT + f"more should follow page {count}")


def _pages(file: tifffile.TiffFile, indices: Sequence[int]) -> Iterator[tifffile.TiffPage]:
    for index in indices:
        page = file.pages[index].aspage()
        yield page
        for number, offset in enumerate(page.subifds or ()):
            file.filehandle.seek(offset)
            yield tifffile.TiffPage(file, (index, number))


def _shaped(page: tifffile.TiffPage) -> dict[str, Any]:
    text = page.shaped_description
    return shaped_description_metadata(text) if text else {}


def _is_appended(file: tifffile.TiffFile) -> bool:
    """Tell whether tifffile wrote the file a plane at a time, each as an image of its own."""

    def is_lone(page: tifffile.TiffPage) -> bool:
        declared = _shaped(page)
        return math.prod(declared.get("shape", (0,))) == page.size and "name" not in declared

    pages = (page.aspage() for page in file.pages)
    return file.is_shaped and file.pages.is_multipage and all(map(is_lone, pages))


def _stacked(pages: Any) -> list[PageGroup]:
    """Make one stack of all pages that are alike, in the order of the file."""
    pages = [page for page in pages if page.size]
    full = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages
    shapes = {page.shape for page in full}
    stacks: dict[Any, list[tifffile.TiffPage]] = {}
    steps, last = None, None
    for page in pages:
        is_preview = page.is_reduced and page.shape not in shapes
        if is_preview or (page.is_mask and full is not pages) or _is_level(page, last):
            last = page
            continue
        # Some programs calibrate only the first page.
        steps, last = measured_resolution(page) or steps, page
        palette = None if page.colormap is None else page.colormap.tobytes()
        meaning = palette, page.tags.valueof("Orientation", 1), str(steps)
        stacks.setdefault((page.hash, *meaning), []).append(page)
    found = []
    for stack in stacks.values():
        declared, shape, axes = _shaped(stack[0]), stack[0].shape, stack[0].axes
        if len(declared.get("axes", "")) == len(shape) and tuple(declared["shape"]) == shape:
            axes = declared["axes"]
        if len(stack) > 1:
            shape, axes = (len(stack), *shape), "I" + axes
        found.append(PageGroup(stack, shape, axes, "plain"))
    return found


def _is_level(page: tifffile.TiffPage, before: tifffile.TiffPage | None) -> bool:
    """Tell a level of a tiled pyramid, which not every writer marks as reduced."""
    if before is None or not (page.is_tiled and before.is_tiled):
        return False
    sides = (before.imagelength, page.imagelength), (before.imagewidth, page.imagewidth)
    return any(all(abs(a / factor - b) < 1 for a, b in sides) for factor in (2, 3, 4))


def _scanimage(file: tifffile.TiffFile) -> list[PageGroup]:
    """An acquisition may be stopped at any frame, so its plan holds only as far as it fits."""
    pages, first = list(file.series[0]), file.pages.first
    settings = (file.scanimage_metadata or {}).get("FrameData", {})

    def setting(*names: str) -> int | None:
        values = (str(settings.get(f"SI.{name}")) for name in names)
        return next((int(value) for value in values if re.fullmatch(r"[1-9]\d*", value)), None)

    def group(start: int, **lengths: int) -> PageGroup:
        kept = {letter: length for letter, length in lengths.items() if length > 1}
        taken_pages = pages[start : start + math.prod(kept.values())]
        return PageGroup(
            taken_pages, (*kept.values(), *first.shape), "".join(kept) + first.axes, "scanimage"
        )

    # The last page of a stopped acquisition points to the end of the file.
    file.filehandle.seek(file.pages.next_page_offset or 0)
    end = struct.pack(file.tiff.offsetformat, file.filehandle.size)
    if file.is_bigtiff and file.filehandle.read(len(end)) != end:
        _check_chain(file)
    if (saved := settings.get("SI.hChannels.channelSave")) is None:
        return [group(0, I=len(pages))]
    channels = min(len(saved) if isinstance(saved, list) else 1, len(pages))
    frames = len(pages) // channels
    averaged = setting("hScan2D.logAverageFactor") or 1
    per_slice = max((setting("hStackManager.framesPerSlice") or frames * averaged) // averaged, 1)
    planned = setting("hStackManager.actualNumSlices", "hStackManager.numSlices")
    slices = planned or frames // per_slice
    if slices < 2 or frames <= per_slice or settings.get("SI.hStackManager.enable") is False:
        found = [group(0, T=frames, C=channels)]
    elif frames < 2 * slices * per_slice:
        found = [group(0, Z=min(slices, frames // per_slice), T=per_slice, C=channels)]
    else:
        volumes = frames // (slices * per_slice)
        found = [group(0, T=volumes, Z=slices, I=per_slice, C=channels)]
    if (left := frames - found[0].count // channels) > 0:
        found.append(group(found[0].count, I=left, C=channels))
    if len(pages) % channels:
        found.append(group(frames * channels, C=len(pages) % channels))
    return found
