"""The table of denoising methods. Checks, the command and the widget all read it."""

from typing import TYPE_CHECKING

from napari_scs.settings.methods import RestoreMethod, has_cascade, is_dictionary, table

if TYPE_CHECKING:
    from napari_scs.core.blocks import Denoiser
    from napari_scs.denoising.task import DenoisingTask

METHODS: "dict[str, RestoreMethod[DenoisingTask, Denoiser]]" = table(
    RestoreMethod(
        name="context",
        label="context shrinkage",
        function="napari_scs.denoising.context.method:set_up",
        can_use=has_cascade,
        uses_depth=True,
        uses_map=lambda basis: basis is None or basis.cascade_for(plain=False).mapped,
    ),
    RestoreMethod(
        name="scs",
        label="sparse code shrinkage",
        function="napari_scs.denoising.scs:set_up",
        options=("shrinkage", "estimator", "normalise"),
        can_use=is_dictionary,
        # Shrinking each component alone needs a basis that is about orthogonal.
        prefers=lambda basis: basis.method != "ksvd" and basis.n_atoms <= basis.patch_size**2,
    ),
    RestoreMethod(
        name="gsm",
        label="BLS-GSM",
        function="napari_scs.denoising.gsm.denoiser:set_up",
        can_use=lambda basis: False,
    ),
    RestoreMethod(
        name="omp",
        label="matching pursuit",
        function="napari_scs.denoising.omp:set_up",
        can_use=is_dictionary,
    ),
)
