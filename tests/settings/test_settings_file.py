import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_scs as scs
from napari_scs.settings.denoising import DenoiseSettings

pytestmark = pytest.mark.usefixtures("in_tmp_path")
DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "version-1-settings.json"
KEYWORDS = {
    "quality": "fast",
    "basis": DATA.resolve() / "version-1-pca.scsb",
    "channel_axis": 1,
    "depth_axis": 0,
    "sigma": (20.0, 5.0),
    "strength": (0.8, 1.0),
    "grain": 0.25,
    "dtype": "uint16",
    "correlated": False,
    "outliers": False,
}


def test_version_1_opens_whole():
    assert scs.load_settings(STORED) == KEYWORDS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again(encoding):
    shutil.copy(DATA / "version-1-pca.scsb", ".")
    Path("a.json").write_text(STORED.read_text(), encoding, newline="\r\n")
    assert scs.load_settings("a.json") == KEYWORDS | {"basis": Path("version-1-pca.scsb").resolve()}


def test_only_what_differs_from_the_default_is_saved():
    scs.save_settings("a.json", DenoiseSettings(strength=np.float32(2), dtype=np.int16))
    assert scs.load_settings("a.json") == {"strength": 2, "dtype": "int16"}
    scs.save_settings("a.json", {"grow": 2, "basis": scs.load_basis("ica")}, function="inpaint")
    assert scs.load_settings("a.json") == {"grow": 2, "basis": "ica"}


def test_a_noise_model_is_copied_into_the_file():
    model = scs.NoiseModel.load(shutil.copy(DATA / "version-3-noise.json", "noise.json"))
    scs.save_settings("a.json", {"noise": "noise.json"})
    Path("noise.json").unlink()
    assert scs.load_settings("a.json") == {"noise": model}


def test_a_folder_of_settings_and_bases_can_be_moved():
    Path("lab/bases").mkdir(parents=True)
    basis = scs.load_basis(shutil.copy(DATA / "version-1-pca.scsb", "lab/bases/細é.scsb"))
    scs.save_settings("lab/a.json", {"basis": basis})
    Path("lab").rename("moved")
    assert scs.load_settings("moved/a.json")["basis"].samefile("moved/bases/細é.scsb")


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (lambda: {"mask": np.ones((4, 4))}, "cannot hold mask"),
        (lambda: {"basis": scs.load_basis("dct", patch_size=4)}, "has no file"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        scs.save_settings("a.json", keywords())
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "format version 2 and this release reads up to 1"),
        ({"format": "napari-scs noise model"}, "not a napari-scs settings file"),
        ({"options": {"strenght": 2}}, "denoise has no option strenght"),
        ({"options": {"align": "false"}}, "align must be true or false, not 'false'"),
        ({"options": {"align": None}}, "align must be true or false"),
        ({"options": {"sigma": "1,5"}}, "sigma must be a number, not '1,5'"),
        ({"options": {"depth_axis": 4}}, "depth_axis must be from -4 to 3"),
        ({"options": {"basis": "gone.scsb"}}, "there is no basis file"),
    ],
)
def test_a_bad_file_names_its_cause(change, cause):
    Path("a.json").write_text(json.dumps(json.loads(STORED.read_text()) | change))
    with pytest.raises(ValueError, match=f"Cannot read the settings a.json: .*{cause}"):
        scs.load_settings("a.json")
