"""Writing TIFF: the header and metadata first, then the pixels in any order."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tifffile

from napari_scs.io import exif
from napari_scs.io.raw_array import RawTarget
from napari_scs.io.stored import SCANNED_AXES, SEPARATE_AXES, StoredImage, is_inverted, separated
from napari_scs.io.writers.targets import Reordered, check_room, fill, pixel_bytes
from napari_scs.io.writers.tiff_imagej import imagej_keywords, why_not_imagej
from napari_scs.io.writers.tiff_layout import TiffLayout
from napari_scs.io.writers.tiff_ome import ome_keywords
from napari_scs.notes import warn
from napari_scs.parallel.progress import Progress

# Classic TIFF has 32-bit offsets, and each plane needs a directory too.
_CLASSIC_BYTES, _PLANE_BYTES = 2**32 - 2**25, 512
# Where a pointer can point until its own directory has been written.
_FIRST_DIRECTORY = 8


def write_tiff(
    path: Path,
    images: Sequence[StoredImage],
    progress: Progress | None,
    *,
    ome: bool,
    imagej_order: bool,
) -> None:
    """Write an ImageJ hyperstack, unless ``ome`` is true or that format cannot hold the images."""
    images = [part for image in images for part in separated(image, _not_held(image.axes))]
    layouts = [TiffLayout.of(image, imagej_order=imagej_order and not ome) for image in images]
    check_room(path, images)
    planes = sum(layout.planes for layout in layouts)
    big = pixel_bytes(images) + planes * _PLANE_BYTES > _CLASSIC_BYTES
    imagej = not ome and len(layouts) == 1 and _is_hyperstack(layouts[0], big=big)
    keywords = [(imagej_keywords if imagej else ome_keywords)(layout) for layout in layouts]
    notes = exif.Exif.of(None if big else images[0].exif)
    targets: list[Reordered] = []
    with tifffile.TiffWriter(
        path, bigtiff=big, byteorder="<", imagej=imagej, ome=not imagej
    ) as file:
        for layout, metadata in zip(layouts, keywords, strict=True):
            dtype = layout.dtype.newbyteorder("<")
            described: dict[str, Any] = {"shape": layout.shape} | _samples(layout) | metadata
            offset, _ = file.write(  # type: ignore[misc]
                dtype=dtype,
                iccprofile=layout.image.colour_profile,
                extratags=[] if targets else _exif_tags(notes),
                returnoffset=True,
                **described,
            )
            targets.append(Reordered(RawTarget(path, offset, layout.shape, dtype), layout.order))
    _append_exif(path, notes)
    fill(images, targets, progress)


def _is_hyperstack(layout: TiffLayout, *, big: bool) -> bool:
    """Tell whether ImageJ's format holds an image. If not, say so where its axes would be lost."""
    if not big and why_not_imagej(layout) is None:
        return True
    obstacle = (
        "4 GB or more" if big else why_not_imagej(TiffLayout.of(layout.image, imagej_order=True))
    )
    flat = "ImageJ opens this TIFF as one flat stack without its pixel size, unless by Bio-Formats"
    if obstacle is None:
        advice = "Add --imagej, or imagej=True in Python, to reorder them for a hyperstack"
        warn(UserWarning(f"{flat}, since its axes are {layout.axes}. {advice}."))
    elif sum(length > 1 for length in layout.shape[: layout.axes.index("Y")]) > 1:
        warn(UserWarning(f"{flat}, since a hyperstack cannot hold {obstacle}."))
    return False


def _not_held(axes: str) -> str:
    """OME-TIFF is given one axis beyond its own five. Along any other, the images go separately."""
    return "".join([*SEPARATE_AXES, *[letter for letter in axes if letter in SCANNED_AXES][:-1]])


def _samples(layout: TiffLayout) -> dict[str, Any]:
    if "S" in layout.image.axes:
        return {"photometric": "rgb", "planarconfig": "contig"}
    if "S" in layout.axes:
        return {
            "photometric": "minisblack",
            "planarconfig": "contig",
            "extrasamples": ["unassalpha"],
        }
    return {"photometric": "miniswhite" if is_inverted(layout.image) else "minisblack"}


def _exif_tags(notes: exif.Exif) -> list[tuple[Any, ...]]:
    """tifffile writes no subdirectories, but keeps a place for one that is asked for by name."""
    texts = {tag: notes.main[tag][1] for tag in exif.TEXT_TAGS if tag in notes.main}
    return [(tag, "s", 0, text, True) for tag, text in texts.items() if isinstance(text, bytes)] + [
        (tifffile.TIFF.TAGS[tag], "I", 1, _FIRST_DIRECTORY, True) for tag in notes.subdirectories
    ]


def _append_exif(path: Path, notes: exif.Exif) -> None:
    for tag, tags in notes.subdirectories.items():
        with path.open("ab") as file:
            # A directory starts at an even offset.
            file.write(bytes(file.tell() % 2))
            offset = file.tell()
            file.write(exif.directory(tags, tag, offset))
        with tifffile.TiffFile(path, mode="r+") as tiff:
            # Erasing would wipe what the old pointer points to: the first directory.
            tiff.pages.first.tags[tag].overwrite(offset, erase=False)
