import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import zarr
from helpers import counting
from skimage import data

import napari_scs as scs
from napari_scs.planning.denoising import plan_denoising
from napari_scs.settings.denoising import DenoiseSettings


@pytest.fixture(scope="module")
def large():
    return (
        np.random.default_rng(0)
        .normal(np.tile(data.camera(), (2, 3))[:700, :1150], 25)
        .astype("f4")
    )


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"quality": "fast"}, 1e-4),
        ({}, 1e-4),
        ({"quality": "best"}, 1e-4),
        ({"method": "scs"}, 1e-4),
        ({"method": "omp"}, 1e-4),
        ({"method": "gsm"}, 5e-3),
    ],
)
def test_tiles_give_the_untiled_result(options, tolerance, large):
    job = plan_denoising(large, DenoiseSettings(**options)).job
    everything = (slice(0, 700), slice(0, 1150))
    untiled = np.empty_like(large)
    job.operation(large, everything, everything, untiled)
    lazy = scs.denoise(da.from_array(large, (100, 170)), **options)
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), untiled, atol=tolerance * np.ptp(large), rtol=0)
    box = slice(301, 334), slice(555, 630)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(job)).compute(box),
        untiled[box],
        atol=tolerance * np.ptp(large),
        rtol=0,
    )


def test_a_halo_deeper_than_the_chunks(rng):
    stack = rng.normal(size=(37, 64, 64)).astype("f4")
    job, untiled = (
        plan_denoising(stack, DenoiseSettings(sigma=1, depth_axis=0)).job,
        np.empty_like(stack),
    )
    everything = tuple(slice(0, length) for length in stack.shape)
    job.operation(stack, everything, everything, untiled)
    lazy = scs.denoise(da.from_array(stack, (1, 17, 64)), sigma=1, depth_axis=0)
    np.testing.assert_allclose(lazy.compute(), untiled, atol=5e-4)


def test_zarr_gives_a_lazy_result(noisy):
    lazy = scs.denoise(zarr.array(noisy, chunks=(64, 64)))
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), scs.denoise(noisy), atol=1e-2)


def test_building_reads_a_sample_and_a_region_reads_its_neighbours():
    source, reads = counting((16384, 16384), 256)
    result = scs.denoise(source, quality="fast")
    assert len(reads) <= 10
    reads.clear()
    assert result[5200:5300, 5200:5300].compute().std() < 2
    assert {index for read in reads for index in read} <= {19, 20, 21, 22}


def test_inpainting_reads_nothing_to_start_and_passes_other_tiles_through():
    source, reads = counting((4096, 4096), 512)
    mask = np.zeros(source.shape, bool)
    mask[100:110, 100:110] = True
    result = scs.inpaint(source, mask)
    assert not reads
    np.testing.assert_array_equal(result[2048:2560, :512], source[2048:2560, :512])


def test_memory_stays_flat_as_a_stack_grows():
    def peak(planes):
        result = scs.denoise(
            counting((planes, 256, 256), (1, 256, 256))[0], sigma=10, quality="fast"
        )
        tracemalloc.start()
        result.mean().compute(scheduler="synchronous")
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(200) < peak(20) + 20 * 256 * 256 * 4


def test_progress_counts_up_and_can_cancel(large):
    steps = []
    scs.denoise(large, quality="fast", progress=lambda done, total: steps.append(done / total))
    assert steps == sorted(steps)
    assert steps[-1] == 1

    def stop(done, total):
        if done:
            raise scs.Cancelled

    with pytest.raises(scs.Cancelled):
        scs.denoise(large, quality="fast", progress=stop)
