"""The table of inpainting methods. Checks, the command and the widget all read it."""

from typing import TYPE_CHECKING

from napari_scs.settings.methods import RestoreMethod, has_cascade, is_dictionary, table

if TYPE_CHECKING:
    from napari_scs.inpainting.cells import Solver
    from napari_scs.inpainting.task import InpaintingTask

METHODS: "dict[str, RestoreMethod[InpaintingTask, Solver]]" = table(
    RestoreMethod(
        name="iterated",
        label="iterated shrinkage",
        function="napari_scs.inpainting.iterated:set_up",
        can_use=has_cascade,
        uses_depth=True,
    ),
    RestoreMethod(
        name="sl0",
        label="smoothed L0",
        function="napari_scs.inpainting.pursuit:set_up_smoothed_l0",
        can_use=is_dictionary,
    ),
    RestoreMethod(
        name="omp",
        label="matching pursuit",
        function="napari_scs.inpainting.pursuit:set_up_matching_pursuit",
        can_use=is_dictionary,
    ),
)
