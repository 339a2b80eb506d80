"""Memory, start-up and scaling. The data folder is scratch, and needs 2 GB."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import counted_photo, least_seconds, run

import napari_scs as scs
from napari_scs.atomic import remove

SLIDE_SIDE = 12288

PRELUDE = """
import resource, time, timeit, numpy as np, napari_scs as scs
def seconds(work, runs=1):
    return round(min(timeit.repeat(work, repeat=runs, number=1)), 3)
def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
rng = np.random.default_rng(0)
"""


def measure(code: str, **environment: str) -> None:
    subprocess.run([sys.executable, "-c", PRELUDE + code], check=True, env=os.environ | environment)


def start_up(given) -> None:
    with tempfile.TemporaryDirectory(dir=given.data) as cache:
        code = "scs.denoise(rng.normal(size=(512, 512)).astype('f4'))"
        first = partial(measure, code, NUMBA_CACHE_DIR=cache)
        cold, warm = least_seconds(first, 1), least_seconds(first, 3)
    print(f"  first 512 x 512 result: {cold:.1f} s in a new installation, then {warm:.1f} s")


def in_memory(given) -> None:
    measure("""
image = rng.standard_normal((8192, 8192), np.float32)
took = seconds(lambda: scs.denoise(image), 2)
print("  8192 x 8192:", took, "s,", peak() - 512, "MB beyond input and output")
print("  noise estimate", seconds(lambda: scs.estimate_noise(image), 3), "s")
""")


def scratches(given) -> None:
    measure("""
image = rng.standard_normal((8192, 8192), np.float32)
mask, along = np.zeros(image.shape, bool), np.arange(1000)
for width in range(3):
    mask[500 + along, 700 + along + width] = mask[4000 + width, 3000 + along] = True
    mask[6000 + along, 6000 + along // 3 + width] = True
took = seconds(lambda: scs.inpaint(image, mask), 8)
print("  three scratches", took, "s, a copy", seconds(image.copy, 8), "s")
""")


def threads(given) -> None:
    for count in "12":
        code = f"""
image = rng.standard_normal((4096, 4096), np.float32)
print("  {count} thread(s)", seconds(lambda: scs.denoise(image), 3), "s")
"""
        measure(code, NAPARI_SCS_THREADS=count)


def file_to_file(given) -> None:
    """The command, from its start to its exit, against a call that has been made before."""
    slide = np.tile(counted_photo(2048), (SLIDE_SIDE // 2048, SLIDE_SIDE // 2048))
    command = [Path(sys.executable).with_name("napari-scs"), "denoise", "--quality=fast"]
    fast = partial(scs.denoise, quality="fast")
    with tempfile.TemporaryDirectory(dir=given.data) as name:
        folder = Path(name)
        zarr.create_array(folder / "in.zarr", data=slide, chunks=(512, 512))
        tifffile.imwrite(folder / "in.tif", slide)
        tifffile.imwrite(
            folder / "deflated.tif", slide, compression="zlib", compressionargs={"level": 1}
        )
        os.sync()
        fast(slide[:2048, :2048])

        def by_command(source: str) -> float:
            output, start = (folder / "out").with_suffix(Path(source).suffix), time.perf_counter()
            subprocess.run([*command, folder / source, output], check=True, capture_output=True)
            took = time.perf_counter() - start
            remove(output)
            os.sync()
            return took

        # They take turns, as machines drift.
        sources, call = ("in.zarr", "in.tif", "deflated.tif"), partial(fast, slide)
        rounds = [[least_seconds(call, 1), *map(by_command, sources)] for _ in range(4)]
    in_memory, *others = np.min(rounds, axis=0)
    print(f"  {SLIDE_SIDE} x {SLIDE_SIDE} uint16, blind, at fast: {in_memory:.1f} s in memory")
    for source, took in zip(sources, others, strict=True):
        print(f"  {source}: {took:.1f} s, {took / in_memory:.2f} times that")


def stack(given) -> None:
    measure("""
import dask, dask.array as da
y, x = np.mgrid[:128, :128]
def frame(index):
    photons = 30 + 20 * np.sin(x / 9) * np.cos(y / 13)
    return np.random.default_rng(index).poisson(photons).astype("u2")
def set_up(length):
    frames = [da.from_delayed(dask.delayed(frame)(t), y.shape, "u2") for t in range(length)]
    stacked, start = da.stack(frames), time.process_time()
    scs.denoise(stacked, quality="fast", depth_axis=0)
    return time.process_time() - start
set_up(250)
for length in 250, 2500:
    print(f"  setting up on {length} delayed frames: {set_up(length):.1f} CPU seconds")
""")


if __name__ == "__main__":
    # As pip does, unless the installation is editable.
    compileall.compile_dir(scs.__path__[0], quiet=1)
    run(__doc__, start_up, in_memory, scratches, threads, file_to_file, stack)
