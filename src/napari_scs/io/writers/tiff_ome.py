"""Describing an image in OME-XML."""

from typing import Any

from napari_scs.io.stored import per_channel
from napari_scs.io.units import LENGTHS, TIMES, unit_symbol
from napari_scs.io.writers.text import valid
from napari_scs.io.writers.tiff_layout import CARRIERS, TiffLayout

_NOT_HELD = ("float16", "int64", "uint64")
_OPAQUE = "FF"


def ome_keywords(layout: TiffLayout) -> dict[str, Any]:
    if layout.dtype.name in _NOT_HELD:
        raise ValueError(
            f"OME-TIFF cannot hold {layout.dtype.name} pixels: write a .zarr, or choose another "
            "dtype."
        )
    image, axes, shape = layout.image, layout.axes, list(layout.shape)
    for letter, carrier in CARRIERS.items():
        if letter in axes and carrier not in axes:
            shape.insert(axes.index(letter), 1)
            axes = axes.replace(letter, carrier + letter)
    # tifffile's letter for phase is P.
    metadata: dict[str, Any] = {"axes": axes.replace("O", "P")}
    stepped = ""
    for letter, (size, unit) in layout.steps.items():
        # A length without a unit would be taken for micrometres.
        if letter in "ZYX" and (unit in LENGTHS or unit is None):
            key = f"PhysicalSize{letter}"
        elif letter == "T" and unit in TIMES:
            key = "TimeIncrement"
        else:
            continue
        metadata |= {key: size, f"{key}Unit": unit_symbol(unit or "pixel")}
        stepped += letter
    placed = "".join(
        a for a in "YX" if a in layout.origin and layout.steps.get(a, (0, 0))[1] in LENGTHS
    )
    for letter in placed:
        metadata.setdefault("Plane", {}).update(
            {
                f"Position{letter}": [layout.origin[letter]] * layout.planes,
                f"Position{letter}Unit": [metadata[f"PhysicalSize{letter}Unit"]] * layout.planes,
            }
        )
    channels: dict[str, list[Any]] = {}
    if image.names:
        channels["Name"] = [*map(valid, image.names)]
    colours = per_channel(image, image.channel_colours)
    if any(colours) and "S" not in axes:
        codes = (bytes.fromhex((colour or "FFFFFF") + _OPAQUE) for colour in colours)
        channels["Color"] = [int.from_bytes(code, signed=True) for code in codes]
    text = layout.comment(stepped, placed, display_ranges=per_channel(image, image.display_ranges))
    optional = {"Channel": channels, "Description": text, "Name": valid(image.name)}
    metadata |= {key: value for key, value in optional.items() if value}
    return {"shape": tuple(shape), "metadata": metadata}
