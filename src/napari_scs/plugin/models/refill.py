"""Bringing a live result up to date, in its own layer wherever that can be done."""

from collections.abc import Callable
from dataclasses import dataclass

from napari.layers import Image

from napari_scs.core.blocks import Array
from napari_scs.geometry import finest, finite_range, widen_slider
from napari_scs.inpainting.filled import reach_of_change
from napari_scs.layers.requests import Request
from napari_scs.layers.results import Result
from napari_scs.parallel.progress import Progress, part_of
from napari_scs.tiling.axes import Box, full_box


@dataclass(frozen=True, eq=False)
class Live:
    layer: Image
    # What the layer shows, and whether more than strokes has changed since.
    result: Result
    stale: bool = False


@dataclass(frozen=True, eq=False)
class Refill:
    source: Image
    result: Result
    # What to change in the layer that is there, or None if the result needs a new one.
    patches: list[tuple[Box, Array]] | None

    @classmethod
    def work(
        cls, source: Image, request: Request, live: Live | None, *, local: bool
    ) -> Callable[[Progress | None], "Refill"]:
        """``local`` says that a stroke changes the fill only around it."""
        if live is None or not _can_patch(live, source):
            return lambda progress: cls(source, request.run(progress), None)

        def patched(progress: Progress | None) -> Refill:
            plan, before = request.plan(progress), live.result
            boxes = [full_box(plan.job.axes.shape)]
            if local and not live.stale:
                boxes = reach_of_change(before.plan.job, plan.job)
            patches = [
                (box, plan.job.compute(box, part_of(progress, index, len(boxes))))
                for index, box in enumerate(boxes)
            ]
            return cls(source, Result(plan, request.template, before.pyramid), patches)

        return patched

    def patch(self, layer: Image) -> None:
        for box, pixels in self.patches or ():
            self.result.pyramid.levels[0][box] = pixels
            widen_slider(layer, finite_range(pixels))
        layer.metadata.update(self.result.metadata(layer.name))
        layer.refresh()


def _can_patch(live: Live, source: Image) -> bool:
    pyramid, pixels, data = live.result.pyramid, finest(live.layer), finest(source)
    alike = (pixels.shape, pixels.dtype) == (data.shape, data.dtype)
    return alike and not pyramid.is_lazy and pixels is pyramid.levels[0]
