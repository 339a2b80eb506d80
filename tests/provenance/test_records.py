import hashlib
import json
import pickle
import re
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import napari_scs as scs
from napari_scs import layers
from napari_scs.cli import main
from napari_scs.io import StoredImage, read_image, write_image

HOLE = np.zeros((64, 64), bool)
HOLE[20:23, 10:50] = True
PCA = Path(__file__).parents[1] / "data" / "version-1-pca.scsb"


@pytest.fixture
def image(noisy, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return noisy[:64, :64].copy()


def record_of_layer(layer):
    layers.save_layer(layer, "layer.tif", overwrite=True)
    return read_image("layer.tif").record


def record_of_array(array):
    write_image("array.tif", StoredImage(array, "YX"), overwrite=True)
    return read_image("array.tif").record


def replayed(viewer, result):
    names = {"viewer": viewer}
    exec(result.metadata["napari_scs"]["python"], names)
    return names["result"]


def test_every_door_records_one_call_alike(image):
    viewer, options = ViewerModel(), {"sigma": 20.0, "basis": PCA, "dtype": "i2"}
    records = [
        record_of_layer(layers.denoise_layer(viewer, viewer.add_image(data), **options))
        for data in (image, da.from_array(image))
    ]
    records.append(record_of_array(scs.denoise(da.from_array(image), **options)))
    tifffile.imwrite("in.tif", image)
    flags = ["--sigma", "20", "--basis", str(PCA), "--dtype", "i2"]
    assert main(["denoise", "in.tif", "out.tif", *flags]) == 0
    assert records == [read_image("out.tif").record] * 3
    assert {"method": "scs", "dtype": "int16", "sigma": 20}.items() <= records[0]["options"].items()


def test_a_mask_layer_is_recorded_alike_in_memory_and_lazily(image):
    viewer = ViewerModel()
    marks = viewer.add_labels(np.uint8(HOLE))

    def record(data):
        result = layers.inpaint_layer(viewer, viewer.add_image(data), marks, label=1, grow=1)
        return record_of_layer(result)

    first = record(image)
    assert record(da.from_array(image)) == first
    assert (first["options"]["label"], first["options"]["grow"]) == (1, 1)
    marks.data[5, 5] = 1
    assert record(image)["options"]["mask"] != first["options"]["mask"]


def test_a_recorded_call_can_be_repeated_from_its_options(image):
    result = scs.denoise(da.from_array(image), sigma=20, basis="dct", shrinkage="laplace")
    again = scs.denoise(image, **record_of_array(result)["options"])
    np.testing.assert_allclose(again, result, atol=1e-3)


def test_only_the_unchanged_lazy_result_has_the_record(image):
    result = scs.denoise(da.from_array(image), sigma=20)
    assert record_of_array(pickle.loads(pickle.dumps(result)))["operation"] == "denoising"
    assert not record_of_array(result + 1)
    assert not record_of_array(result[1:])
    result[0, 0] = 0
    assert not record_of_array(result)


@pytest.mark.parametrize(
    ("options", "spelled"),
    [
        (lambda image: {"mask": HOLE}, "mask=given.mask"),
        (lambda image: {"mask": da.from_array(HOLE), "impulses": True}, "impulses=True"),
        (lambda image: {"sigma": np.array([20.0]), "dtype": np.int16}, "sigma=[20.0]"),
        (lambda image: {"sigma": 20, "grain": 0.5, "padding": False}, "padding=False"),
        (lambda image: {"correlated": False, "strength": [0.5]}, "correlated=False"),
        (lambda image: {"noise": scs.estimate_noise(image[::-1] * 0.7)}, "noise="),
        (lambda image: {"noise": scs.NoiseModel.from_camera(2.1, 9, 0.3)}, "(2.1, 9.0, 0.3)"),
        (lambda image: {"basis": scs.load_basis("dct", patch_size=4)}, "('dct', patch_size=4)"),
        (lambda image: {"basis": scs.load_basis(PCA)}, PCA.name),
        (lambda image: {"basis": scs.learn_basis(image, method="pca", name="ica")}, "given.basis"),
        (lambda image: {"basis": replace(scs.load_basis(PCA), file=Path("gone"))}, "given.basis"),
    ],
)
def test_recorded_python_gives_the_same_pixels(options, spelled, image):
    viewer = ViewerModel()
    source = viewer.add_image(image, name="cells")
    viewer.add_image(image, name="cells denoised")
    result = layers.denoise_layer(viewer, source, **options(image))
    assert spelled in json.loads(json.dumps(result.metadata["napari_scs"]))["python"]
    np.testing.assert_array_equal(replayed(viewer, result).data, result.data)


def test_recorded_python_is_not_misled_by_later_changes(image):
    viewer, mask = ViewerModel(), HOLE.copy()
    source = viewer.add_image(np.stack([image] * 3))
    viewer.dims.set_point(0, 2)
    results = [
        layers.inpaint_layer(viewer, source, viewer.add_labels(np.uint8(HOLE)), planes="current"),
        layers.denoise_layer(viewer, source, mask=mask, sigma=20),
    ]
    viewer.dims.set_point(0, 0)
    mask[:] = False
    for result in results:
        np.testing.assert_array_equal(replayed(viewer, result).data, result.data)


def digest_of(name):
    [path] = Path(scs.__file__).parent.rglob(name)
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def test_the_record_names_the_weights_that_ran(image):
    def weights(function, **options):
        return record_of_array(function(da.from_array(image), **options))["weights"]

    estimated = weights(scs.denoise)
    assert {"context-balanced.scsb", "grey.npz"} <= estimated.keys()
    assert estimated == {name: digest_of(name) for name in estimated} == weights(scs.denoise)
    assert [*weights(scs.denoise, sigma=20, quality="fast")] == ["context-fast.scsb"]
    assert [*weights(scs.denoise, sigma=20, method="omp")] == ["ksvd.scsb"]
    assert weights(scs.denoise, sigma=20, basis="dct") == {}
    assert [*weights(scs.inpaint, mask=HOLE)] == ["context-inpaint.scsb"]


def test_the_methods_text_has_every_round_and_setting(image):
    tifffile.imwrite("a.tif", image)
    tifffile.imwrite("mask.tif", np.uint8(HOLE))
    assert main(["inpaint", "a.tif", "mask.tif", "b.tif", "--grow=1", "--texture"]) == 0
    flags = "--quality fast --strength 0.8 --grain 0.25 --no-correlated --no-padding"
    assert main(["denoise", "b.tif", "c.tif", *flags.split()]) == 0
    name = f"napari-scs {version('napari-scs')}"
    assert scs.methods_text(read_image("c.tif").record) == (
        f"Masked pixels were filled in with {name} (iterated shrinkage, balanced quality, grow=1). "
        "Wide holes were given texture copied from elsewhere in the image. "
        f"Images were denoised with {name} (context shrinkage, fast quality, strength 0.8, "
        "padding=False). The noise was estimated from the image. Of what was removed, 25% was put "
        "back. The noise was taken to be independent from pixel to pixel."
    )
    assert scs.methods_text(read_image("a.tif").record) == ""


def test_the_methods_text_of_channels_from_the_first_release():
    options = {"method": "scs", "quality": "best", "sigma": [2, 3], "basis": "dct", "depth_axis": 0}
    record = {"version": "0.1.0", "operation": "denoising", "options": options}
    text = (
        "Images were denoised with napari-scs 0.1.0 (sparse code shrinkage, best quality, basis "
        '"dct", strength 1). The noise was taken as white and Gaussian, of standard deviation '
        "2 / 3 by channel. Neighbouring planes along the stack were used together."
    )
    assert scs.methods_text(record) == text
    mixed = f"Channel 1: {text} Channel 2: Left as it was."
    assert scs.methods_text({"channels": [record, {}]}) == mixed


def test_the_citation_has_this_version():
    text = (Path(__file__).parents[2] / "CITATION.cff").read_text()
    assert re.search("^version: (.*)", text, re.MULTILINE)[1] == version("napari-scs")
