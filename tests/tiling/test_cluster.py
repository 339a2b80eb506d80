import pickle
import shutil
import time
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile
from distributed import Client, LocalCluster
from helpers import ANY_PORT

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.io.writers.zarr_chunks import create_level, open_level
from napari_scs.tiling.grid import Grid
from napari_scs.tiling.storing import store_boxes

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def local_cluster():
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **ANY_PORT)


@pytest.fixture(scope="module")
def cluster():
    """Shared, since starting workers costs more than the tests do."""
    with local_cluster() as cluster:
        yield cluster


def test_a_cluster_survives_losing_a_worker(monkeypatch):
    monkeypatch.setattr("napari_scs.tiling.scheduling.CLUSTER_BATCH", 4)
    source = da.random.default_rng(0).normal(100, 10, (2048, 3072), chunks=512).astype("f4")
    expected = scs.denoise(source, sigma=10).compute()
    with local_cluster() as cluster, Client(cluster):
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_half_way(done, total):
            if done > 0.4 * total and victims:
                psutil.Process(victims.pop()).kill()

        result = StoredImage(scs.denoise(source, sigma=10), "YX")
        write_image("out.zarr", result, progress=kill_half_way)
    assert not victims
    np.testing.assert_allclose(read_image("out.zarr").data[:], expected, atol=1e-2)


@pytest.mark.parametrize("persisted", [False, True])
def test_a_wide_hole_is_filled_on_a_cluster(persisted, clean, cluster):
    image, mask = np.tile(clean, (4, 6)), np.zeros((768, 1152), bool)
    mask[400:620, 420:600] = mask[50, 30:1100] = True
    expected = scs.inpaint(image, mask, quality="fast")
    both = scs.denoise(image, mask=mask, sigma=5, quality="fast")
    with Client(cluster):
        lazy = [da.from_array(each, 256) for each in (image, mask)]
        source, holes = (each.persist() for each in lazy) if persisted else lazy
        np.testing.assert_allclose(scs.inpaint(source, holes, quality="fast"), expected, atol=0.05)
        result = scs.denoise(source, mask=holes, sigma=5, quality="fast")
        np.testing.assert_allclose(result, both, atol=0.05)


def test_every_scheduler_of_the_command_gives_the_same_pixels(noisy, cluster):
    pixels = np.tile(noisy, (3, 3))
    tifffile.imwrite("in.tif", pixels)

    def check(scheduler, name):
        assert main(["denoise", "in.tif", name, "--scheduler", scheduler]) == 0
        np.testing.assert_allclose(read_image(name).data, scs.denoise(pixels), atol=1e-2)

    check("synchronous", "a.tif")
    check("processes", "b.tif")
    check(cluster.scheduler_address, "c.zarr")


def test_the_scheduler_holds_few_tiles_at_a_time(cluster, monkeypatch):
    monkeypatch.setattr("napari_scs.tiling.scheduling.CLUSTER_BATCH", 4)
    pixels, held = np.arange(60 * 8 * 9, dtype="f4").reshape(60, 8, 9), []

    def count(done, total):
        held.append(sum(str(key[0]).startswith("write-") for key in list(cluster.scheduler.tasks)))

    with Client(cluster):
        source = da.from_array(pixels, (1, 8, 9)).persist() + 1
        write_image("a.npy", StoredImage(source, "ZYX"), progress=count)
    np.testing.assert_array_equal(np.load("a.npy"), pixels + 1)
    assert 0 < max(held) <= 20


def test_what_all_batches_share_is_sent_once(cluster, monkeypatch):
    monkeypatch.setattr("napari_scs.tiling.scheduling.CLUSTER_BATCH", 4)
    written, sendings = [], []

    class Target:
        def __reduce__(self):
            sendings.append(len(written))
            return np.zeros, (40,)

        def __setitem__(self, box, values):
            raise AssertionError("only its copies on the workers are written to")

    with Client(cluster):
        store_boxes(da.ones(40, chunks=1), Grid.regular([40], [1]), Target(), written.extend)
    assert len(written) == 40
    assert set(sendings) == {0}


def test_a_cluster_is_cancelled_during_a_tile_and_writes_nothing_after(cluster, tmp_path):
    class SlowTarget:
        def __setitem__(self, box, values):
            (tmp_path / "started").touch()
            deadline = time.monotonic() + 20
            while not (tmp_path / "cancelled").exists() and time.monotonic() < deadline:
                time.sleep(0.01)
            time.sleep(0.3)
            (tmp_path / "ended").touch()

    def cancel(boxes):
        assert not boxes
        if Path("started").exists():
            Path("cancelled").touch()
            raise scs.Cancelled

    with Client(cluster):
        with pytest.raises(scs.Cancelled):
            store_boxes(da.ones(1), [(slice(0, 1),)], SlowTarget(), cancel)
        assert Path("ended").exists()


@pytest.mark.parametrize("unshared", ["the input .*in", "the output's folder .*out"])
def test_workers_that_do_not_share_a_folder_are_refused(unshared, cluster):
    """In the worker's view, a folder of this process does not exist."""
    hidden = Path(unshared.rpartition("*")[2]).resolve()

    def blind():
        Path.seeing = Path.exists
        Path.exists = lambda path, **k: hidden not in path.parents and path.seeing(**k)

    for name in "in", "out":
        Path(name).mkdir()
    write_image("in/a.zarr", StoredImage(np.ones((8, 9), "u1"), "YX"))
    with Client(cluster) as client:
        worker = [min(client.nthreads())]
        result = scs.denoise(read_image("in/a.zarr").data, sigma=1, strength=0)
        client.run(blind, workers=worker)
        try:
            with pytest.raises(OSError, match=f"{worker[0]} cannot see {unshared}"):
                write_image("out/a.zarr", StoredImage(result, "YX"))
        finally:
            client.run(lambda: setattr(Path, "exists", Path.seeing), workers=worker)
    assert not list(Path("out").iterdir())


def test_a_late_worker_without_the_folder_writes_nothing():
    create_level(Path("level"), (8, 9), np.dtype("u1"), ["y", "x"])
    sent = pickle.dumps(open_level(Path("level")))
    shutil.rmtree("level")
    with pytest.raises(OSError, match="a disk that a worker does not share"):
        pickle.loads(sent)[:] = 1
    assert not list(Path().rglob("c"))


def test_the_client_checks_what_the_workers_say_is_written(cluster, monkeypatch):
    def lose_it(done, total):
        Path("a.zarr.partial/0/c/0/0").unlink(missing_ok=True)

    monkeypatch.setattr("napari_scs.io.writers.ome_zarr.work_on_boxes", lambda *_: None)
    with Client(cluster), pytest.raises(OSError, match="a disk that only a worker has"):
        write_image("a.zarr", StoredImage(da.ones((8, 9)), "YX"), progress=lose_it)
    assert not Path("a.zarr").exists()
