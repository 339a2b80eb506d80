"""Context shrinkage in plain double-precision NumPy, for white noise and whole planes.

``moments`` is the variance and the third moment in cells of 4 pixels, or ``None`` for unit noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage


def halve(plane):
    taps = np.outer([1, 3, 3, 1], [1, 3, 3, 1]) / 64
    return (sliding_window_view(np.pad(plane, 1, "symmetric"), (4, 4))[::2, ::2] * taps).sum((2, 3))


def noise_covariance(level, size):
    """Push every pixel of white noise through the pyramid, in one dimension."""
    response = np.eye(256)
    for _ in range(level):
        response = ndimage.correlate1d(response, np.array([1, 3, 3, 1]) / 8, axis=0)[::2]
    line = (response @ response.T)[8 : 8 + size, 8 : 8 + size]
    covariance = np.kron(line, line)
    return covariance + 1e-4 * covariance[0, 0] * np.eye(size**2)


def at_patches(moments, level, centres):
    """Return each patch's deviation, and the direction and the size of its skew."""
    if moments is None:
        return 1, 0, 0
    for _ in range(halvings := min(level, 2)):
        moments = [halve(each) for each in moments]
    places = np.meshgrid(*(each / (4 << halvings) - 0.5 for each in centres), indexing="ij")
    variance, third = (
        ndimage.map_coordinates(each, places, order=1, mode="nearest")[..., None]
        for each in moments
    )
    skew = third / variance**1.5
    return np.sqrt(variance), skew / np.hypot(skew, 0.02), np.log1p(9 * skew**2) / 2


def one_pass(layout, weights, noisy, removed, before, leader, moments):
    w = {name: array.astype(float) for name, array in weights.items()}
    size, stride, pad = layout.size, layout.stride, layout.size - 1
    tops, lefts = (
        np.array([at for at in range(-pad, length) if (at + shift) % stride == 0])
        for length, shift in zip(noisy.shape, layout.shift, strict=True)
    )
    covariance = noise_covariance(layout.level, size)
    filters = w["filters"] - w["filters"].mean(1, keepdims=True)
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    levels = np.sqrt(np.diag(filters @ covariance @ filters.T))

    def code(plane):
        every = sliding_window_view(np.pad(plane, pad, "symmetric"), (size, size))
        return (
            every[tops + pad][:, lefts + pad].reshape(len(tops), len(lefts), -1)
            @ filters.T
            / levels
        )

    centres = [(corners + size / 2) * 2**layout.level for corners in (tops, lefts)]
    deviation, polarity, skew = at_patches(moments, layout.level, centres)
    estimate, taken = code(noisy - removed) / deviation, code(removed) / deviation
    both = np.concatenate([estimate, estimate + taken], -1) + polarity * w.get("offsets", 0)
    features = [np.log1p(both**2) / 2]
    if layout.carried:
        rows, columns = (
            np.abs(own[:, None] + 1e-6 - theirs).argmin(1)
            for own, theirs in zip(centres, before[0], strict=True)
        )
        features.append(before[1][rows][:, columns])
    mixed = np.concatenate(features, -1) @ w["input"] + skew * w.get("cues", [0])[-1]
    mixed = np.pad(mixed, ((1, 1), (1, 1), (0, 0)), "edge")
    around = np.einsum(
        "yxhij,ijh->yxh",
        sliding_window_view(mixed, (3, 3), (0, 1)),
        w["neighbours"].reshape(3, 3, -1),
    )
    spectrum = np.log(levels / np.sqrt(covariance[0, 0]))
    context = np.maximum(around + w["input_bias"] + spectrum @ w["spectrum"], 0)
    guidance = 0 if leader is None else leader @ w["guide"]
    units = np.maximum(context @ w["middle"] + guidance + w["middle_bias"], 0)
    logits = units @ w["output"] + w["output_bias"]
    take, give_back = np.split(0.5 + 0.5 * logits / np.sqrt(1 + logits**2), 2, -1)
    atoms = (w["atoms"] - w["atoms"].mean(1, keepdims=True)) * stride**2 / layout.atoms
    limit = 6 if layout.mapped else 4
    patches = (take * estimate.clip(-limit, limit) - give_back * taken) * deviation * levels @ atoms
    total = np.zeros(np.add(noisy.shape, 2 * pad))
    for (row, column), _ in np.ndenumerate(patches[..., 0]):
        y, x = tops[row] + pad, lefts[column] + pad
        total[y : y + size, x : x + size] += patches[row, column].reshape(size, size)
    for unit in range(layout.pooled):
        sums, counts = (
            ndimage.uniform_filter(plane, 13, mode="constant")
            for plane in (units[..., unit], np.ones(units.shape[:2]))
        )
        units[..., unit] = 4 * sums / counts
    return removed + total[pad:-pad, pad:-pad], (centres, units), context


def removed_noise(cascade, planes, moments=None):
    """Return the noise in each plane; the first one guides the others."""
    results, leaders = [], [None] * len(cascade.layouts)
    for number, plane in enumerate(planes):
        pyramid = [plane.astype(float)]
        for _ in range(cascade.layouts[0].level):
            pyramid.append(halve(pyramid[-1]))
        removed, state = np.zeros_like(pyramid[-1]), None
        for index, (layout, weights) in enumerate(
            zip(cascade.layouts, cascade.weights, strict=True)
        ):
            noisy = pyramid[layout.level]
            if removed.shape != noisy.shape:
                removed = ndimage.zoom(removed, 2, order=1, mode="nearest", grid_mode=True)
            if number and len(planes) == 3 and cascade.layouts[0].own_chromas:
                if not layout.own_chromas:
                    continue
                weights = {name[7:]: each for name, each in weights.items() if "/" in name}
            removed, state, context = one_pass(
                layout, weights, noisy, removed, state, leaders[index], moments and moments[number]
            )
            if number == 0:
                leaders[index] = context
        results.append(removed)
    return np.array(results)
