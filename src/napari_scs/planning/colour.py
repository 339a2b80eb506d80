"""Deciding whether a last axis of three or four holds a photo's colours, or separate channels."""

from dataclasses import replace

from napari_scs.estimation.layout import last_axis_kind
from napari_scs.noise.channel import NoiseWarning
from napari_scs.notes import warn
from napari_scs.parallel.progress import Progress
from napari_scs.tiling.axes import Axes
from napari_scs.tiling.sampling import read_sample, sample_boxes
from napari_scs.tiling.sources import Source

_PIXELS = 1 << 18
_CHANNELS = (
    "The last axis looks like {} separate channels and not like a photo's colours, so they were "
    "kept apart. If it is a colour photo, use rgb=True (--rgb)."
)
_COLOUR = (
    "The last axis was taken for a photo's colours, which are denoised together{}. If it holds "
    "separate channels, as raw fluorescence does, use channel_axis=-1 (--channel-axis=-1)."
)


def with_last_axis_judged(
    source: Source, axes: Axes, missing: Source | None, progress: Progress | None, *, given: bool
) -> Axes:
    """Return the axes, with colour made channels if it was only a guess and the pixels deny it."""
    if axes.colour is None or axes.channel is not None:
        return axes
    count = axes.shape[-1]
    # As depth, the last axis stays whole in each block, with any alpha.
    whole = replace(axes, colour=None, depth=axes.colour, stack=None)
    boxes = [(*box[:-1], slice(0, count)) for box in sample_boxes(axes, 0, _PIXELS)]
    blocks = read_sample(source, whole, boxes, missing, progress)
    kind = last_axis_kind([block[:, 0].transpose(1, 2, 0) for block in blocks], source.dtype)
    if kind == "channels" and not given:
        warn(NoiseWarning(_CHANNELS.format(count)))
        return replace(axes, colour=None, channel=axes.colour)
    if kind == ("channels" if given else "either"):
        warn(NoiseWarning(_COLOUR.format(", and the fourth for alpha" * (count == 4))))
    return axes
