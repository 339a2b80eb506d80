"""A scheduler and two workers, each a process on this machine. The data folder is scratch."""

import logging
import math
import resource
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
from common import counted_photo, run, tiled_zarr
from distributed import Client
from distributed.deploy.subprocess import SubprocessCluster

import napari_scs as scs
from napari_scs.io import read_image, write_image

CHUNK, SECONDS_BEFORE_CANCEL = 2048, 10


@contextmanager
def _new_cluster():
    with (
        SubprocessCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            worker_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(2)
        yield client


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _started_and_cancelled(source: Path, output: Path, as_dask: bool) -> str:
    first = math.inf

    def progress(done: int, total: int) -> None:
        nonlocal first
        if done:
            first = min(first, time.perf_counter())
        if time.perf_counter() > first + SECONDS_BEFORE_CANCEL:
            raise scs.Cancelled

    with _new_cluster() as client:
        start, image = time.perf_counter(), read_image(source)
        result = scs.denoise(da.from_zarr(source / "0") if as_dask else image.data, quality="fast")
        with suppress(scs.Cancelled):
            write_image(output, replace(image, data=result), progress=progress, overwrite=True)
        # From when it was asked for, not from when the run noticed.
        cancel = time.perf_counter() - first - SECONDS_BEFORE_CANCEL
        scheduler = client.run_on_scheduler(lambda: psutil.Process().memory_info().rss / 2**30)
    return (
        f"first tile {first - start:.1f} s, Cancel {cancel:.1f} s, "
        f"client {_peak_gigabytes():.2f} GB, scheduler {scheduler:.2f} GB"
    )


def _large(given, side: int) -> None:
    with tempfile.TemporaryDirectory(dir=given.data) as name:
        source = tiled_zarr(Path(name) / "in.zarr", counted_photo(CHUNK), side)
        for kind in "read_image", "da.from_zarr":
            figures = _started_and_cancelled(source, Path(name) / "out.zarr", kind != "read_image")
            print(f"  {side} x {side} by {kind}: {figures}", flush=True)


def gigapixel(given) -> None:
    _large(given, 2**15)


def terapixel(given) -> None:
    _large(given, 2**20)


def killed_worker(given) -> None:
    with tempfile.TemporaryDirectory(dir=given.data) as name:
        image = read_image(tiled_zarr(Path(name) / "in.zarr", counted_photo(1024), 6144))
        expected = scs.denoise(image.data[:], quality="fast")
        with _new_cluster() as client:
            victims = [min(client.run(lambda: psutil.Process().pid).values())]

            def kill_one(done: int, total: int) -> None:
                if done > total / 3 and victims:
                    psutil.Process(victims.pop()).kill()

            result = replace(image, data=scs.denoise(image.data, quality="fast"))
            write_image(Path(name) / "out.zarr", result, progress=kill_one)
        assert not victims
        error = abs(read_image(Path(name) / "out.zarr").data[:] - expected).max()
    print(f"  differs from the result in memory by {error / np.ptp(expected):.0e} of its range")


if __name__ == "__main__":
    run(__doc__, gigapixel, terapixel, killed_worker)
