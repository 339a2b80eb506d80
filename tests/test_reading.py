import imageio.v3 as iio
import numpy as np
import pytest
import tifffile

from napari_scs.io import read_image


@pytest.mark.parametrize("eager_bytes", [0, 1 << 28])
def test_tiffs_as_other_programs_write_them(eager_bytes, tmp_path, rng, monkeypatch):
    monkeypatch.setattr("napari_scs.io.tiff._EAGER_BYTES", eager_bytes)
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
