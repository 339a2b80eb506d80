"""MRC, the format of electron microscopy, through mrcfile."""

import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io.raw_array import RawArray
from napari_scs.io.readers.contents import Contents, laid_out, reader_module
from napari_scs.io.stamps import Stamp
from napari_scs.io.stored import UnitCell

_STACKS = (".mrcs", ".st", ".ali")
# IMOD marks its files in the header's spare bytes, and says there whether bytes are signed.
_IMOD_AT, _IMOD_STAMP, _IMOD_SIGNED = 152, 1146047817, 1
# The filter of warnings is the whole process's, and a stack's files are opened on many threads.
_filtering = threading.Lock()


def read(path: Path) -> Contents:
    mrcfile, stamp = reader_module("mrcfile", "MRC"), Stamp.of(path)
    # Few instruments write the header just as the standard has it.
    with (
        _filtering,
        warnings.catch_warnings(action="ignore"),
        mrcfile.open(path, header_only=True, permissive=True) as file,
    ):
        header, is_plain = file.header.copy(), type(file) is mrcfile.mrcfile.MrcFile
    if not is_plain:
        raise ValueError("it is a compressed MRC file: unpack it first")
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    if dtype == np.int8 and _has_unsigned_bytes(header):
        dtype = np.dtype(np.uint8)
    data = RawArray(stamp, header.nbytes + int(header.nsymbt), shape, dtype)
    stored = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    space = "".join("XYZ"[n - 1] for n in stored) if sorted(stored) == [1, 2, 3] else "ZYX"
    # Space group 0 marks a stack, such as a tilt series. Older programs give it to volumes too.
    has_depth = header.mz == header.nz and path.suffix.lower() not in _STACKS
    is_volume = len(shape) > 2 and (header.ispg != 0 or has_depth)
    axes = ("I" + space if is_volume else "IYX")[-len(shape) :]
    sampling = tuple(int(header[f"m{axis}"]) for axis in "xyz")
    sizes = [np.float32(header.cella[a] / max(n, 1)) for a, n in zip("xyz", sampling, strict=True)]
    # The starts count columns, rows and sections, whichever axes of space those are.
    starts = dict(zip(space, (int(header[f"n{axis}start"]) for axis in "zyx"), strict=True))
    start, header_origin = tuple(starts[axis] for axis in "XYZ"), header.origin.tolist()
    # Programs place a map by its origin if it has one, and else by its start.
    corner = tuple(header_origin if any(header_origin) else np.multiply(start, sizes).tolist())
    steps, origin = {}, dict[str, float]()
    for axis, size, position in zip("XYZ", sizes, corner, strict=True):
        if axis in axes:
            steps[axis] = str(size), "angstrom"
            origin |= {axis: position} if size and position else {}
    cell = UnitCell(start, sampling, header.cellb.tolist(), int(header.ispg), header_origin, corner)
    return Contents([laid_out(data, axes, steps, origin=origin, cell=cell)])


def _has_unsigned_bytes(header: Any) -> bool:
    """The standard's bytes are signed, but those of IMOD and of older programs are not."""
    mark, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_AT)
    return bool(not flags & _IMOD_SIGNED if mark == _IMOD_STAMP else header.dmax > 127)
