"""The cascade on a batch of crops, and the gradient of its weights.

A batch has the axes (member, crop, y, x): the members of a crop are its colour components or its
planes in depth, with the one that guides the others first. A name that starts with ``d_`` holds the
loss's gradient with respect to the rest of the name.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from napari_scs.bases.atoms import centred
from napari_scs.core.blocks import Autocovariance, Floats, Mask
from napari_scs.core.cascade import Cascade, PassLayout, Weights
from napari_scs.core.patches import PatchGrid, extract, overlap_add
from napari_scs.core.pyramid import double, halve
from napari_scs.core.transforms import across, dct_matrix
from napari_scs.denoising.context.grids import PlacedGrid
from napari_scs.denoising.context.kernels import describe, rectify, shrink
from napari_scs.denoising.context.tuning import (
    Tuning,
    overlap_share,
    pass_covariance,
    tune,
)
from napari_scs.learning.context import kernels

Gradients: TypeAlias = dict[str, Floats]
# A pass's grid, and its last hidden layer with the axes (plane, row, column, unit).
_State: TypeAlias = tuple[PlacedGrid, Floats]
_PassBack: TypeAlias = Callable[[Floats, Floats | None], tuple[Floats, Floats | None, Gradients]]


def removed_noise(
    cascade: Cascade, noisy: Floats, noise: Autocovariance, missing: Mask | None = None
) -> tuple[Floats, Callable[[Floats], list[Gradients]]]:
    """Return the noise that the cascade removes, and the function that takes a gradient back.

    The sides of the crops must be whole at every level of the pyramid. With ``missing``, no other
    pixel is changed.
    """
    members, crops = noisy.shape[:2]
    layouts = cascade.layouts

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
    for layout, weights in zip(layouts, cascade.weights, strict=True):
        shape = pyramid[layout.level].shape
        if removed.shape != shape:
            removed = double(removed.reshape(-1, *removed.shape[2:]), 0, 0, *shape[2:])
            removed = removed.reshape(shape)
        inputs = turned(layout, pyramid[layout.level]), turned(layout, removed)
        change, state, pass_back = _run_pass(layout, weights, noise, *inputs, state)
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
            d_input, d_units, d_weights = pass_back(turned(layout, d_removed), d_units)
            d_removed = d_removed + turned(layout, d_input, back=True)
            gradients.insert(0, d_weights)
        return gradients

    return removed, back


def _run_pass(
    layout: PassLayout,
    weights: Weights,
    noise: Autocovariance,
    noisy: Floats,
    removed: Floats,
    before: _State | None,
) -> tuple[Floats, _State, _PassBack]:
    covariance = pass_covariance(layout, noise)
    tuning = tune(layout, weights, covariance)
    tuned = tuning.tuned
    placed = PlacedGrid.of(layout, noisy.shape[2:], 0, 0)
    grid = placed.grid
    members, pixels, hidden = len(noisy), layout.size**2, layout.hidden
    guided = members > 1 and not layout.per_plane
    planes = np.stack([noisy, removed]).reshape(-1, *grid.shape)

    patches = _cut(grid, [grid.pad(plane) for plane in planes])
    codes = (patches @ tuned.analysis).reshape(2, -1, layout.atoms)
    features = np.empty((codes.shape[1], len(tuned.input)), np.float32)
    describe(codes[0], codes[1], features)
    if before is not None and layout.carried:
        kernels.carry_all(before[1], *placed.nearest_in(before[0]), features)
    mixed = (features @ tuned.input).reshape(-1, grid.rows, grid.columns, hidden)
    context = kernels.mix(mixed, tuned.neighbours, tuned.input_bias).reshape(-1, hidden)
    leading = len(context) // members
    units = context @ tuned.middle
    if guided:
        units[leading:].reshape(-1, leading, hidden)[:] += context[:leading] @ weights["guide"]
    rectify(units, tuned.middle_bias)
    logits = units @ tuned.output
    change = np.empty_like(codes[0])
    shrink(logits, tuned.output_bias, codes[0], codes[1], change)
    result = grid.crop(_add_up(grid, change @ tuned.synthesis)).reshape(noisy.shape)

    def back(d_result: Floats, d_state: Floats | None) -> tuple[Floats, Floats | None, Gradients]:
        d_padded = np.zeros((len(planes) // 2, *grid.padded_shape), np.float32)
        grid.crop(d_padded)[:] = d_result.reshape(-1, *grid.shape)
        d_patches = _cut(grid, list(d_padded))
        d_codes = np.empty_like(codes)
        d_change = d_patches @ tuned.synthesis.T
        kernels.shrink_back(d_change, logits, tuned.output_bias, codes[0], codes[1], d_codes)
        d_logits = logits
        d = {"output": units.T @ d_logits, "output_bias": d_logits.sum(axis=0)}
        d_units = d_logits @ tuned.output.T
        if d_state is not None:
            d_units += d_state.reshape(-1, hidden)
        d["middle_bias"] = kernels.rectify_back(d_units, units)
        d["middle"] = context.T @ d_units
        d_context = d_units @ tuned.middle.T
        if guided:
            d_guidance = d_units[leading:].reshape(-1, leading, hidden).sum(axis=0)
            d["guide"] = context[:leading].T @ d_guidance
            d_context[:leading] += d_guidance @ weights["guide"].T
        d["input_bias"] = kernels.rectify_back(d_context, context)
        d_mixed, d["neighbours"] = kernels.mix_back(
            d_context.reshape(mixed.shape), mixed, tuned.neighbours
        )
        d_mixed = d_mixed.reshape(-1, hidden)
        d["input"] = features.T @ d_mixed
        d_features = d_mixed @ tuned.input.T
        kernels.describe_back(d_features, codes[0], codes[1], d_codes)
        d_before = None
        if before is not None and layout.carried:
            d_before = np.zeros_like(before[1])
            kernels.carry_back(d_features, *placed.nearest_in(before[0]), d_before)
        d_analysis = d_codes.reshape(-1, layout.atoms).T @ patches.reshape(-1, pixels)
        d |= _untune(layout, weights, covariance, tuning, d_analysis, change.T @ d_patches, d)

        d_removed = np.zeros((len(d_padded), *grid.shape), np.float32)
        sums = _add_up(grid, d_codes[1] @ tuned.analysis.T)
        for padded, plane in zip(sums, d_removed, strict=True):
            kernels.mirror_back(padded, grid.top, grid.left, plane)
        return d_removed.reshape(noisy.shape), d_before, d

    return result, (placed, units.reshape(mixed.shape)), back


def _untune(
    layout: PassLayout,
    weights: Weights,
    covariance: Floats,
    tuning: Tuning,
    d_analysis: Floats,
    d_synthesis: Floats,
    d_layers: Gradients,
) -> Gradients:
    """Take gradients back through `tune`."""
    filters, levels, d_bias = tuning.filters, tuning.levels, d_layers["input_bias"]
    d_levels = (d_synthesis * tuning.atoms - d_analysis * filters / levels**2).sum(1, keepdims=True)
    d_levels += (weights["spectrum"] @ d_bias)[:, None] / levels
    d_filters = (d_analysis + d_levels * (filters @ covariance)) / levels
    d_filters -= filters * (d_filters * filters).sum(axis=1, keepdims=True)
    return {
        "filters": centred(d_filters / tuning.lengths),
        "atoms": centred(d_synthesis * levels) * overlap_share(layout),
        "spectrum": np.outer(tuning.spectrum, d_bias),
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
