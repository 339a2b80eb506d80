import json
import zipfile
from pathlib import Path

import dask.array as da
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from ome_zarr_models.v05.image import Image as OmeImage

import napari_scs as scs
from napari_scs.io import StoredImage, read_image, write_image

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("name", ["ica", "context-depth", "context-inpaint", "dct"])
def test_a_basis_survives_saving(name, tmp_path):
    first, second = tmp_path / "é one.scsb", tmp_path / "two.scsb"
    scs.load_basis(name).save(first)
    scs.load_basis(first).save(second)
    assert first.read_bytes() == second.read_bytes()
    np.testing.assert_array_equal(scs.load_basis(second).atoms, scs.load_basis(name).atoms)


def test_version_1_files_still_open(noisy):
    for name in ("version-1-pca.scsb", "version-1-context.scsb"):
        assert scs.denoise(noisy, basis=DATA / name, sigma=20).std() < noisy.std()
    model = scs.NoiseModel.load(DATA / "version-1-noise.json")
    assert model == scs.NoiseModel.from_camera(2, 100, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade napari-scs"),
        ({"n_atoms": 10**9}, "n_atoms is 1000000000"),
        ({"n_atoms": 4096}, "does not have the shape"),
    ],
)
def test_a_basis_with_a_wrong_header_is_refused(change, message, tmp_path):
    with (
        zipfile.ZipFile(DATA / "version-1-pca.scsb") as old,
        zipfile.ZipFile(tmp_path / "bad.scsb", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name,
                json.dumps(json.loads(old.read(name)) | change)
                if name == "basis.json"
                else old.read(name),
            )
    with pytest.raises(ValueError, match=f"bad.scsb.*{message}"):
        scs.load_basis(tmp_path / "bad.scsb")


@pytest.mark.parametrize(
    ("name", "load"),
    [("version-1-pca.scsb", scs.load_basis), ("version-1-noise.json", scs.NoiseModel.load)],
)
@settings(max_examples=200)
@given(data=st.data())
def test_damage_gives_a_valid_object_or_names_the_file(name, load, data, tmp_path_factory):
    content = bytearray((DATA / name).read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content) - 1))
        content[at : at + 1] = data.draw(
            st.binary(min_size=1, max_size=1) | st.sampled_from([b"-", b"e999", b"[]"])
        )
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(content[: data.draw(st.none() | st.integers(0, len(content)))])
    try:
        outcome = str(load(path))
    except ValueError as error:
        outcome = str(error)
    assert name in outcome or "Basis" in outcome or "sigma" in outcome or outcome == "no noise"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_noise_model_survives_saving_and_an_editor(encoding, photo, tmp_path):
    model, path = scs.estimate_noise(photo), tmp_path / "noise.json"
    model.save(path)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert scs.NoiseModel.load(path) == model


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".TIF", ".zarr"])
def test_calibration_and_names_reach_the_output(suffix, lazy, tmp_path, rng):
    pixels = rng.integers(0, 60_000, (2, 3, 1100, 70), np.uint16)
    names = ('GFP <&> "x"', "µ-tubulin")
    units = dict.fromkeys("ZYX", "micrometer")
    image = StoredImage(
        da.from_array(pixels, 300) if lazy else pixels,
        "CZYX",
        {"Z": 2.0, "Y": 0.25, "X": 0.25},
        units,
        names,
    )
    write_image(tmp_path / f"é x{suffix}", image)
    back = read_image(tmp_path / f"é x{suffix}")
    np.testing.assert_array_equal(back.data[...], pixels)
    assert (back.axes, back.spacing, back.units, back.channel_names) == (
        "CZYX",
        image.spacing,
        units,
        names,
    )
    if suffix == ".zarr":
        group = zarr.open_group(tmp_path / "é x.zarr", mode="r")
        assert len(OmeImage.from_zarr(group).ome_attributes.multiscales[0].datasets) == 3
        np.testing.assert_allclose(
            group["1"][:], pixels.reshape(2, 3, 550, 2, 35, 2).mean((3, 5)), atol=0.5
        )


@pytest.mark.parametrize("suffix", [".tif", ".zarr", ".png"])
def test_deep_colour_survives(suffix, tmp_path, rng):
    pixels = rng.integers(0, 60_000, (40, 50, 3), np.uint16)
    write_image(tmp_path / f"a{suffix}", StoredImage(pixels, "YXS"))
    back = read_image(tmp_path / f"a{suffix}")
    assert back.axes == "YXS"
    np.testing.assert_array_equal(back.data, pixels)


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


@pytest.mark.parametrize("suffix", [".tif", ".zarr"])
def test_a_failed_write_leaves_the_old_output_alone(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    write_image(path, StoredImage(np.ones((9, 9), "u1"), "YX"))
    with pytest.raises(FileExistsError, match="exists already"):
        write_image(path, StoredImage(np.zeros((9, 9), "u1"), "YX"))

    def full_disk(done, total):
        raise OSError("No space left on device")

    with pytest.raises(OSError, match="No space"):
        write_image(
            path, StoredImage(np.zeros((9, 9), "u1"), "YX"), overwrite=True, progress=full_disk
        )
    assert list(tmp_path.iterdir()) == [path]
    assert read_image(path).data[...].all()
