"""The passes of a context basis in a ``.scsb`` file, which docs/formats.md describes."""

from dataclasses import asdict
from typing import Any

import numpy as np

from napari_scs.bases.archive import Archive, whole_number
from napari_scs.bases.atoms import MOST_ATOMS, PATCH_SIZES, centred, flat
from napari_scs.core.blocks import Floats
from napari_scs.core.cascade import Cascade, PassLayout

_MOST_PASSES = 64


def cascade_header(cascade: Cascade) -> dict[str, Any]:
    return {
        "passes": [asdict(layout) for layout in cascade.layouts],
        "guided_by_depth": cascade.guided_by_depth,
        "fills_holes": cascade.fills_holes,
    }


def cascade_arrays(cascade: Cascade, folder: str) -> dict[str, Floats]:
    return {
        f"{folder}/{index}/{name}": array
        for index, weights in enumerate(cascade.weights)
        for name, array in weights.items()
    }


def read_cascade(archive: Archive, header: dict[str, Any], folder: str) -> Cascade:
    if not 1 <= len(header["passes"]) <= _MOST_PASSES:
        raise ValueError(f"it does not have 1 to {_MOST_PASSES} passes")
    layouts = tuple(_layout(entry) for entry in header["passes"])
    levels = [layout.level for layout in layouts]
    if levels[-1] or not np.isin(np.diff(levels), (0, -1)).all():
        raise ValueError("its passes do not step from coarse to fine")
    handed_on = [0, *(layout.hidden for layout in layouts)]
    if any(
        layout.carried not in (0, units) for layout, units in zip(layouts, handed_on, strict=False)
    ):
        raise ValueError("a pass does not fit the one before it")
    if len({layout.mapped for layout in layouts}) > 1:
        raise ValueError("only some of its passes use a noise map")
    parted = [layout.own_chromas for layout in layouts]
    if parted != sorted(parted, reverse=True) or (any(parted) and header.get("guided_by_depth")):
        raise ValueError("its weights for chromas do not fit its passes")
    weights = tuple(
        {
            name: archive.array(f"{folder}/{index}/{name}", shape)
            for name, shape in layout.weight_shapes().items()
        }
        for index, layout in enumerate(layouts)
    )
    filters = (layer[name] for layer in weights for name in layer if name.endswith("filters"))
    if not all(centred(flat(matrix)).any(axis=1).all() for matrix in filters):
        raise ValueError("a filter is blank")
    return Cascade(
        layouts,
        weights,
        *(bool(header.get(flag)) for flag in ("guided_by_depth", "fills_holes")),
    )


def _layout(entry: dict[str, Any]) -> PassLayout:
    size = whole_number(entry, "size", PATCH_SIZES)
    shift = dict(zip(("shift in y", "shift in x"), entry["shift"], strict=True))
    down, right = (whole_number(shift, name, range(PATCH_SIZES.stop)) for name in shift)
    return PassLayout(
        level=whole_number(entry, "level", range(4)),
        size=size,
        stride=whole_number(entry, "stride", range(1, size + 1)),
        atoms=whole_number(entry, "atoms", range(1, MOST_ATOMS + 1)),
        hidden=whole_number(entry, "hidden", range(1, 1025)),
        carried=whole_number(entry, "carried", range(1025)),
        shift=(down, right),
        per_plane=bool(entry["per_plane"]),
        mapped=bool(entry.get("mapped")),
        own_chromas=bool(entry.get("own_chromas")),
        pooled=whole_number({"pooled": 0} | entry, "pooled", range(entry["hidden"] + 1)),
    )
