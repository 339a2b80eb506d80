"""A trial run of the whole recipe, on a few small pictures."""

import csv

import imageio.v3 as iio
import numpy as np
import pytest
from skimage import data

import napari_scs as scs
from napari_scs.bases.catalogue import SHIPPED_FOLDER, shipped
from napari_scs.noise.networks import shipped_network
from training import corpus, recipes
from training.__main__ import main
from training.checkpoints import CheckpointStore

PACKAGE = SHIPPED_FOLDER.parent


def weight_files(folder):
    paths = [*folder.glob("bases/*.scsb"), *folder.glob("noise/weights/*.npz")]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def test_a_trial_run_makes_the_shipped_shapes_elsewhere_and_resumes(tmp_path, capsys):
    for name, picture in (
        ("photo/astronaut.png", data.astronaut()[:300, 100:400]),
        ("microscopy/ihc.png", data.immunohistochemistry()[:300, :300]),
    ):
        (tmp_path / name).parent.mkdir()
        iio.imwrite(tmp_path / name, picture)
    before, names = weight_files(PACKAGE), [*recipes.NETWORKS, *recipes.CONTEXT_BASES]
    words = [tmp_path, tmp_path / "made", *names, "--work", tmp_path / "work", "--share", "0.0005"]
    main(list(map(str, words)))
    assert "2 others will be trained on" in capsys.readouterr().out
    assert weight_files(PACKAGE) == before

    for name in recipes.CONTEXT_BASES:
        made, ours = scs.load_basis(tmp_path / f"made/bases/{name}.scsb"), shipped(name)
        for plain in (True, False):
            assert made.cascade_for(plain=plain).layouts == ours.cascade_for(plain=plain).layouts
    for name in recipes.NETWORKS:
        with np.load(tmp_path / f"made/noise/weights/{name}.npz") as layers:
            shapes = {layer: layers[layer].shape for layer in layers}
            assert all(np.isfinite(layers[layer]).all() for layer in layers)
        assert shapes == {layer: array.shape for layer, array in shipped_network(name).items()}
    noise = np.random.default_rng(0).normal(size=(96, 96))
    assert scs.denoise(noise, sigma=1, basis=tmp_path / "made/bases/context-best.scsb").std() < 0.7

    main(list(map(str, words)))
    assert "batch" not in capsys.readouterr().out


def test_the_shipped_bases_were_made_by_these_recipes():
    for name, rows in recipes.CONTEXT_BASES.items():
        assert shipped(name).info["steps"] == {row: recipes.CASCADES[row].batches for row in rows}


def test_a_changed_recipe_does_not_resume_the_old_one(tmp_path):
    store = CheckpointStore(tmp_path, 0, 1.0, "pictures")
    assert store.kept("cascade", {"rate": 1}, lambda _: "first") == "first"
    assert store.kept("cascade", {"rate": 1}, lambda _: "second") == "first"
    assert store.kept("cascade", {"rate": 2}, lambda _: "second") == "second"
    assert CheckpointStore(tmp_path, 0, 1.0, "others").load("cascade", {"rate": 1}) is None


@pytest.mark.parametrize("column", ["source", "licence", "credit", "sha256"])
def test_every_training_picture_is_accounted_for(column):
    with corpus.LISTING.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len(rows) > 200
    assert all(row[column] for row in rows)
