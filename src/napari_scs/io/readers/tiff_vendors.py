"""The pixel size and names, from TIFF's standard tags or from where a vendor keeps them."""

import re
from pathlib import Path
from typing import Any

import tifffile

from napari_scs.io.readers.contents import Steps, hex_colour, number
from napari_scs.io.units import converted, handy_unit, unit_name, unit_of

# Up to this many dots an inch are a setting for printing, not a measurement.
PRINTING_DPI = 2400
# SmartSEM's "Pixel Size" is that of an image this wide, whatever the width it was stored at.
_ZEISS_WIDTH = 1024
# Where DigitalMicrograph keeps an axis's unit, its origin and its step.
_GATAN_TAGS = {"X": (65003, 65006, 65009), "Y": (65004, 65007, 65010)}


def measured_resolution(page: tifffile.TiffPage) -> Steps:
    unit = getattr(page.resolutionunit, "name", None)
    is_metric = unit_name(unit) not in (None, "inch") and "XResolution" in page.tags
    if not (is_metric or min(page.resolution) > PRINTING_DPI):
        return {}
    return {axis: (1 / n, unit) for axis, n in zip("XY", page.resolution, strict=True) if n}


def described_by_vendor(file: tifffile.TiffFile, page: tifffile.TiffPage) -> dict[str, Any]:
    """Return the keywords of `laid_out` for a file that is neither OME's nor ImageJ's."""
    if file.is_lsm:
        return _lsm(file.lsm_metadata or {})
    if file.is_ndtiff:
        return _ndtiff(file, page)
    if gatan := _gatan(page):
        return gatan
    for is_its, steps in (
        (page.is_svs, _aperio),
        (page.is_fei, _fei),
        (page.is_sem, _zeiss_sem),
        (page.is_metaseries, _metamorph),
    ):
        if is_its and (found := steps(file, page)):
            return {"steps": found}
    return {"steps": measured_resolution(page)}


def _in_metres(sizes: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
    """All in the unit that suits the plane."""
    known = {axis: size for axis, text in sizes.items() if (size := number(text))}
    unit = handy_unit(min(known.values(), default=1))
    return {axis: (converted(size, "meter", unit), unit) for axis, size in known.items()}


def _aperio(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Steps:
    # Scanners write the number as their locale does.
    size = re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", page.description)
    return dict.fromkeys("YX", (size[1].replace(",", "."), "µm")) if size else {}


def _fei(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Steps:
    sections = file.fei_metadata or {}
    scan: Any = next(
        (sections[name] for name in ("Scan", "EScan", "IScan") if name in sections), {}
    )
    return _in_metres({"Y": scan.get("PixelHeight"), "X": scan.get("PixelWidth")})


def _zeiss_sem(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Steps:
    entries = file.sem_metadata or {}
    for key, share in (
        ("ap_image_pixel_size", 1),
        ("ap_pixel_size", _ZEISS_WIDTH / page.imagewidth),
        ("ap_width", 1 / page.imagewidth),
    ):
        entry = entries.get(key, ())
        if len(entry) == 3 and (size := number(entry[1])):
            return dict.fromkeys("YX", (size * share, entry[2]))
    return {}


def _metamorph(file: tifffile.TiffFile, page: tifffile.TiffPage) -> Steps:
    plane = (file.metaseries_metadata or {}).get("PlaneInfo", {})
    if plane.get("spatial-calibration-state") not in (True, "on"):
        return {}
    unit = plane.get("spatial-calibration-units")
    return {axis: (plane.get(f"spatial-calibration-{axis.lower()}"), unit) for axis in "YX"}


def _gatan(page: tifffile.TiffPage) -> dict[str, Any]:
    steps, origin = {}, dict[str, float]()
    for axis, codes in _GATAN_TAGS.items():
        unit, start, size = (page.tags.valueof(code) for code in codes)
        # Other programs use these private tags for values of other types.
        if isinstance(unit, str) and isinstance(size, float) and unit_of(unit):
            steps[axis] = size, unit
            origin |= {axis: start} if isinstance(start, float) and number(start) else {}
    return {"steps": steps, "origin": origin} if steps else {}


def _lsm(info: dict[str, Any]) -> dict[str, Any]:
    steps = _in_metres({axis: info.get(f"VoxelSize{axis}") for axis in "ZYX"})
    channels = info.get("ChannelColors") or {}
    return {
        "steps": steps | {"T": (info.get("TimeIntervall"), "s")},
        "channel_names": tuple(channels.get("ColorNames", ())),
        "channel_colours": tuple(map(hex_colour, channels.get("Colors", ()))),
    }


def _ndtiff(file: tifffile.TiffFile, page: tifffile.TiffPage) -> dict[str, Any]:
    """Micro-Manager names positions and channels in an index beside the files."""
    index = Path(file.filehandle.dirname, "NDTiff.index")
    planes = [entry[0] for entry in tifffile.read_ndtiff_index(index)]
    summary = (file.micromanager_metadata or {}).get("Summary", {})

    def steps_along(axis: str) -> list[Any]:
        """tifffile orders names as they first appear, and numbers from the lowest."""
        values: list[Any] = list(dict.fromkeys(plane[axis] for plane in planes if axis in plane))
        is_named = not values or isinstance(values[0], str)
        return values if is_named else list(range(min(values), max(values) + 1))

    listed = dict(enumerate(summary.get("ChNames") or ()))
    channels = (c if isinstance(c, str) else listed.get(c, "") for c in steps_along("channel"))
    positions = [p if isinstance(p, str) else f"position {p}" for p in steps_along("position")]
    steps = {"Z": (summary.get("z-step_um"), "µm"), **measured_resolution(page)}
    described = {"steps": steps, "channel_names": tuple(map(str, channels))}
    if len(positions) == 1:
        return described | {"name": positions[0]}
    return described | {"position_names": tuple(positions)}
