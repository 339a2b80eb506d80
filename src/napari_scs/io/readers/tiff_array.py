"""The pixels of TIFF pages, read a strip or a tile at a time."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_scs.core.blocks import Array
from napari_scs.io.raw_array import RawArray
from napari_scs.io.readers.frames import FramedArray
from napari_scs.io.stamps import Stamp
from napari_scs.tiling.axes import Box, box_shape, full_box, overlap, within

# Strips of a few rows would make a great many dask chunks.
_LEAST_CHUNK_SIDE = 512
# No lossless compression of real pixels comes near this, but any file may claim a small image.
_BEST_COMPRESSION, _ALWAYS_PLAUSIBLE_BYTES = 50_000, 1 << 28

_silenced = ContextVar("silenced", default=False)
logging.getLogger("tifffile").addFilter(lambda record: not _silenced.get())


@contextmanager
def without_logging() -> Iterator[None]:
    """Drop this thread's lines in tifffile's log, which has some for each file of a set.

    Whatever bears on the pixels is checked by the readers, and becomes an error or a note.
    """
    token = _silenced.set(True)
    try:
        yield
    finally:
        _silenced.reset(token)


@dataclass(frozen=True)
class _Encoding:
    """How some pages of a file are stored. Shapes have the axes (sample, z, y, x, sample)."""

    stamp: Stamp
    # Where the tags are that say so.
    directory: int
    segment: tuple[int, ...]
    # The type of pixels that need no decoding.
    raw: np.dtype[Any] | None
    empty: float


@dataclass(frozen=True)
class _Page:
    encoding: _Encoding
    offsets: Array
    sizes: Array
    jpeg_tables: bytes | None


@lru_cache(maxsize=64)
def _decoder(stamp: Stamp, directory: int) -> tuple[Callable[..., Any], bytes | None]:
    with without_logging(), tifffile.TiffFile(stamp.path) as file:
        file.filehandle.seek(directory)
        page = tifffile.TiffPage(file, 0)
        return page.decode, page.jpegheader


def check_plausible(shape: Sequence[int], dtype: np.dtype[Any], file_bytes: int) -> None:
    if math.prod(shape) * dtype.itemsize > _BEST_COMPRESSION * file_bytes + _ALWAYS_PLAUSIBLE_BYTES:
        raise ValueError(f"its header claims the shape {tuple(shape)}, far more than it holds")


class TiffArray(FramedArray):
    """Pages of one shape, in one file or several. A page that is ``None`` reads as zeros.

    It holds no file open, so it can go to other processes.
    """

    def __init__(self, pages: Sequence[Any], shape: tuple[int, ...]) -> None:
        first = next(page for page in pages if page is not None).keyframe
        self._shaped: tuple[int, ...] = first.shaped
        # Files add and drop axes of length 1 freely, so only the others can be matched.
        self._page_axes = [axis for axis, length in enumerate(first.shaped) if length > 1]
        longer = [axis for axis, length in enumerate(shape) if length > 1]
        in_page = longer[len(longer) - len(self._page_axes) :]
        if [shape[axis] for axis in in_page] != [first.shaped[axis] for axis in self._page_axes]:
            raise ValueError(f"its pages of the shape {first.shape} do not make up {shape}")
        start = in_page[0] if in_page else len(shape)
        super().__init__(shape[:start], shape[start:], first.dtype)
        self._frame_axes = [axis - start for axis in in_page]
        stamp_of, encodings = cache(Stamp.of), dict[tuple[str, int], _Encoding]()

        def described(page: Any) -> _Page:
            key = page.parent.filehandle.path, page.keyframe.hash
            if key not in encodings:
                if (page.keyframe.shaped, page.keyframe.dtype) != (first.shaped, first.dtype):
                    raise ValueError(f"the planes in {Path(key[0]).name} are unlike the others")
                encodings[key] = _encoding(page.keyframe, stamp_of(Path(key[0])))
            return _checked(page, encodings[key])

        self._pages = [None if page is None else described(page) for page in pages]
        stamps = {encoding.stamp for encoding in encodings.values()}
        self.paths = sorted(stamp.path for stamp in stamps)
        check_plausible(shape, self.dtype, sum(stamp.size for stamp in stamps))
        segment = next(iter(encodings.values())).segment
        sides = [side * -(-_LEAST_CHUNK_SIDE // side) for side in segment]
        chunks = dict(zip(in_page, (sides[axis] for axis in self._page_axes), strict=True))
        self.chunks = tuple(min(chunks.get(a, 1), length) for a, length in enumerate(shape))

    def read_frame(self, number: int, box: Box) -> Array:
        page, wanted = self._pages[number], list(full_box(self._shaped))
        if page is None:
            return np.zeros(box_shape(box), self.dtype)
        for page_axis, frame_axis in zip(self._page_axes, self._frame_axes, strict=True):
            wanted[page_axis] = box[frame_axis]
        stamp, raw = page.encoding.stamp, page.encoding.raw
        if raw is not None and len(page.offsets) == 1:
            pixels = RawArray(stamp, int(page.offsets[0]), self._shaped, raw).read_box(
                tuple(wanted)
            )
        else:
            with stamp.unchanged():
                pixels = self._decoded(page, tuple(wanted))
        return pixels.reshape(box_shape(box))

    def _decoded(self, page: _Page, box: Box) -> Array:
        encoding, sides = page.encoding, page.encoding.segment
        decode, header = _decoder(encoding.stamp, encoding.directory)
        counts = [-(-length // side) for length, side in zip(self._shaped, sides, strict=True)]
        touched = [range(p.start // n, -(-p.stop // n)) for p, n in zip(box, sides, strict=True)]
        result = np.empty(box_shape(box), self.dtype)
        with encoding.stamp.path.open("rb") as file:
            for place in product(*touched):
                index = int(np.ravel_multi_index(place, counts))
                held = tuple(
                    slice(at * n, (at + 1) * n) for at, n in zip(place, sides, strict=True)
                )
                shared = overlap(held, box)
                # Slides and maps leave out the tiles that have nothing in them.
                if not (page.offsets[index] and page.sizes[index]):
                    result[within(shared, box)] = encoding.empty
                    continue
                file.seek(page.offsets[index])
                coded = file.read(page.sizes[index])
                segment = decode(coded, index, jpegtables=page.jpeg_tables, jpegheader=header)[0]
                result[within(shared, box)] = segment[np.newaxis][within(shared, held)]
        return result


def _encoding(page: tifffile.TiffPage, stamp: Stamp) -> _Encoding:
    if page.dtype is None:
        raise ValueError(f"its pixels of {page.bitspersample} bits are of a type that is not read")
    if page.is_subsampled and page.compression == tifffile.COMPRESSION.NONE:
        raise ValueError("its colour is subsampled YCbCr, which is read only inside JPEG")
    _, _, height, width, samples = page.shaped
    if page.is_tiled:
        segment = 1, page.tiledepth, page.tilelength, page.tilewidth, samples
    else:
        segment = 1, 1, page.rowsperstrip or height, width, samples
    plain = page.is_final and not page.is_tiled
    raw = page.dtype.newbyteorder(page.parent.byteorder) if plain else None
    return _Encoding(stamp, page.offset, segment, raw, page.nodata)


def _checked(page: Any, encoding: _Encoding) -> _Page:
    offsets, sizes = np.array(page.dataoffsets, np.int64), np.array(page.databytecounts, np.int64)
    needed = math.prod(page.keyframe.chunked)
    if (
        len(offsets) == len(sizes) > 0
        and encoding.raw is not None
        and (np.diff(offsets) == sizes[:-1]).all()
    ):
        offsets, sizes, needed = offsets[:1], np.array([page.keyframe.nbytes]), 1
    offsets, sizes = offsets[:needed], sizes[:needed]
    listed = len(offsets) == len(sizes) == needed and (page.keyframe.is_tiled or offsets.any())
    check_plausible(page.keyframe.shape, page.keyframe.dtype, encoding.stamp.size)
    if not listed or (offsets + sizes).max() > encoding.stamp.size:
        raise ValueError(
            f"{encoding.stamp.path.name} is cut short: the pixels of a plane are missing"
        )
    return _Page(encoding, offsets, sizes, page.jpegtables)
