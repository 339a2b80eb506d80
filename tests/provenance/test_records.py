import json
import pickle
from dataclasses import replace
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
