"""What the benchmarks share. Each takes a data folder laid out as docs/benchmarks.md says."""

import argparse
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np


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
    for name in given.only:
        print(f"\n{name}", flush=True)
        named[name](given)


def images(folder: Path, pattern: str = "*") -> list[np.ndarray]:
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise SystemExit(f"There are no images in {folder}.")
    return [iio.imread(path).astype(float) for path in paths]


def with_noise(clean: list[np.ndarray], sigma: float) -> list[np.ndarray]:
    return [
        x + sigma * np.random.default_rng(i).standard_normal(x.shape) for i, x in enumerate(clean)
    ]


def psnr(results: list[np.ndarray], clean: list[np.ndarray]) -> float:
    pairs = zip(results, clean, strict=True)
    return float(np.mean([10 * np.log10(255**2 / np.mean((a - b) ** 2)) for a, b in pairs]))


def timed(function, inputs: list[np.ndarray]) -> tuple[list[np.ndarray], float]:
    """Return the results, and the warm speed in megapixels a second."""
    function(inputs[0])
    start = time.perf_counter()
    results = [function(each) for each in inputs]
    return results, sum(each.size for each in inputs) / (time.perf_counter() - start) / 1e6
