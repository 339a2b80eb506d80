"""A program that uses every public name, keyword and flag. It must keep working as it is."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

import napari_scs as scs
from napari_scs import io, layers
from napari_scs.cli import main

DATA = Path(__file__).parent / "data"
CONTEXT = str(DATA / "version-1-context.scsb")
CAMERA = scs.NoiseModel.from_camera(gain=2, offset=3, read_noise=4)
HOLE = np.zeros((64, 72), bool)
HOLE[20:23, 10:50] = True
ROLES = {"rgb": False, "channel_axis": None, "depth_axis": None}

pytestmark = pytest.mark.filterwarnings("ignore:FastICA did not", "ignore:Learning did not")


@pytest.fixture
def image(noisy):
    return noisy[:64, :72].copy()


@pytest.fixture
def stack(image):
    return np.stack([image, image[::-1] / 2, image[:, ::-1] / 3])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch, image, stack):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("in.tif", image)
    tifffile.imwrite("stack.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    tifffile.imwrite("rgb.tif", np.moveaxis(stack, 0, -1), photometric="rgb")
    tifffile.imwrite("mask.tif", np.uint8(HOLE))
    tifffile.imwrite("kept.tif", np.uint8(~HOLE))
    CAMERA.save("camera.json")


def run(line):
    assert main([*shlex.split(line), "--quiet"]) == 0


def test_the_functions(image):
    steps = []
    common = {**ROLES, "progress": lambda done, total: steps.append(done == total)}
    result = scs.denoise(
        image,
        method="scs",
        quality="fast",
        sigma=20,
        noise=None,
        basis=scs.load_basis("dct", patch_size=4),
        shrinkage="laplace",
        estimator="exact",
        normalise=True,
        strength=0.9,
        mask=HOLE,
        dtype="u1",
        **common,
    )
    assert (result.shape, result.dtype, steps[-1]) == (image.shape, np.uint8, True)
    filled = scs.inpaint(
        image, mask=HOLE, method="omp", quality="fast", basis="dct", grow=0, grain=True, **common
    )
    np.testing.assert_array_equal(filled != image, HOLE)
    image[40, 40] = 5000
    assert scs.find_impulses(image, **common)[40, 40]
    for method, basis in ("model", None), ("sparsest", "dct"):
        model = scs.estimate_noise(
            image, method=method, basis=basis, mask=image > 999, background=None, **common
        )
        assert 15 < model.sigma < 30

    def cancel(done, total):
        raise scs.Cancelled

    with pytest.raises(scs.Cancelled):
        scs.denoise(image, sigma=20, progress=cancel)


def test_learning_and_the_members_of_a_basis(clean):
    shown = []
    basis = scs.learn_basis(
        images=[clean],
        method="ica",
        noisy=False,
        sigma=None,
        noise=None,
        patch_size=4,
        n_atoms=9,
        mask=[None],
        region=clean > 20,
        rng=np.random.default_rng(1),
        n_patches=2000,
        iterations=5,
        quality="fast",
        start=None,
        sequential=False,
        tanh_scale=1.5,
        orthogonalise=False,
        sparsity=None,
        name="mine",
        **ROLES,
        progress=None,
        on_atoms=shown.append,
    )
    assert isinstance(basis, scs.Basis)
    assert (basis.name, basis.method, basis.patch_size, basis.n_atoms) == ("mine", "ica", 4, 9)
    assert basis.atoms.shape == basis.filters.shape == shown[0].shape == (9, 4, 4)
    assert len(basis.statistics) == len(basis.normalised_statistics) == 9
    assert (basis.cascade, basis.file, basis.info["images"]) == (None, None, 1)
    assert f"kurtosis {basis.kurtosis:.1f}, coherence {basis.coherence:.2f}" in basis.description
    basis.save(path="mine.scsb")
    assert scs.load_basis(path_or_name="mine.scsb").file.name == "mine.scsb"


def test_the_members_of_a_noise_model():
    model = scs.NoiseModel.load(path="camera.json")
    assert model == CAMERA == scs.NoiseModel(channels=CAMERA.channels)
    assert (model.gain, model.constant, model.variance(intensity=10)) == (2, 10, 30)
    assert scs.NoiseModel.white(sigma=3).sigma == model.white(3).channels[0].sigma == 3


def test_image_files(stack):
    image = io.StoredImage(
        data=stack,
        axes="CYX",
        spacing={"Y": 0.5, "X": 0.5},
        units={"Y": "micrometer", "X": "micrometer"},
        channel_names=("a", "b", "c"),
        origin={},
        record={},
        colour_profile=None,
    )
    io.write_image(path="a.zarr", image=image, overwrite=True, progress=None, record={"by": "me"})
    back = io.read_image(path="a.zarr", lazy=True)
    np.testing.assert_array_equal(back.data[:], stack)
    assert (back.axes, back.names, back.record) == ("CYX", ("a", "b", "c"), {"by": "me"})
    assert back.roles == {"rgb": False, "channel_axis": 0}
    assert image.standard_axes(colour_as_channel=True) == "CYX"
    assert len(image.in_tiles()[1]) == 3
    assert {".tif", ".tiff", ".btf", ".zarr", ".png", ".jpg", ".jpeg"} <= set(io.SUFFIXES)


def test_layers(image):
    viewer = ViewerModel()
    source = viewer.add_image(image, name="cells")
    marks = viewer.add_labels(np.uint8(2) * ~HOLE, name="marks")
    hole = viewer.add_labels(np.uint8(HOLE), name="hole")
    denoised = layers.denoise_layer(
        viewer=viewer,
        image_layer=source,
        mask_layer=hole,
        background_layer=marks,
        impulses=True,
        quality="fast",
        progress=None,
    )
    made = denoised.metadata["napari_scs"]
    assert {"version", "python", "noise", "noise_model", "file"} <= made.keys()
    assert made["function"] == "denoise_layer"
    assert (made["operation"], made["layers"]) == ("denoising", ["cells"])
    given = {"mask_layer": "hole", "background_layer": "marks", "impulses": True, "quality": "fast"}
    assert given.items() <= made["options"].items()

    filled = layers.inpaint_layer(
        viewer, source, mask_layer=marks, planes="all", label=2, invert=True, basis="dct"
    )
    np.testing.assert_array_equal(filled.data, scs.inpaint(image, HOLE, basis="dct"))
    made = filled.metadata["napari_scs"]
    np.testing.assert_array_equal(made["filled"], HOLE)
    assert (made["operation"], made["layers"]) == ("inpainting", ["cells", "marks"])
    given = {"planes": "all", "label": 2, "invert": True, "basis": "dct"}
    assert given.items() <= made["options"].items()

    layers.save_layer(layer=filled, path="filled.tif", overwrite=False, progress=None)
    saved = io.read_image("filled.tif")
    np.testing.assert_array_equal(saved.data, filled.data)
    assert (saved.record["operation"], saved.record["options"]["basis"]) == ("inpainting", "dct")
    basis = layers.learn_from_layers(
        image_layers=[source], region_layer=marks, method="pca", patch_size=3
    )
    assert basis.atoms.shape == (8, 3, 3)


SCS = {"sigma": 20, "basis": "dct"}
GUESSES = ("correlated", "mosaic", "stains", "outliers", "padding")
NO_GUESSES = " ".join(f"--no-{name}" for name in GUESSES)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--sigma 20 --quality fast --strength 2", {"sigma": 20, "quality": "fast", "strength": 2}),
        ("--noise camera.json --dtype int16", {"noise": CAMERA, "dtype": "i2"}),
        ("--camera 2 3 4 --scheduler synchronous", {"noise": CAMERA}),
        ("--sigma 20 --basis dct --method omp", SCS | {"method": "omp"}),
        (
            "--sigma 20 --basis dct --shrinkage laplace --estimator first_order --normalise",
            SCS | {"shrinkage": "laplace", "estimator": "first_order", "normalise": True},
        ),
        (
            "--sigma 20 --grain 0.5 --no-normalise --no-impulses --no-align --traceback",
            {"sigma": 20, "grain": 0.5, "normalise": False, "impulses": False, "align": False},
        ),
        (NO_GUESSES, dict.fromkeys(GUESSES, False)),
        ("--correlated --stains --outliers --padding --align", {"correlated": True}),
        ("--sigma 20 --mosaic", {"sigma": 20, "mosaic": True}),
        ("--sigma 20 --mask mask.tif", {"sigma": 20, "mask": HOLE}),
        ("--sigma 20 --mask kept.tif --invert-mask", {"sigma": 20, "mask": HOLE}),
    ],
)
def test_the_flags_of_denoise(flags, options, image):
    Path("out.tif").touch()
    run(f"denoise in.tif out.tif --overwrite {flags}")
    # Rounding depends on how many threads share a small image.
    np.testing.assert_allclose(tifffile.imread("out.tif"), scs.denoise(image, **options), atol=1e-3)


def test_the_flag_for_impulses(image):
    image[40, 40] = 5000
    tifffile.imwrite("in.tif", image)
    run("denoise in.tif out.tif --sigma 20 --impulses")
    expected = scs.denoise(image, sigma=20, mask=scs.find_impulses(image))
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.filterwarnings("ignore:The last axis was taken")
@pytest.mark.parametrize(
    ("name", "flags", "roles"),
    [
        ("stack.tif", "--depth-axis Z", {"depth_axis": 0}),
        ("stack.tif", "--channel-axis 0", {"channel_axis": 0}),
        ("stack.tif", "--axes CYX --strength 1,0,2", {"channel_axis": 0, "strength": (1, 0, 2)}),
        ("stack.tif", "--axes CYX", {"channel_axis": 0}),
        ("stack.tif", "--axes CYX --channel-axis none", {}),
        ("rgb.tif", "--rgb", {"rgb": True}),
        ("rgb.tif", "--no-rgb", {"rgb": False, "channel_axis": 2}),
    ],
)
def test_the_flags_for_axes(name, flags, roles):
    run(f"denoise {name} out.tif --quality fast {flags}")
    expected = scs.denoise(tifffile.imread(name), quality="fast", **roles)
    np.testing.assert_allclose(io.read_image("out.tif").data, expected, atol=1e-2)


def test_the_flags_of_inpaint(image):
    flags = "--invert-mask --method omp --quality fast --basis dct --grow 2 --grain"
    run(f"inpaint in.tif kept.tif out.tif {flags}")
    expected = scs.inpaint(
        image, HOLE, method="omp", quality="fast", basis="dct", grow=2, grain=True
    )
    np.testing.assert_array_equal(tifffile.imread("out.tif"), expected)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method pca --noisy", {"method": "pca", "noisy": True}),
        ("--method pca --sigma 9 --mask mask.tif", {"method": "pca", "sigma": 9, "mask": HOLE}),
        ("--method pca --camera 2 3 4", {"method": "pca", "noise": CAMERA}),
        (
            "--method ksvd --patch-size 4 --n-atoms 20 --n-patches 900 --iterations 2 --sparsity 3",
            {"method": "ksvd", "patch_size": 4, "n_atoms": 20, "n_patches": 900}
            | {"iterations": 2, "sparsity": 3},
        ),
        (
            "--method ica --patch-size 3 --tanh-scale 2 --sequential --no-orthogonalise --seed 5",
            {"method": "ica", "patch_size": 3, "tanh_scale": 2, "sequential": True}
            | {"orthogonalise": False, "rng": 5},
        ),
        (
            "--method ica --patch-size 3 --no-sequential --orthogonalise",
            {"method": "ica", "patch_size": 3, "sequential": False, "orthogonalise": True},
        ),
        ("--quality fast --iterations 1", {"quality": "fast", "iterations": 1}),
        (f"--start {shlex.quote(CONTEXT)} --iterations 1", {"start": CONTEXT, "iterations": 1}),
    ],
)
def test_the_flags_of_learn(flags, options, noisy):
    image = noisy if "mask" not in options else noisy[:64, :72]
    tifffile.imwrite("in.tif", image)
    run(f"learn in.tif --output mine.scsb {flags}")
    written, expected = scs.load_basis("mine.scsb"), scs.learn_basis(image, **options)
    np.testing.assert_array_equal(written.atoms, expected.atoms)
    assert (written.name, written.info) == ("mine", expected.info)


def test_the_flags_of_noise(image):
    run("noise in.tif --background kept.tif -o found.json")
    assert scs.NoiseModel.load("found.json") == scs.estimate_noise(image, background=~HOLE)


def test_the_guesses_of_noise(image):
    run(f"noise in.tif -o found.json {NO_GUESSES}")
    expected = scs.estimate_noise(image, **dict.fromkeys(GUESSES, False))
    assert scs.NoiseModel.load("found.json") == expected


def test_a_pair_of_depth_axes(image, rng):
    film = rng.normal(image[:32, :32], 9, (3, 4, 32, 32)).astype("f4")
    io.write_images("film.ome.tif", [io.StoredImage(film, "ZTYX")], imagej=False)
    run("denoise film.ome.tif out.tif --quality fast --sigma 9 --depth-axis tz --imagej")
    expected = scs.denoise(film, quality="fast", sigma=9, depth_axis=(1, 0))
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected.swapaxes(0, 1), atol=1e-2)


def test_the_error_map(image):
    run("denoise in.tif out.tif --quality fast --dtype uint8 --error error.tif")
    written, expected = (
        io.read_image("error.tif"),
        scs.estimate_error(image, quality="fast", progress=None),
    )
    np.testing.assert_allclose(written.data, expected, atol=0.05)
    assert scs.methods_text(written.record).startswith("The standard error of each")
    assert "context-fast.scsb" in written.record["weights"]


def test_a_settings_file(image):
    scs.save_settings(path="a.json", settings={"noise": CAMERA}, function="denoise", axes="YX")
    expected = scs.denoise(image, noise=CAMERA)
    np.testing.assert_array_equal(scs.denoise(image, **scs.load_settings(path="a.json")), expected)
    run("denoise in.tif out.tif --settings a.json")
    np.testing.assert_allclose(tifffile.imread("out.tif"), expected, atol=1e-3)
    assert "noise model was given" in scs.methods_text(record=io.read_image("out.tif").record)


def test_filled_pixels_and_subfolders(image):
    Path("raw/inner").mkdir(parents=True)
    marked = io.StoredImage(image, "YX", position_names=(), cell=None, filled=None)
    io.write_image("raw/inner/a.tif", marked.with_filled(mask=HOLE[::-1], grow=0), imagej=True)
    flags = "--subfolders --save-filled --no-grain --no-texture --no-saturated"
    run(f"inpaint raw mask.tif out --quality fast {flags}")
    np.testing.assert_array_equal(io.read_image("out/inner/a.tif").filled, HOLE | HOLE[::-1])
    run("learn raw --subfolders --method pca -o mine.scsb")
    assert scs.load_basis("mine.scsb").info["images"] == 1


def test_the_flag_of_demo():
    assert main(["demo", "--output", "demo.png"]) == 0
    assert io.read_image("demo.png").data.shape == (512, 1024)


def test_the_version_flag(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out[0].isdigit()
