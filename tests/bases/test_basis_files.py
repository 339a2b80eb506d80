import json
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_scs as scs

DATA = Path(__file__).parents[1] / "data"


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


def test_version_2_files_still_open(noisy):
    basis = scs.load_basis(DATA / "version-2-context.scsb")
    assert (basis.cascade.mapped, basis.mapped_cascade.mapped) == (False, True)
    model = scs.NoiseModel.load(DATA / "version-2-noise.json")
    (stain,) = model.channels[0].stains
    assert (stain.colour, stain.noise.gain, stain.noise.drift) == ((0, 1, 0), 2, 0.5)
    green = noisy[..., None] * (0, 1, 0)
    assert scs.denoise(green, basis=basis, noise=model).std() < green.std()


def test_version_3_files_still_open(photo):
    basis = scs.load_basis(DATA / "version-3-context.scsb")
    assert [layout.own_chromas for layout in basis.cascade.layouts] == [True, False]
    assert scs.denoise(photo, basis=basis, sigma=20).std() < photo.std()


def test_version_4_files_still_open(noisy):
    basis = scs.load_basis(DATA / "version-4-context.scsb")
    assert [layout.pooled for layout in basis.cascade.layouts] == [2, 0]
    assert scs.denoise(noisy, basis=basis, sigma=20).std() < noisy.std()


def test_chromas_cannot_join_a_cascade_late(tmp_path):
    basis = scs.load_basis(DATA / "version-3-context.scsb")
    late = replace(basis.cascade, layouts=basis.cascade.layouts[::-1])
    replace(basis, cascade=late).save(tmp_path / "late.scsb")
    with pytest.raises(ValueError, match="weights for chromas do not fit"):
        scs.load_basis(tmp_path / "late.scsb")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 5}, "upgrade napari-scs"),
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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_noise_model_survives_saving_and_an_editor(encoding, photo, tmp_path):
    model, path = scs.estimate_noise(photo), tmp_path / "noise.json"
    model.save(path)
    path.write_text(path.read_text().replace("sigma", "écart", 1), encoding, newline="\r\n")
    assert scs.NoiseModel.load(path) == model


ODD_VALUES = [None, True, -1, 0, 1, 3, 33, 2.5, 1e-300, 1e140, 10**30, "", "x", [], {}, [1], [[1]]]


def with_one_value_changed(document):
    """Yield the document with each odd value in each place."""
    yield from ODD_VALUES
    if isinstance(document, dict):
        for key, value in document.items():
            yield from (document | {key: other} for other in with_one_value_changed(value))
    elif isinstance(document, list):
        for at, value in enumerate(document):
            for other in with_one_value_changed(value):
                yield [*document[:at], other, *document[at + 1 :]]


def loaded_or_none(load, path):
    try:
        return load(path)
    except ValueError as error:
        if path.name not in str(error):
            raise
    return None


@pytest.mark.parametrize("name", ["version-1-pca.scsb", "version-1-context.scsb"])
def test_any_header_gives_a_basis_that_works_or_names_the_file(name, noisy, tmp_path):
    with zipfile.ZipFile(DATA / name) as old:
        members = {member: old.read(member) for member in old.namelist()}
    for header in with_one_value_changed(json.loads(members["basis.json"])):
        with zipfile.ZipFile(tmp_path / name, "w") as new:
            for member, content in (members | {"basis.json": json.dumps(header)}).items():
                new.writestr(member, content)
        basis = loaded_or_none(scs.load_basis, tmp_path / name)
        if basis and not header.get("fills_holes"):
            assert np.isfinite(scs.denoise(noisy[:24, :24], basis=basis, sigma=20)).all(), header


def test_any_document_gives_a_noise_model_that_works_or_names_the_file(noisy, tmp_path):
    for document in with_one_value_changed(json.loads((DATA / "version-1-noise.json").read_text())):
        (tmp_path / "odd.json").write_text(json.dumps(document))
        if model := loaded_or_none(scs.NoiseModel.load, tmp_path / "odd.json"):
            result = scs.denoise(noisy[:24, :24], noise=model, quality="fast")
            assert np.isfinite(result).all(), document


def test_any_document_of_stains_gives_a_model_that_works_or_names_the_file(noisy, tmp_path):
    whole = json.loads((DATA / "version-2-noise.json").read_text())
    green = noisy[:24, :24, None] * (0, 1, 0)
    (channel,) = whole["channels"]
    newer = {key: channel[key] for key in ("drift", "stains", "mosaic")}
    for changed in filter(lambda each: isinstance(each, dict), with_one_value_changed(newer)):
        (tmp_path / "odd.json").write_text(json.dumps(whole | {"channels": [channel | changed]}))
        if model := loaded_or_none(scs.NoiseModel.load, tmp_path / "odd.json"):
            with warnings.catch_warnings(action="ignore", category=scs.NoiseWarning):
                result = scs.denoise(green, noise=model, quality="fast", rgb=True)
            assert np.isfinite(result).all(), changed


def test_both_cascades_survive_saving(tmp_path):
    basis = scs.load_basis("context-fast")
    basis.save(tmp_path / "copy.scsb")
    copy = scs.load_basis(tmp_path / "copy.scsb")
    assert copy.mapped_cascade.layouts == basis.mapped_cascade.layouts != copy.cascade.layouts
    np.testing.assert_equal(copy.mapped_cascade.weights, basis.mapped_cascade.weights)
