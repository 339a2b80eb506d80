"""From the command line's paths and axis options to images."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_scs.io import SUFFIXES, StoredImage, read_image
from napari_scs.io.ome_zarr import is_zarr
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.lazy import wrapped


def is_batch(path: Path) -> bool:
    return path.is_dir() and not is_zarr(path)


def images_in(path: Path) -> list[Path]:
    if not is_batch(path):
        return [path]
    # Hidden files are the leavings of file managers, such as macOS's "._" twins.
    found = sorted(p for p in path.iterdir() if p.suffix.lower() in SUFFIXES and p.name[0] != ".")
    if not found:
        raise ValueError(f"There are no images in {path}: looked for {', '.join(SUFFIXES)}.")
    return found


def open_image(path: Path, arguments: Namespace) -> tuple[StoredImage, dict[str, Any]]:
    """Read an image, say what its axes are taken to be, and return the keywords for them."""
    image = read_image(path)
    if arguments.axes:
        renamed = dict(zip(image.axes, arguments.axes, strict=False))
        kept: dict[str, Any] = {
            part: {
                renamed.get(a, a): v for a, v in getattr(image, part).items() if renamed.get(a) == a
            }
            for part in ("spacing", "units", "origin")
        }
        image = replace(image, axes=arguments.axes, **kept)
    roles = image.roles
    if arguments.rgb is not None:
        roles["rgb"] = arguments.rgb
        if not arguments.rgb and image.axes.endswith("S") and roles["channel_axis"] is None:
            roles["channel_axis"] = -1
        elif arguments.rgb and image.axes.endswith("C"):
            roles["channel_axis"] = None
    for role in ("channel_axis", "depth_axis"):
        if (given := getattr(arguments, role, None)) is not None:
            roles[role] = _axis(given, image.axes)
    axes = Axes.of(image.data.shape, **roles)
    if {image.axes[axes.y], image.axes[axes.x]} != {"Y", "X"}:
        raise ValueError(f"With the axes {image.axes} and {roles}, the plane would not be Y and X.")
    named = {"RGB": axes.colour, "channels": axes.channel, "depth": axes.depth}
    notes = [f"{role} along {image.axes[axis]}" for role, axis in named.items() if axis is not None]
    notes += [
        f"{axis} step {size:.4g} {image.units.get(axis, '')}".strip()
        for axis, size in image.spacing.items()
        if axis in image.axes
    ]
    print(
        ", ".join([f"{path}: axes {image.axes} {axes.shape}", image.data.dtype.name, *notes]),
        flush=True,
    )
    return image, roles


def _axis(text: str, letters: str) -> int | None:
    if text.lower() == "none":
        return None
    if text.removeprefix("-").isdecimal():
        return int(text)
    if len(text) != 1 or text.upper() not in letters:
        raise ValueError(f"The image has no axis {text!r}: its axes are {letters}.")
    return letters.index(text.upper())


def open_mask(path: Path, *, invert: bool = False) -> Any:
    stored = read_image(path)
    mask = stored.data if isinstance(stored.data, np.ndarray) else wrapped(stored.data)
    if "S" in stored.axes:
        opaque = mask[..., 3] != 0 if mask.shape[-1] == 4 else True
        mask = mask[..., :3].max(axis=-1) * opaque
    if path.suffix.lower() in (".jpg", ".jpeg"):
        # Compression leaves faint values around every edge.
        mask = mask > 127
    return mask == 0 if invert else mask != 0
