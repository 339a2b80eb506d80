import pickle
import threading
import time
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import napari_scs as scs
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.tiling.grid import Grid
from napari_scs.tiling.sources import ComputedArray
from napari_scs.tiling.storing import store_boxes

pytestmark = pytest.mark.usefixtures("in_tmp_path")


class Steps(ComputedArray):
    """Each element is its index. An event is set as each is asked for, and as each is read."""

    def __init__(self, length):
        super().__init__((length,), int)
        self.fetched, self.read = ([threading.Event() for _ in range(length)] for _ in "12")

    def prefetch(self, box):
        self.fetched[box[0].start].set()

    def read_box(self, box):
        self.read[box[0].start].set()
        return np.arange(box[0].start, box[0].stop)


class Target:
    def __init__(self, write):
        self.write = write

    def __setitem__(self, box, values):
        self.write(box[0].start)


def test_a_grid_covers_a_wide_image_band_by_band_with_depth_first(monkeypatch):
    monkeypatch.setattr("napari_scs.tiling.grid._BAND_WIDTH", 4)
    grid, covered = Grid.regular((3, 4, 7), (2, 2, 2), x=2, depth=0), np.zeros((3, 4, 7))
    for box in grid:
        covered[box] += 1
    assert (covered == 1).all()
    starts = [tuple(part.start for part in box) for box in grid]
    assert len(starts) == len(grid)
    assert starts[:5] == [(0, 0, 0), (2, 0, 0), (0, 0, 2), (2, 0, 2), (0, 2, 0)]


def test_one_thread_works_while_the_disk_reads_ahead_and_writes_behind(monkeypatch):
    monkeypatch.setenv("NAPARI_SCS_THREADS", "1")
    source, overlapped, written = Steps(5), [], []
    target = Target(lambda at: overlapped.append(source.read[min(at + 1, 4)].wait(20)))
    store_boxes(source, Grid.regular([5], [1]), target, written.extend)
    assert overlapped == [True] * 5
    assert written == list(Grid.regular([5], [1]))
    assert all(event.is_set() for event in source.fetched[1:])


def test_a_slow_disk_holds_back_the_work(monkeypatch):
    monkeypatch.setenv("NAPARI_SCS_THREADS", "2")
    source, leads = Steps(60), []

    def write(at):
        time.sleep(0.01)
        leads.append(sum(event.is_set() for event in source.read) - at)

    store_boxes(source, Grid.regular([60], [1]), Target(write), lambda boxes: None)
    assert max(leads) < 16


@pytest.mark.parametrize("source", [np.ones(2), da.ones(2, chunks=1)])
def test_nothing_is_written_after_cancel_returns(source, monkeypatch):
    monkeypatch.setenv("NAPARI_SCS_THREADS", "2")
    started, ended = threading.Event(), threading.Event()

    def write(at):
        # The first waits for the second, which is still at work when the first is reported.
        if at == 0:
            started.wait(20)
        else:
            started.set()
            time.sleep(0.3)
            ended.set()

    def cancel(boxes):
        if boxes:
            raise scs.Cancelled

    with dask.config.set(scheduler="threads", num_workers=2), pytest.raises(scs.Cancelled):
        store_boxes(source, Grid.regular([2], [1]), Target(write), cancel)
    assert ended.is_set()


@pytest.mark.parametrize("opened", [lambda array: array, da.from_zarr])
def test_a_terapixel_starts_in_little_memory(opened):
    def stop(done, total):
        if done:
            raise scs.Cancelled

    source = zarr.create_array("in.zarr", shape=(2**20,) * 2, chunks=(1024,) * 2, dtype="u1")
    source[:8, :8] = 7
    tracemalloc.start()
    try:
        result = scs.inpaint(opened(source), None)
        with pytest.raises(scs.Cancelled), dask.config.set(scheduler="synchronous"):
            write_image("o.zarr", StoredImage(result, "YX"), progress=stop)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # A task for each of its million chunks would take far more.
    assert peak < 100e6


def test_a_lazy_result_is_an_ordinary_dask_array(rng):
    pixels = rng.normal(size=(600, 1100)).astype("f4")
    lazy = scs.denoise(da.from_array(pixels, 256), sigma=1, strength=0)
    assert lazy.numblocks == (2, 3)
    for same in (
        pickle.loads(pickle.dumps(lazy)),
        lazy.persist(),
        dask.optimize(lazy)[0],
        lazy.rechunk(300).map_overlap(np.copy, 3, "reflect"),
        (lazy.T * 1).T,
        np.block([[part.compute() for part in row] for row in lazy.to_delayed()]),
    ):
        assert_array_equal(same, pixels)
    assert_array_equal(lazy[[5, 590], 500:520], pixels[[5, 590], 500:520])


def test_empty_chunks_are_passed_over():
    pixels = np.arange(36, dtype="f4").reshape(4, 3, 3)
    write_image("a.npy", StoredImage(da.from_array(pixels, ((0, 2, 0, 2, 0), 3, 3)), "ZYX"))
    assert_array_equal(read_image("a.npy").data, pixels)
