"""The cascade on a batch of crops, and the gradient of its weights.

A batch has the axes (member, crop, y, x): the members of a crop are its colour components or its
planes in depth, with the one that guides the others first. A name that starts with ``d_`` holds the
loss's gradient with respect to the rest of the name.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from napari_scs.bases.atoms import centred
from napari_scs.core.blocks import Autocovariance, Floats, Mask
from napari_scs.core.cascade import CHROMA, Cascade, PassLayout, Weights, chroma_weights
from napari_scs.core.patches import PatchGrid, extract, overlap_add
from napari_scs.core.pooling import pooled, pooled_back
from napari_scs.core.pyramid import double, halve
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.denoising.context.formulas import DEVIATION, INVERSE, POLARITY, SKEW
from napari_scs.denoising.context.grids import PlacedGrid
from napari_scs.denoising.context.patch_noise import cells_for, patch_noise
from napari_scs.denoising.context.tuning import PassNoise, Tuning, overlap_share, tune
from napari_scs.learning.context import kernels
from napari_scs.learning.context.batch_noise import BatchNoise
from napari_scs.noise.map import Cells

Gradients: TypeAlias = dict[str, Floats]
# A pass's grid, and its last hidden layer with the axes (plane, row, column, unit).
_State: TypeAlias = tuple[PlacedGrid, Floats]


class _Inputs(NamedTuple):
    """What a pass works on."""

    noise: PassNoise
    cells: Cells | None
    noisy: Floats
    removed: Floats
    before: _State | None

    def members(self, part: slice) -> "_Inputs":
        def share(planes: Floats) -> Floats:
            by_member = planes.reshape(len(self.noisy), -1, *planes.shape[1:])
            return by_member[part].reshape(-1, *planes.shape[1:])

        noise, cells, before = self.noise, self.cells, self.before
        if len(noise.cues) > 1:
            noise = PassNoise(share(noise.covariance), share(noise.cues))
        if cells:
            cells = replace(
                cells, variance=cells.variance[part], third_moment=cells.third_moment[part]
            )
        if before:
            crops = self.noisy.shape[1]
            before = before[0], before[1][part.start * crops : part.stop * crops]
        return _Inputs(noise, cells, self.noisy[part], self.removed[part], before)


class _Slopes(NamedTuple):
    """The gradients of a pass's inputs and weights."""

    removed: Floats
    before: Floats | None
    weights: Gradients
    leader: Floats | None = None


class _Pass(NamedTuple):
    change: Floats
    state: _State
    # The first layer.
    context: Floats
    # Takes the gradients of the three above, of which the last two may be None.
    back: Callable[[Floats, Floats | None, Floats | None], _Slopes]


def removed_noise(
    cascade: Cascade, noisy: Floats, noise: Autocovariance | BatchNoise, missing: Mask | None = None
) -> tuple[Floats, Callable[[Floats], list[Gradients]]]:
    """Return the noise that the cascade removes, and the function that takes a gradient back.

    The sides of the crops must be whole at every level of the pyramid. With ``missing``, no other
    pixel is changed.
    """
    members, crops = noisy.shape[:2]
    layouts = cascade.layouts
    if not isinstance(noise, BatchNoise):
        noise = BatchNoise(PassNoise.of(layouts, [noise], estimated=False), [])

    def halved(batch: Floats) -> Floats:
        coarse = halve(batch.reshape(-1, *batch.shape[2:]), 0, 0)
        return coarse.reshape(members, crops, *coarse.shape[1:])

    def turned(layout: PassLayout, batch: Floats, *, back: bool = False) -> Floats:
        if layout.per_plane or not cascade.guided_by_depth:
            return batch
        return across(dct_matrix(members).T if back else dct_matrix(members), batch)

    pyramid = [noisy]
    for _ in range(layouts[0].level):
        pyramid.append(halved(pyramid[-1]))
    removed = np.zeros_like(pyramid[-1])
    backs = []
    state = None
    run_pass = _run_parted_pass if cascade.parts_chromas(members) else _run_pass
    for layout, weights, pass_noise in zip(layouts, cascade.weights, noise.passes, strict=True):
        shape = pyramid[layout.level].shape
        if removed.shape != shape:
            removed = double(removed.reshape(-1, *removed.shape[2:]), 0, 0, *shape[2:])
            removed = removed.reshape(shape)
        inputs = turned(layout, pyramid[layout.level]), turned(layout, removed)
        cells = cells_for(layout.level, noise.map) if noise.map else None
        if cells and cascade.guided_by_depth and not layout.per_plane:
            cells = cells.mixed(dct_matrix(members))
        change, state, _, pass_back = run_pass(
            layout, weights, _Inputs(pass_noise, cells, *inputs, state)
        )
        removed = removed + turned(layout, change, back=True)
        if missing is not None and not layout.level:
            removed *= missing
        backs.append(pass_back)

    def back(d_removed: Floats) -> list[Gradients]:
        gradients: list[Gradients] = []
        d_units = None
        for layout, pass_back in zip(reversed(layouts), reversed(backs), strict=True):
            if d_removed.shape != pyramid[layout.level].shape:
                d_removed = 4 * halved(d_removed)
            if missing is not None and not layout.level:
                d_removed = d_removed * missing
            d_input, d_units, d_weights, _ = pass_back(turned(layout, d_removed), d_units, None)
            d_removed = d_removed + turned(layout, d_input, back=True)
            gradients.insert(0, d_weights)
        return gradients

    return removed, back


def _run_parted_pass(layout: PassLayout, weights: Weights, inputs: _Inputs) -> _Pass:
    """Run a pass on the luminance, and on the chromas if it has weights for them."""
    crops = inputs.noisy.shape[1]
    luminance, chromas = _run_pass(layout, weights, inputs.members(slice(0, 1))), None
    change, (placed, units) = np.zeros_like(inputs.noisy), luminance.state
    change[:1] = luminance.change
    if layout.own_chromas:
        of_chromas = inputs.members(slice(1, 3))
        chromas = _run_pass(layout, chroma_weights(weights), of_chromas, luminance.context)
        change[1:], units = chromas.change, np.concatenate([units, chromas.state[1]])

    def back(d_change: Floats, d_state: Floats | None, _: Floats | None) -> _Slopes:
        d_states = (None, None) if d_state is None else np.split(d_state, [crops])
        second = chromas.back(d_change[1:], d_states[1], None) if chromas else None
        first = luminance.back(d_change[:1], d_states[0], second.leader if second else None)
        d_removed, d_before, d = np.zeros_like(d_change), None, first.weights
        d_removed[:1] = first.removed
        if inputs.before and first.before is not None:
            d_before = np.zeros_like(inputs.before[1])
            d_before[:crops] = first.before
        if second:
            d_removed[1:] = second.removed
            d |= {CHROMA + name: slope for name, slope in second.weights.items()}
            if d_before is not None:
                d_before[crops:] = second.before
        return _Slopes(d_removed, d_before, d)

    return _Pass(change, (placed, units), luminance.context, back)


def _run_pass(
    layout: PassLayout, weights: Weights, inputs: _Inputs, leader: Floats | None = None
) -> _Pass:
    """``leader`` is the first layer of a member that is not in the batch, and guides them all."""
    noise, cells, noisy, removed, before = inputs
    tuning = tune(layout, weights, noise)
    tuned = tuning.tuned
    placed = PlacedGrid.of(layout, noisy.shape[2:], 0, 0)
    grid = placed.grid
    members, pixels, hidden = len(noisy), layout.size**2, layout.hidden
    guided = (members > 1 or leader is not None) and not layout.per_plane
    planes = np.stack([noisy, removed]).reshape(-1, *grid.shape)

    def by_noise(rows: Floats) -> Floats:
        """Part the patches by the tuning that they have: one for all, or one for each plane."""
        return rows.reshape(*rows.shape[:-2], len(noise.cues), -1, rows.shape[-1])

    patches = by_noise(_cut(grid, [grid.pad(plane) for plane in planes]).reshape(2, -1, pixels))
    codes = (patches @ tuned.analysis).reshape(2, -1, layout.atoms)
    local = np.zeros((4, codes.shape[1]), np.float32)
    if cells:
        by_plane = [
            patch_noise(cells, (member, crop), placed, grid.columns)
            for member, crop in np.ndindex(noisy.shape[:2])
        ]
        local = np.stack(by_plane, axis=1).reshape(4, -1)

    def rescale(quantity: int, *matrices: Floats) -> None:
        for matrix in matrices if cells else ():
            kernels.scale_rows(matrix, local[quantity])

    rescale(INVERSE, *codes)
    features = np.empty((codes.shape[1], len(tuned.input)), np.float32)
    kernels.describe(codes[0], codes[1], tuned.offsets, local[POLARITY], features)
    if before is not None and layout.carried:
        kernels.carry_all(before[1], *placed.nearest_in(before[0], grid.columns), features)
    mixed = features @ tuned.input
    if cells:
        kernels.add_outer(local[SKEW], tuned.skew, mixed)
    mixed = mixed.reshape(-1, grid.rows, grid.columns, hidden)
    context = kernels.mix(mixed, tuned.neighbours, tuned.input_bias).reshape(-1, hidden)
    leading = len(context) // members
    guiding, first_guided = (context[:leading], leading) if leader is None else (leader, 0)
    units = context @ tuned.middle
    if guided:
        units[first_guided:].reshape(-1, leading, hidden)[:] += guiding @ tuned.guide
    kernels.rectify(units, tuned.middle_bias)
    logits = units @ tuned.output
    change = np.empty_like(codes[0])
    kernels.shrink(logits, tuned.output_bias, tuned.limit, codes[0], codes[1], change)
    rescale(DEVIATION, change)
    result = grid.crop(_add_up(grid, by_noise(change) @ tuned.synthesis)).reshape(noisy.shape)

    def back(d_result: Floats, d_state: Floats | None, d_led: Floats | None) -> _Slopes:
        d_padded = np.zeros((len(planes) // 2, *grid.padded_shape), np.float32)
        grid.crop(d_padded)[:] = d_result.reshape(-1, *grid.shape)
        d_patches = by_noise(_cut(grid, list(d_padded)))
        d_codes = np.empty_like(codes)
        d_change = (d_patches @ tuned.synthesis.swapaxes(-1, -2)).reshape(change.shape)
        rescale(DEVIATION, d_change)
        kernels.shrink_back(
            d_change, logits, tuned.output_bias, tuned.limit, codes[0], codes[1], d_codes
        )
        d_logits = logits
        d = {"output": units.T @ d_logits, "output_bias": d_logits.sum(axis=0)}
        d_units = d_logits @ tuned.output.T
        if d_state is not None:
            d_units += _with_pooling(layout, d_state, pooled_back).reshape(-1, hidden)
        d["middle_bias"] = kernels.rectify_back(d_units, units)
        d["middle"] = context.T @ d_units
        d_context = d_units @ tuned.middle.T
        if d_led is not None:
            d_context += d_led
        d_leader = None
        if guided:
            d_guidance = d_units[first_guided:].reshape(-1, leading, hidden).sum(axis=0)
            d["guide"] = guiding.T @ d_guidance
            d_leader = d_guidance @ tuned.guide.T
            if leader is None:
                d_context[:leading] += d_leader
        d_bias = np.array(list(map(kernels.rectify_back, by_noise(d_context), by_noise(context))))
        d_mixed, d["neighbours"] = kernels.mix_back(
            d_context.reshape(mixed.shape), mixed, tuned.neighbours
        )
        d_mixed = d_mixed.reshape(-1, hidden)
        d["input"] = features.T @ d_mixed
        d_features = d_mixed @ tuned.input.T
        d_offsets = kernels.describe_back(
            d_features, codes[0], codes[1], tuned.offsets, local[POLARITY], d_codes
        )
        rescale(INVERSE, *d_codes)
        if layout.mapped:
            d["offsets"] = d_offsets
            d["cues"] = np.vstack([noise.cues.T @ d_bias, local[SKEW] @ d_mixed])
        d_before = None
        if before is not None and layout.carried:
            d_before = np.zeros_like(before[1])
            kernels.carry_back(d_features, *placed.nearest_in(before[0], grid.columns), d_before)
        d_analysis = (by_noise(d_codes).swapaxes(-1, -2) @ patches).sum(axis=0)
        d_synthesis = by_noise(change).swapaxes(-1, -2) @ d_patches
        d |= _untune(layout, weights, noise.covariance, tuning, d_analysis, d_synthesis, d_bias)

        d_removed = np.zeros((len(d_padded), *grid.shape), np.float32)
        sums = _add_up(grid, by_noise(d_codes[1]) @ tuned.analysis.swapaxes(-1, -2))
        for padded, plane in zip(sums, d_removed, strict=True):
            kernels.mirror_back(padded, grid.top, grid.left, plane)
        return _Slopes(d_removed.reshape(noisy.shape), d_before, d, d_leader)

    handed_on = _with_pooling(layout, units.reshape(mixed.shape), pooled)
    return _Pass(result, (placed, handed_on), context, back)


def _with_pooling(layout: PassLayout, units: Floats, pool: Callable[[Floats], Floats]) -> Floats:
    """Apply a function to the planes of the units that are pooled, which come first."""
    if not layout.pooled:
        return units
    first = pool(np.moveaxis(units[..., : layout.pooled], -1, 1))
    return np.concatenate([np.moveaxis(first, 1, -1), units[..., layout.pooled :]], axis=-1)


def _untune(
    layout: PassLayout,
    weights: Weights,
    covariance: Floats,
    tuning: Tuning,
    d_analysis: Floats,
    d_synthesis: Floats,
    d_bias: Floats,
) -> Gradients:
    """Take gradients back through `tune`, summing over their first axis of tunings."""
    filters, levels = tuning.filters, tuning.levels
    d_levels = (d_synthesis * tuning.atoms - d_analysis * filters / levels**2).sum(2, keepdims=True)
    d_levels += (d_bias @ weights["spectrum"].T)[..., None] / levels
    d_filters = ((d_analysis + d_levels * (filters @ covariance)) / levels).sum(axis=0)
    d_filters -= filters * (d_filters * filters).sum(axis=1, keepdims=True)
    return {
        "filters": centred(d_filters / tuning.lengths),
        "atoms": centred((d_synthesis * levels).sum(axis=0)) * overlap_share(layout),
        "spectrum": tuning.spectrum.T @ d_bias,
        "input_bias": d_bias.sum(axis=0),
    }


def _cut(grid: PatchGrid, padded: list[Floats]) -> Floats:
    patches = np.empty((len(padded), grid.rows * grid.columns, grid.size**2), np.float32)
    for plane, matrix in zip(padded, patches, strict=True):
        extract(plane, grid.size, grid.stride, 0, matrix)
    return patches.reshape(-1, grid.size**2)


def _add_up(grid: PatchGrid, patches: Floats) -> Floats:
    matrices = patches.reshape(-1, grid.rows * grid.columns, grid.size**2)
    padded = np.zeros((len(matrices), *grid.padded_shape), np.float32)
    for matrix, plane in zip(matrices, padded, strict=True):
        overlap_add(matrix, grid.size, grid.stride, 0, plane)
    return padded
