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


def test_a_cluster_survives_losing_a_worker():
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
