"""Memory, start-up and scaling. Each runs in a new process; the data folder is scratch."""

import os
import subprocess
import sys
import tempfile
import time

from common import run

PRELUDE = """
import resource, time, numpy as np, napari_scs as scs
def seconds(work):
    start = time.perf_counter(); work(); return round(time.perf_counter() - start, 3)
def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
rng = np.random.default_rng(0)
"""


def measure(code: str, **environment: str) -> None:
    subprocess.run([sys.executable, "-c", PRELUDE + code], check=True, env=os.environ | environment)


def start_up(given) -> None:
    for _ in range(2):
        start = time.perf_counter()
        measure("scs.denoise(rng.normal(size=(512, 512)).astype('f4'))")
    print(f"  first 512 x 512 result after {time.perf_counter() - start:.1f} s")


def in_memory(given) -> None:
    measure("""
image = rng.standard_normal((8192, 8192), np.float32)
took = seconds(lambda: scs.denoise(image))
print("  8192 x 8192:", took, "s,", peak() - 512, "MB beyond input and output")
print("  noise estimate", seconds(lambda: scs.estimate_noise(image)), "s")
mask, along = np.zeros(image.shape, bool), np.arange(1000)
for width in range(3):
    mask[500 + along, 700 + along + width] = mask[4000 + width, 3000 + along] = True
    mask[6000 + along, 6000 + along // 3 + width] = True
scs.inpaint(image, mask)
took = seconds(lambda: scs.inpaint(image, mask))
print("  three scratches", took, "s, a copy", seconds(image.copy), "s")
""")


def threads(given) -> None:
    for count in "12":
        measure(
            "image = rng.standard_normal((2048, 4096), np.float32); scs.denoise(image[:600, "
            ":600])\n"
            f"print('  {count} thread(s)', seconds(lambda: scs.denoise(image)), 's')",
            NAPARI_SCS_THREADS=count,
        )


def writing(given, sides: tuple[int, int] = (20480, 65536)) -> None:
    for side in sides:
        with tempfile.TemporaryDirectory(dir=given.data) as folder:
            measure(f"""
import dask.array as da
from napari_scs.io import StoredImage, write_image
chunk = rng.poisson(200, (1024, 1024)).astype("u2")
source = da.zeros(({side}, {side}), chunks=1024, dtype="u2").map_blocks(lambda zeros: zeros + chunk)
result = StoredImage(scs.denoise(source, quality="fast", dtype="u2"), "YX")
took = seconds(lambda: write_image({folder!r} + "/a.zarr", result))
print("  {side} x {side}:", took, "s,", peak(), "MB")
""")


run(__doc__, start_up, in_memory, threads, writing)
