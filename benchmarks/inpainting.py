"""Inpainting against biharmonic filling, and its texture against OpenCV's shift map."""

import time
from functools import partial
from importlib.util import find_spec

import numpy as np
from common import images, psnr, run, timed
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import napari_scs as scs


def squares(side: int, corners) -> np.ndarray:
    along = np.zeros(256, bool)
    for corner in corners:
        along[corner : corner + side] = True
    return np.outer(along, along)


def against_biharmonic(given) -> None:
    clean = [image for image in images(given.data / "eval/set12") if len(image) == 256]
    chance = np.random.default_rng(0).random((256, 256))
    masks = {
        "80% missing": chance < 0.8,
        "20% missing": chance < 0.2,
        "8 x 8 blocks": squares(8, range(16, 240, 32)),
        "32 x 32 holes": squares(32, (48, 160)),
        "64 x 64 holes": squares(64, (32, 160)),
    }
    for name, mask in masks.items():
        line = f"  {name:14}"
        for label, function in (("ours", scs.inpaint), ("biharmonic", inpaint_biharmonic)):
            results, speed = timed(partial(function, mask=mask), [image * ~mask for image in clean])
            line += f" {label} {psnr(results, clean):.2f} dB {256**2 / 1e6 / speed:.2f} s;"
        print(line, flush=True)


def disc(shape, y: float, x: float, radius: float) -> np.ndarray:
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return (rows - y * shape[0]) ** 2 + (columns - x * shape[1]) ** 2 < radius**2


def patch_distance(fill: np.ndarray, truth: np.ndarray, where: np.ndarray) -> float:
    """The sliced Wasserstein distance between two images' 7 x 7 patches, less their means."""
    directions = np.random.default_rng(0).normal(size=(3 * 7 * 7, 64))
    directions /= np.linalg.norm(directions, axis=0)

    def quantiles(image: np.ndarray) -> np.ndarray:
        patches = sliding_window_view(image, (7, 7), (0, 1))[where[3:-3, 3:-3]]
        centred = patches - patches.mean(axis=(2, 3), keepdims=True)
        return np.sort(centred.reshape(len(centred), -1) @ directions, axis=0)

    return np.abs(quantiles(fill) - quantiles(truth)).mean()


def hole_scores(fill: np.ndarray, truth: np.ndarray, hole: np.ndarray) -> tuple[float, ...]:
    """Detail, distance and coarse PSNR, as docs/benchmarks.md defines them."""
    inner = ndimage.binary_erosion(hole, iterations=5)
    ours, true = (
        (image - ndimage.gaussian_filter(image, (2, 2, 0)))[inner].std() + 0.1
        for image in (fill, truth)
    )
    error = np.mean(ndimage.gaussian_filter(fill - truth, (4, 4, 0))[hole] ** 2)
    return ours / true, patch_distance(fill, truth, inner), 10 * np.log10(255**2 / (error + 1))


def shift_map(photo: np.ndarray, mask: np.ndarray) -> np.ndarray:
    import cv2

    result = np.empty_like(photo)
    cv2.xphoto.inpaint(photo, np.uint8(~mask) * 255, result, cv2.xphoto.INPAINT_SHIFTMAP)
    return result


def wide_holes(given) -> None:
    photos = images(given.data / "eval/cbsd68")[::3]
    fillers = {"plain": scs.inpaint, "texture": partial(scs.inpaint, texture=True)}
    if find_spec("cv2"):
        fillers["shift map"] = shift_map
    else:
        print("  The shift map needs opencv-contrib-python-headless.")
    for name, fill in fillers.items():
        scores, seconds = [], []
        for photo in photos:
            holes = disc(photo.shape, 0.35, 0.3, 32), disc(photo.shape, 0.65, 0.7, 32)
            mask = holes[0] | holes[1]
            damaged = np.uint8(photo * ~mask[..., None])
            if not scores:
                fill(damaged, mask)
            start = time.process_time()
            filled = fill(damaged, mask)
            seconds.append(time.process_time() - start)
            scores += [hole_scores(filled.astype(float), photo, hole) for hole in holes]
        detail, distance, coarse = np.transpose(scores)
        print(
            f"  {name:10} detail {np.median(detail):.2f}  distance {distance.mean():.2f}  "
            f"coarse {coarse.mean():.2f} dB  {np.mean(seconds):.2f} CPU s a photo",
            flush=True,
        )


def large_photo(given) -> None:
    """One 300-pixel hole costs the same in 1 and in 24 megapixels."""
    tile = images(given.data / "train/photo/more", "gb82_sand.jpg")[0].astype(np.uint8)
    scs.inpaint(tile, disc(tile.shape, 0.5, 0.5, 32), texture=True)
    for shape in ((1000, 1000), (4000, 6000)):
        photo = np.pad(tile, [*((0, side - len(tile)) for side in shape), (0, 0)], "symmetric")
        mask = disc(shape, 0.5, 0.5, 150)
        start, cpu = time.perf_counter(), time.process_time()
        scs.inpaint(photo, mask, texture=True)
        wall, cpu = time.perf_counter() - start, time.process_time() - cpu
        print(f"  {shape[0]} x {shape[1]}: {wall:.1f} s, {cpu:.1f} CPU s", flush=True)


run(__doc__, against_biharmonic, wide_holes, large_photo)
