import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr

from napari_scs.cli import main
from napari_scs.io import read_image


@pytest.mark.parametrize("eager_bytes", [0, 1 << 28])
def test_tiffs_as_other_programs_write_them(eager_bytes, tmp_path, rng, monkeypatch):
    monkeypatch.setattr("napari_scs.io.reading._EAGER_BYTES", eager_bytes)
    stack, path = rng.integers(0, 255, (4, 2, 20, 30), np.uint8), tmp_path / "a.tif"
    tifffile.imwrite(
        path,
        stack,
        imagej=True,
        resolution=(4, 4),
        metadata={"axes": "ZCYX", "unit": "micron", "spacing": 3},
    )
    image = read_image(path)
    assert (image.axes, image.spacing, image.units["Z"]) == (
        "ZCYX",
        {"X": 0.25, "Y": 0.25, "Z": 3},
        "micrometer",
    )
    np.testing.assert_array_equal(image.data[...], stack)
    tifffile.imwrite(
        path, stack[:3, 0], photometric="rgb", planarconfig="separate", compression="lzw"
    )
    np.testing.assert_array_equal(read_image(path).data, np.moveaxis(stack[:3, 0], 0, -1))
    palette = rng.integers(0, 256, (3, 256)).astype(np.uint16)
    tifffile.imwrite(path, stack[0, 0], colormap=palette << 8)
    np.testing.assert_array_equal(read_image(path).data, palette.T[stack[0, 0]])


@pytest.mark.parametrize("suffix", [".tif", ".png", ".jpg"])
def test_a_truncated_image_is_named(suffix, photo, tmp_path):
    path = tmp_path / f"cut{suffix}"
    iio.imwrite(path, photo)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ValueError, match=f"cut{suffix}"):
        read_image(path)


def write_version_0_4(path, pixels, **multiscale):
    group = zarr.create_group(path, zarr_format=2)
    group.create_array("full", data=pixels, chunk_key_encoding={"name": "v2", "separator": "/"})
    axes = [{"name": "c", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"]
    steps = [{"type": "scale", "scale": [1, 20, 30]}]
    datasets = [{"path": "full", "coordinateTransformations": steps}]
    group.attrs["multiscales"] = [
        {"version": "0.4", "axes": axes, "datasets": datasets} | multiscale
    ]
    group.attrs["omero"] = {"channels": [{"label": "DAPI"}, {"label": "GFP"}]}


def test_ome_zarr_0_4_with_a_transform_over_all_levels(tmp_path, rng):
    pixels = rng.integers(0, 999, (2, 9, 8)).astype(">u2")
    steps = [
        {"type": "scale", "scale": [1, 2, 2]},
        {"type": "translation", "translation": [0, 5, 7]},
    ]
    write_version_0_4(tmp_path / "é a.zarr", pixels, coordinateTransformations=steps)
    image = read_image(tmp_path / "é a.zarr")
    np.testing.assert_array_equal(image.data, pixels)
    assert (image.axes, image.channel_names) == ("CYX", ("DAPI", "GFP"))
    assert (image.spacing, image.origin["X"]) == ({"Y": 40, "X": 60}, 7)


def test_a_damaged_chunk_is_reported_by_the_command(tmp_path, rng, capsys):
    write_version_0_4(tmp_path / "a.zarr", rng.integers(0, 999, (2, 90, 80)))
    chunk = tmp_path / "a.zarr/full/0/0/0"
    chunk.write_bytes(chunk.read_bytes()[:40])
    assert main(["denoise", str(tmp_path / "a.zarr"), str(tmp_path / "b.tif")]) == 1
    assert "a.zarr" in capsys.readouterr().err


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_a_header_that_claims_a_huge_array(compression, tmp_path):
    tifffile.imwrite(
        tmp_path / "a.tif", np.ones((9, 9), "u2"), compression=compression, metadata=None
    )
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(2_000_000, dtype="I")
    with pytest.raises(ValueError, match=r"a\.tif: its header claims"):
        read_image(tmp_path / "a.tif")
