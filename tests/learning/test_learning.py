from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
from helpers import psnr
from scipy import ndimage
from skimage import data
from sklearn.decomposition import FastICA

import napari_scs as scs
from napari_scs.bases.atoms import centred, flat, unit_rows
from napari_scs.learning.context.check import BEST_GUESS, proven_gain
from napari_scs.learning.ica import fast_ica
from napari_scs.learning.ksvd import k_svd


def worst_match(found, true):
    return np.abs(unit_rows(found) @ unit_rows(true).T).max(axis=0).min()


def silent(*_):
    pass


def eight_components(patches, rng, *, sequential=False, noise=None):
    fixed = {"scale": 1, "iterations": 200, "report": silent}
    return fast_ica(patches, 8, sequential=sequential, noise=noise, rng=rng, **fixed)


@pytest.mark.parametrize("sequential", [False, True])
def test_ica_agrees_with_scikit_learn(sequential, rng):
    patches = rng.laplace(size=(20_000, 8)) @ centred(rng.normal(size=(8, 16)))
    ours = eight_components(patches, rng, sequential=sequential)
    assert ours.converged
    assert worst_match(ours.atoms, FastICA(8, random_state=0).fit(patches).mixing_.T) > 0.995


def test_ica_allows_for_noise(rng):
    atoms = centred(rng.normal(size=(8, 9)))
    shaping = centred(0.2 * atoms + 0.6 * atoms[:1])
    patches = rng.laplace(size=(200_000, 8)) @ atoms + rng.normal(size=(200_000, 8)) @ shaping

    def match(noise):
        return worst_match(eight_components(patches, rng, noise=noise).atoms, atoms)

    assert match(shaping.T @ shaping) > max(match(None), 0.98)


def test_ksvd_recovers_a_dictionary(rng):
    atoms = unit_rows(rng.normal(size=(30, 20)))
    codes = rng.permuted(np.tile([1.0] * 3 + [0] * 27, (3000, 1)), axis=1) * rng.normal(
        size=(3000, 30)
    )
    found = k_svd(
        (codes @ atoms).astype("f4"), 30, sparsity=3, error=0, iterations=50, rng=rng, report=silent
    )
    assert (np.abs(found @ atoms.T).max(axis=0) > 0.99).mean() > 0.85


def test_kurtosis_is_ordered_as_in_the_paper():
    images = [data.grass(), data.camera(), data.astronaut()]
    ica, orthogonal = (
        scs.learn_basis(images, method="ica", orthogonalise=each) for each in (False, True)
    )
    assert ica.kurtosis > orthogonal.kurtosis > scs.learn_basis(images, method="pca").kurtosis
    np.testing.assert_allclose(
        flat(orthogonal.atoms) @ flat(orthogonal.atoms).T, np.eye(63), atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@pytest.mark.parametrize("from_noisy", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "pca"},
        {"method": "ica", "patch_size": 5},
        {"method": "ica", "patch_size": 6, "n_atoms": 60, "iterations": 20},
        {"method": "ksvd", "n_atoms": 100, "iterations": 5},
    ],
)
def test_a_learned_basis_is_repeatable_and_restores(options, from_noisy, clean, noisy, rng):
    image = noisy if from_noisy else clean
    basis, again = (
        scs.learn_basis(each, noisy=from_noisy, n_patches=5000, **options)
        for each in (image, da.from_array(image, 50))
    )
    np.testing.assert_array_equal(basis.atoms, again.atoms)
    assert psnr(scs.denoise(noisy, basis=basis, sigma=20), clean) > 25.5
    orthogonal = options["method"] == "pca" or "n_atoms" not in options
    with pytest.warns(UserWarning, match="inpaints poorly") if orthogonal else nullcontext():
        assert psnr(scs.inpaint(clean, rng.random(clean.shape) < 0.2, basis=basis), clean) > 27


@pytest.mark.parametrize("from_noisy", [False, True])
def test_context_adapts_to_an_unusual_texture(from_noisy, rng):
    clean = np.tile(rng.normal(128, 25, (7, 7)), (37, 37))
    noisy = rng.normal(clean, 25)
    seen = []
    options = {"sigma": 25} if from_noisy else {}
    basis = scs.learn_basis(
        noisy if from_noisy else clean,
        quality="fast",
        iterations=200,
        on_atoms=seen.append,
        **options,
    )
    assert basis.info["improved"]
    assert seen[-1].shape == basis.atoms.shape
    assert (
        psnr(scs.denoise(noisy, sigma=25, basis=basis), clean)
        > psnr(scs.denoise(noisy, sigma=25, quality="fast"), clean) + 1
    )


def test_the_starting_basis_is_kept_when_learning_does_harm(noisy, monkeypatch):
    monkeypatch.setattr("napari_scs.learning.context.adaptation._RATE", 0.3)
    with pytest.warns(scs.LearningWarning, match="did not improve"):
        basis = scs.learn_basis(noisy, noisy=True, quality="fast", iterations=10)
    np.testing.assert_array_equal(
        scs.denoise(noisy, basis=basis), scs.denoise(noisy, quality="fast")
    )


def test_only_known_pixels_inside_the_region_count(clean, rng):
    region = np.indices(clean.shape)[1] < 120
    mask = rng.random(clean.shape) < 0.01
    spoiled = np.where(region & ~mask, clean, 1e6)
    first, second = (
        scs.learn_basis(each, method="pca", mask=mask, region=region) for each in (clean, spoiled)
    )
    np.testing.assert_allclose(np.abs(first.atoms), np.abs(second.atoms), atol=1e-3)


def test_trouble_is_said_plainly(clean):
    for method in ("context", "ica"):
        with pytest.raises(ValueError, match="Too few patches"):
            scs.learn_basis(clean[:12, :12], method=method)
        with pytest.raises(ValueError, match="constant"):
            scs.learn_basis(np.ones((99, 99)), method=method)
    with pytest.raises(ValueError, match="does not take patch_size"):
        scs.learn_basis(clean, patch_size=8)
    with pytest.warns(scs.LearningWarning, match="did not converge in 2 iterations"):
        scs.learn_basis(clean, method="ica", iterations=2)


def test_a_gain_must_be_significant_and_hold_everywhere(rng):
    def gain(*falls, harder=0.0, least=0.04):
        before = [{BEST_GUESS: 1 + fall / 2, "harder": np.ones(len(fall))} for fall in falls]
        after = [
            {BEST_GUESS: 1 - fall / 2, "harder": np.full(len(fall), 1 + harder)} for fall in falls
        ]
        return proven_gain(before, after, least)

    steady = rng.normal(0.1, 0.05, 30)
    assert gain(steady) == pytest.approx(10 * np.log10((2 + steady.mean()) / (2 - steady.mean())))
    assert not gain(steady + np.tile([1, -1], 15))
    assert not gain(steady[:3])
    assert not gain(steady, least=0.6)
    assert not gain(steady, harder=0.01)
    assert not gain(steady, steady, steady, -steady / 3)
    by_chance = [gain(rng.normal(0, 0.3, 15)) > 0 for _ in range(1000)]
    assert 0 < np.mean(by_chance) < 0.02


def test_a_few_outlying_cells_can_deny_a_gain_but_not_hide_it(rng):
    def gain(before, after):
        return proven_gain([{BEST_GUESS: before}], [{BEST_GUESS: after}], 0.04)

    ones, fallen = np.ones(60), rng.normal(0.9, 0.01, 60)
    assert gain(np.append(ones, [30, 30]), np.append(fallen, [25, 35]))
    assert not gain(np.append(ones, [30, 30]), np.append(fallen, [40, 40]))
    # An estimate from noisy pixels can fall below nothing.
    assert 0 < gain(ones, fallen - 1) < np.inf


@pytest.mark.filterwarnings("ignore:Learning did not improve")
@pytest.mark.parametrize("sigma", [16, 20, 25])
def test_learning_from_a_small_image_does_no_harm_even_with_the_wrong_noise(sigma, clean, noisy):
    options = {"sigma": sigma, "quality": "fast"}
    basis = scs.learn_basis(noisy, iterations=100, **options)
    before, after = (psnr(scs.denoise(noisy, basis=b, **options), clean) for b in (None, basis))
    assert after > before - 0.03


def test_a_gain_that_comes_of_too_low_a_sigma_is_refused(rng):
    noisy = rng.normal(data.camera()[60:316, 130:386], 20)
    with pytest.warns(scs.LearningWarning, match="did not improve"):
        scs.learn_basis(noisy, sigma=10, quality="fast", iterations=100)


def test_a_basis_for_inpainting_fills_a_repeating_texture_better(rng):
    texture = np.tile(ndimage.gaussian_filter(rng.normal(128, 60, (7, 7)), 0.6), (28, 28))
    basis = scs.learn_basis(texture, purpose="inpainting", iterations=140)
    mask = rng.random(texture.shape) < 0.5
    before, after = (psnr(scs.inpaint(texture, mask, basis=b), texture) for b in (None, basis))
    assert after > before + 1


def test_the_purpose_picks_the_settings(clean):
    with pytest.warns(scs.LearningWarning, match="did not improve on 'context-inpaint'"):
        basis = scs.learn_basis(clean[:80, :80], purpose="inpainting", noisy=True, iterations=1)
    assert basis.cascade is scs.load_basis("context-inpaint").cascade
    with pytest.warns(scs.LearningWarning, match="inpaint worse than the default"):
        info = scs.learn_basis(clean, purpose="inpainting", method="ica", patch_size=3).info
    assert (info["orthogonalised"], info["tanh_scale"]) == (False, 5)
    with pytest.raises(ValueError, match="context basis for inpainting"):
        scs.learn_basis(clean, purpose="inpainting", start="context-fast")
    with pytest.raises(ValueError, match="purpose"):
        scs.learn_basis(clean, purpose="sharpening")
