"""Telling a file's format: by its first bytes where they are distinct, and else by its name."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from napari_scs.io.readers.contents import Contents, NotAnImage
from napari_scs.io.urls import Url

_IN_FIJI = "open it in Fiji, and save it as TIFF"
RAW_REFUSAL = (
    "it is a camera raw file, which is not read: develop it to a 16-bit TIFF, as darktable or "
    "RawTherapee can"
)
# One of these files makes a folder a zarr.
ZARR_MARKS = ("zarr.json", ".zgroup", ".zarray")
_UNFINISHED = ".partial"
_HEAD_BYTES = 256


@dataclass(frozen=True)
class _Format:
    suffixes: str
    # Bytes that mark it, each with its offset.
    marks: tuple[tuple[int, bytes], ...] = ()
    # The module that reads it, or else why it is not read.
    reader: str = ""
    refusal: str = ""

    def is_marked(self, head: bytes) -> bool:
        return any(head.startswith(mark, offset) for offset, mark in self.marks)

    def is_named(self, path: Path) -> bool:
        return path.name.lower().endswith(tuple(self.suffixes.split()))


def _starts(*marks: bytes, at: int = 0) -> tuple[tuple[int, bytes], ...]:
    return tuple((at, mark) for mark in marks)


def _refused(name: str, advice: str, suffixes: str, *marks: bytes, at: int = 0) -> _Format:
    return _Format(
        suffixes, _starts(*marks, at=at), refusal=f"it is {name}, which is not read: {advice}"
    )


# Most are TIFF inside, with a preview where the image should be.
_RAW = _Format(
    ".dng .nef .nrw .cr2 .cr3 .crw .arw .sr2 .srf .orf .rw2 .raf .pef .srw .3fr .iiq .erf .x3f",
    _starts(b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FUJIFILMCCD", b"II*\0\x10\0\0\0CR")
    + _starts(b"ftypcrx", at=4),
    refusal=RAW_REFUSAL,
)
_DICOM = _refused("DICOM", _IN_FIJI, ".dcm .dicom", b"DICM", at=128)
_FORMATS = (
    _RAW,
    # Before TIFF, whose mark its preamble may hold.
    _DICOM,
    _Format(
        ".tif .tiff .btf .tf8 .tf2 .svs .ndpi .scn .bif .qptiff .lsm .stk .companion.ome",
        _starts(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        "tiff",
    ),
    _Format(".czi", _starts(b"ZISRAWFILE"), "czi"),
    _Format(".nd2", _starts(b"\xda\xce\xbe\x0a"), "nd2"),
    _Format(".lif .lof", reader="lif"),
    _Format(".npy", _starts(b"\x93NUMPY"), "npy"),
    _refused("a NumPy archive", "save one of its arrays as .npy", ".npz"),
    _Format(".zarr .zarr.zip .ozx", reader="ome_zarr"),
    _Format(
        ".png .jpg .jpeg .jp2 .j2k .bmp .gif .webp .pgm .ppm .pbm .pnm .pfm .tga",
        _starts(b"\x89PNG", b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"GIF8") + _starts(b"WEBP", at=8),
        "pictures",
    ),
    _Format(".mrc .mrcs .map .st .ali .rec", _starts(b"MAP ", at=208), "mrc"),
    _refused("FITS", _IN_FIJI, ".fits .fit .fts", b"SIMPLE  ="),
    _refused("Gatan's DM3 or DM4", _IN_FIJI, ".dm3 .dm4"),
    _refused("Imaris IMS", "convert it to OME-Zarr, as bioformats2raw can", ".ims"),
    _refused("HDF5", "open it with h5py, and pass the array in Python", ".h5 .hdf5", b"\x89HDF"),
    _refused("AVIF", "export it as PNG or TIFF", ".avif", b"ftypavi", at=4),
    _refused(
        "HEIC or HEIF",
        "export it as JPEG, PNG or TIFF",
        ".heic .heif .hif",
        *(b"ftypheic", b"ftypheix", b"ftypmif1", b"ftypmsf1"),
        at=4,
    ),
)
READ_SUFFIXES = tuple(s for kind in _FORMATS if kind.reader for s in kind.suffixes.split())


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ZARR_MARKS)


def unfinished_path(path: Path) -> Path:
    return path.with_name(path.name + _UNFINISHED)


def is_unfinished(path: Path) -> bool:
    return path.name.lower().endswith(".zarr" + _UNFINISHED)


def why_not_read(path: Path) -> str | None:
    """Return why a file of this name is not taken for an image, or ``None`` if it is."""
    named = next((kind for kind in _FORMATS if kind.is_named(path)), None)
    if is_unfinished(path):
        return "it is the unfinished output of a run; repeat the run to complete it"
    if path.is_dir():
        return None if is_zarr(path) or path.suffix.lower() == ".zarr" else "it is a folder"
    return "its name is not that of an image" if named is None else named.refusal or None


def read_contents(path: Path | Url) -> Contents:
    if isinstance(path, Path):
        path = real_path(path)
    reader = "ome_zarr" if isinstance(path, Url) else _reader_of(path)
    return import_module(f"{__package__}.{reader}").read(path)


def real_path(path: Path) -> Path:
    """Return the one spelling of a file, beside which the rest of its set is looked for."""
    real = path.resolve()
    # A data store's link may lead to a file that is named by its hash, and says nothing.
    says_less = real.is_file() and not any(kind.is_named(real) for kind in _FORMATS)
    return path.parent.resolve() / path.name if says_less else real


def _reader_of(path: Path) -> str:
    if is_unfinished(path):
        raise ValueError(why_not_read(path))
    if path.is_dir():
        return "folder" if why_not_read(path) else "ome_zarr"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise ValueError("it is empty")
    marked = next((kind for kind in _FORMATS if kind.is_marked(head)), None)
    named = next((kind for kind in _FORMATS if kind.is_named(path)), None)
    # A name says more where one format is built on another, as Imaris is on HDF5.
    precise = named is _RAW or (named and named.refusal and marked and marked.refusal)
    found = named if precise else marked or named
    if found is None:
        # Pillow is asked only about the formats that have been tried.
        return "ome_zarr" if head.startswith(b"PK") else "pictures"
    if found.refusal:
        raise NotAnImage(found.refusal)
    return found.reader
