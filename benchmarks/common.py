"""What the benchmarks share. Each takes a data folder laid out as docs/benchmarks.md says."""

import argparse
import os
import platform
import re
import shutil
import time
import timeit
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import zarr
from llvmlite.binding import get_host_cpu_name
from skimage import data, restoration

QUALITIES = ("fast", "balanced", "best")
NL_MEANS = partial(restoration.denoise_nl_means, patch_size=5, patch_distance=6, sigma=25, h=15)


def arguments(description: str, parts: dict) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds eval/, examples/ and train/")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--plot", type=Path, help="where to draw a figure, if the benchmark has one"
    )
    return parser.parse_args()


def run(description: str, *parts) -> None:
    named = {part.__name__: part for part in parts}
    given = arguments(description, named)
    print(processor())
    for name in given.only:
        print(f"\n{name}", flush=True)
        named[name](given)


def processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    name = named[1] if named else platform.processor()
    return f"{name} ({get_host_cpu_name()}), {os.cpu_count()} cores"


def counted_photo(side: int) -> np.ndarray:
    """Return a repeated photo as a 16-bit camera records it, with photon noise."""
    photons = 20 + 0.8 * np.tile(data.camera(), (side // 512, side // 512))
    return (100 + 2 * np.random.default_rng(0).poisson(photons)).astype("u2")


def images(folder: Path, pattern: str = "*") -> list[np.ndarray]:
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise SystemExit(f"There are no images in {folder}.")
    return [iio.imread(path).astype(float) for path in paths]


def tiled_zarr(path: Path, tile: np.ndarray, side: int, levels: int = 1) -> Path:
    """Write an OME-Zarr whose chunks are all links to a few files, so that any size is quick."""
    group, chunk = zarr.create_group(path), len(tile)
    datasets = []
    for level in range(levels):
        length = side >> level
        array = group.create_array(str(level), shape=(length,) * 2, chunks=tile.shape, dtype="u2")
        array[:chunk, :chunk] = tile
        chunks = path / str(level) / "c"
        for y, x in list(np.ndindex(length // chunk, length // chunk))[1:]:
            (chunks / str(y)).mkdir(exist_ok=True)
            # A file can have only so many links.
            chunk_file, linked = chunks / f"{y}/{x}", chunks / f"{y // 32 * 32}/0"
            if chunk_file == linked:
                shutil.copy(chunks / "0/0", chunk_file)
            else:
                chunk_file.hardlink_to(linked)
        scale = {"type": "scale", "scale": [2**level] * 2}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    axes = [{"name": name, "type": "space"} for name in "yx"]
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": datasets}]}
    return path


def with_noise(clean: list[np.ndarray], sigma: float) -> list[np.ndarray]:
    return [
        x + sigma * np.random.default_rng(i).standard_normal(x.shape) for i, x in enumerate(clean)
    ]


def psnr(results: list[np.ndarray], clean: list[np.ndarray]) -> float:
    pairs = zip(results, clean, strict=True)
    return float(np.mean([10 * np.log10(255**2 / np.mean((a - b) ** 2)) for a, b in pairs]))


def least_seconds(work, runs: int) -> float:
    """Return the time of the quickest run, which leaves out compiling and the machine's hiccups."""
    return min(timeit.repeat(work, repeat=runs, number=1))


def timed(function, inputs: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """Return the results, and the warm speed in megapixels a second."""
    function(inputs[0])
    start = time.perf_counter()
    results = [function(image) for image in inputs]
    return results, sum(image.size for image in inputs) / (time.perf_counter() - start) / 1e6
