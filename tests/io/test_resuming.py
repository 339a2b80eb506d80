"""Stopping, going on, and other schedulers."""

import os
import shutil
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

import napari_scs as scs
from napari_scs.io import StoredImage, read_image, read_images, write_image, write_images
from napari_scs.planning.denoising import plan_denoising
from napari_scs.settings.denoising import DenoiseSettings
from napari_scs.tiling.job import JobResult

pytestmark = pytest.mark.usefixtures("in_tmp_path")
PIXELS = np.arange(4 * 300 * 300, dtype="f4").reshape(4, 300, 300) % 997


def write(source, **options):
    result = scs.denoise(source, sigma=7, strength=0)
    write_image("o.zarr", StoredImage(result, "ZYX"), **options)


def stop_at_the_end(done, total):
    if done == total:
        raise scs.Cancelled


def stopped(source):
    with pytest.raises(scs.Cancelled), dask.config.set(scheduler="synchronous"):
        write(source, progress=stop_at_the_end)


def save_zarr(pixels):
    if Path("in.zarr").exists():
        # Only a plane that no first or last tile holds.
        zarr.open_array("in.zarr", mode="r+")[1] = pixels[1]
    else:
        zarr.create_array("in.zarr", data=pixels, chunks=(1, 300, 300))
    return read_image("in.zarr").data


def save_tiff(pixels):
    tifffile.imwrite("in.tif", pixels, photometric="minisblack")
    return read_image("in.tif", lazy=True).data


def save_for_a_delayed_read(pixels):
    np.save("in.npy", pixels)
    return da.from_delayed(dask.delayed(np.load)("in.npy"), pixels.shape, pixels.dtype)


@pytest.mark.parametrize(
    "saved",
    [
        save_zarr,
        lambda pixels: da.from_zarr(save_zarr(pixels)) * 1,
        lambda pixels: da.from_zarr(save_zarr(pixels).store.root),
        save_tiff,
        save_for_a_delayed_read,
        lambda pixels: da.from_array(pixels, (1, 300, 300)),
    ],
)
def test_one_changed_pixel_is_noticed_and_overwrite_starts_afresh(saved):
    stopped(saved(PIXELS))
    edited = PIXELS.copy()
    edited[1, 170, 170] += 500
    source = saved(edited)
    with pytest.raises(FileExistsError, match="another input, or one that has been changed"):
        write(source)
    write(source, overwrite=True)
    assert_array_equal(read_image("o.zarr").data, edited)


def test_overwrite_keeps_no_tile():
    stopped(save_zarr(PIXELS))
    zarr.open_array("o.zarr.partial/0", mode="r+")[1] = 5
    write(read_image("in.zarr").data, overwrite=True)
    assert_array_equal(read_image("o.zarr").data, PIXELS)


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: os.truncate(path, 0),
        lambda path: os.truncate(path, 100),
        lambda path: path.write_bytes(bytes(path.stat().st_size)),
    ],
)
def test_a_lost_chunk_is_made_again_and_the_rest_is_kept(damage):
    stopped(save_tiff(PIXELS))
    kept = Path("o.zarr.partial/0/c/2/0/0").stat()
    for plane in "01":
        damage(Path(f"o.zarr.partial/0/c/{plane}/0/0"))
    write(read_image("in.tif", lazy=True).data)
    assert_array_equal(read_image("o.zarr").data, PIXELS)
    assert Path("o.zarr/0/c/2/0/0").stat().st_ino == kept.st_ino


def test_a_chunk_lost_during_a_run_is_no_success():
    def lose_one(done, total):
        if done == total:
            Path("o.zarr.partial/0/c/1/0/0").unlink(missing_ok=True)

    image = StoredImage(PIXELS, "ZYX")
    with pytest.raises(OSError, match="was written, and is gone"):
        write_image("o.zarr", image, progress=lose_one)
    write_image("o.zarr", image)
    assert_array_equal(read_image("o.zarr").data, PIXELS)


def test_several_images_go_on_with_their_pyramids():
    images = [StoredImage(PIXELS.reshape(600, 600) + n, "YX") for n in range(2)]
    with pytest.raises(scs.Cancelled):
        write_images("o.zarr", images, progress=stop_at_the_end)
    shutil.rmtree("o.zarr.partial/1/1/c")
    with pytest.raises(FileExistsError, match="other images"):
        write_images("o.zarr", images[:1])
    write_images("o.zarr", images)
    assert_array_equal(read_images("o.zarr")[1].data, images[1].data)
    assert_array_equal(zarr.open("o.zarr/1/1")[:], zarr.open("o.zarr/0/1")[:] + 1)


def test_zarr_needs_no_hard_links(monkeypatch):
    monkeypatch.setattr(os, "link", mock.Mock(side_effect=PermissionError))
    write_image("o.zarr", StoredImage(PIXELS[:2], "PYX"))
    assert_array_equal(read_image("o.zarr", series=1).data, PIXELS[1])


def test_a_picture_of_a_compressed_tiff_on_processes():
    pixels = PIXELS[0].astype("u2")
    tifffile.imwrite("in.tif", pixels, compression="zlib", tile=(64, 64))
    data = da.from_array(read_image("in.tif", lazy=True).data, -1)
    with dask.config.set(scheduler="processes", num_workers=1):
        write_image("o.png", StoredImage(data, "YX"))
    assert_array_equal(read_image("o.png").data, pixels)


def test_a_run_goes_on_under_another_scheduler():
    source = save_tiff(PIXELS)
    stopped(source)
    kept = Path("o.zarr.partial/0/c/2/0/0").stat()
    plan = plan_denoising(source, DenoiseSettings(sigma=7, strength=0))
    write_image("o.zarr", StoredImage(JobResult(plan.job), "ZYX"), record=plan.provenance.record())
    assert Path("o.zarr/0/c/2/0/0").stat().st_ino == kept.st_ino


def test_a_file_that_the_disk_has_no_room_for_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(OSError, match=r"o\.tif: it needs 1,440,000 bytes, and the disk has 1,000"):
        write_image("o.tif", StoredImage(PIXELS, "ZYX"))
    assert not list(Path().iterdir())
