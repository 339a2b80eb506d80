"""NumPy's own files, which say nothing about their axes."""

from pathlib import Path

import numpy as np

from napari_scs.io.raw_array import RawArray
from napari_scs.io.readers.contents import Contents, NotAnImage, laid_out, plain_axes
from napari_scs.io.stamps import Stamp
from napari_scs.tiling.views import rearranged


def read(path: Path) -> Contents:
    stamp = Stamp.of(path)
    with path.open("rb") as file:
        is_first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if is_first else np.lib.format.read_array_header_2_0
        )
        shape, is_fortran, dtype = header(file)
        offset = file.tell()
    if dtype.hasobject:
        raise NotAnImage("it holds Python objects, which are never loaded from a file")
    data = RawArray(stamp, offset, shape[::-1] if is_fortran else shape, dtype)
    order = range(len(shape))[:: -1 if is_fortran else 1]
    return Contents([laid_out(rearranged(data, order), plain_axes(shape))])
