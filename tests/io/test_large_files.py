"""Large is not damaged, and nothing is read more often than it must be."""

import logging
import struct
from collections import Counter
from io import BytesIO
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from helpers import copy_by_command
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_scs as scs
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_image, write_image
from napari_scs.io.raw_array import RawArray
from napari_scs.io.readers.folder_store import FolderStore
from napari_scs.io.readers.tiff_array import TiffArray
from napari_scs.tiling.axes import box_shape
from napari_scs.tiling.sources import read

pytestmark = pytest.mark.usefixtures("in_tmp_path")


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_photo_over_pillows_limit(name, monkeypatch):
    Image.new("L", (64, 48), 90).save(name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert_array_equal(read_image(name).data, np.full((48, 64), 90))
    assert Image.MAX_IMAGE_PIXELS == 100


def test_a_photo_over_our_limit_is_told_the_way_round():
    Image.new("L", (64, 48)).save(content := BytesIO(), "JPEG")
    sizes = struct.pack(">HH", 48, 64), struct.pack(">HH", 40_000, 30_000)
    Path("a.jpg").write_bytes(content.getvalue().replace(*sizes, 1))
    with pytest.raises(ValueError, match=r"30000 x 40000 .* up to 1,073,741,824: save it as a til"):
        read_image("a.jpg")


def test_only_a_small_part_of_a_file_is_mapped_at_a_time(monkeypatch, rng):
    pixels, sizes, memmap = rng.integers(0, 999, (9, 50, 70)).astype(">u2"), [], np.memmap
    tifffile.imwrite("a.tif", pixels, byteorder=">")
    monkeypatch.setattr("napari_scs.io.raw_array._MOST_MAPPED_BYTES", 1000)
    monkeypatch.setattr(np, "memmap", lambda *given: sizes.append(given[-1]) or memmap(*given))
    assert_array_equal(read_image("a.tif", lazy=True).data[1:8, 3:, 5:9], pixels[1:8, 3:, 5:9])
    assert 0 < max(sizes) <= 1000


def test_tifffiles_log_is_quiet_only_while_we_read(caplog):
    tifffile.imwrite("a.tif", np.ones((8, 9), "u1"), extratags=[(42113, "s", 0, "no number")])
    with caplog.at_level(logging.WARNING, "tifffile"):
        assert read_image("a.tif").data.all()
        assert not caplog.records
        tifffile.imread("a.tif")
        assert caplog.records


def test_a_zarr_that_is_gone_is_not_read_as_zeros():
    write_image("a.zarr", StoredImage(np.ones((8, 9), "u1"), "YX"))
    image = read_image("a.zarr")
    Path("a.zarr").rename("b.zarr")
    with pytest.raises(OSError, match="is gone, or is on a disk that a worker does not share"):
        image.data[:]


def test_no_chunk_of_the_input_or_the_finest_level_is_read_twice(monkeypatch, rng):
    pixels, reads, get = rng.integers(0, 999, (1101, 1300), "u2"), Counter(), FolderStore.get
    zarr.create_array("in.zarr", data=pixels, chunks=(256, 256))

    async def counted(self, key, *rest, **named):
        content = await get(self, key, *rest, **named)
        reads[self.root.name] += key.startswith("c/") and content is not None
        return content

    monkeypatch.setattr(FolderStore, "get", counted)
    assert main(["denoise", "in.zarr", "o.zarr", "--sigma=5", "--quality=fast"]) == 0
    assert (reads["in.zarr"], reads["0"]) == (5 * 6, 0)
    fine, coarse = (zarr.open_array(f"o.zarr/{level}")[:] for level in "01")
    means = np.pad(fine, [(0, 1), (0, 0)], "edge").reshape(551, 2, 650, 2).mean((1, 3))
    assert_allclose(coarse, means, rtol=1e-5)


@pytest.mark.parametrize("side", [512, 1024, 2048])
def test_a_pyramid_is_the_same_whichever_levels_come_from_memory(side, rng):
    pixels = rng.integers(0, 999, (3, 4203)).astype("f4")
    write_image("o.zarr", StoredImage(da.from_array(pixels, side), "YX"))
    levels = dict(zarr.open_group("o.zarr").arrays())
    assert len(levels) > 3
    for level in range(len(levels)):
        assert_array_equal(levels[str(level)], pixels)
        even = np.pad(pixels, [(0, length % 2) for length in pixels.shape], "edge")
        pixels = even.reshape(len(even) // 2, 2, -1, 2).mean((1, 3))


def test_no_strip_of_a_wide_compressed_tiff_is_decoded_twice(monkeypatch, rng):
    pixels, rows, decoded = rng.integers(0, 9, (600, 4200), "u2"), [], TiffArray._decoded
    tifffile.imwrite("in.tif", pixels, compression="zlib", rowsperstrip=8)
    monkeypatch.setattr("napari_scs.io.reading._EAGER_BYTES", 0)
    monkeypatch.setattr(
        TiffArray, "_decoded", lambda *given: rows.append(given[2][2]) or decoded(*given)
    )
    assert copy_by_command("in.tif", "o.tif") == 0
    assert sum(part.stop - part.start for part in rows) == 600
    assert_array_equal(tifffile.imread("o.tif"), pixels)


@pytest.mark.parametrize("shape", [(1100, 4200), (2, 600, 3100, 3)])
def test_tiles_of_an_uncompressed_file_share_what_was_read_ahead(shape, monkeypatch, rng):
    pixels, boxes, read_box = rng.integers(0, 999, shape, "u2"), [], RawArray.read_box
    tifffile.imwrite("in.tif", pixels)
    monkeypatch.setattr("napari_scs.io.reading._EAGER_BYTES", 0)
    monkeypatch.setattr(
        RawArray, "read_box", lambda *given: boxes.append(given[1]) or read_box(*given)
    )
    assert main(["denoise", "in.tif", "o.tif", "--sigma=300", "--quality=fast"]) == 0
    written = tifffile.imread("o.tif").reshape(shape)
    expected = scs.denoise(pixels, sigma=300, quality="fast", dtype=written.dtype)
    assert_allclose(written, expected, atol=0.05)
    wide = [str(box) for box in boxes if max(box_shape(box)) > 2048]
    assert len(wide) == len(set(wide)) > 0


def test_a_read_of_a_long_stack_touches_only_its_own_tasks(monkeypatch):
    frames = [dask.delayed(np.full)((4, 5), index) for index in range(300)]
    stack = da.stack([da.from_delayed(frame, (4, 5), int) for frame in frames])
    sizes, get = [], dask.local.get_sync
    monkeypatch.setattr(da.Array, "__getitem__", None)
    monkeypatch.setattr(
        dask.local,
        "get_sync",
        lambda tasks, *a, **k: sizes.append(len(tasks)) or get(tasks, *a, **k),
    )
    block = read(stack, (slice(200, 202), slice(1, 3), slice(0, 5)))
    assert_array_equal(block, np.broadcast_to([[[200]], [[201]]], (2, 2, 5)))
    assert 0 < sum(sizes) <= 2 * 3


def test_the_size_of_a_large_output_is_told(monkeypatch, capsys):
    tifffile.imwrite("in.tif", np.ones((100, 300), "u2"))
    monkeypatch.setattr("napari_scs.batch.files.LARGE_BYTES", 100_000)
    assert copy_by_command("in.tif", "o.zarr") == 0
    assert "o.zarr will hold 160kB of float32 pixels" in capsys.readouterr().out
    assert copy_by_command("in.tif", "o.tif", "--dtype=uint16") == 0
    assert "will hold" not in capsys.readouterr().out
