import numpy as np
import pytest
from helpers import psnr
from scipy import stats
from sklearn.linear_model import orthogonal_mp

import napari_scs as scs
from napari_scs.bases.atoms import unit_rows
from napari_scs.core import densities
from napari_scs.core.pursuit import sparse_codes
from napari_scs.core.statistics import Summary
from napari_scs.denoising.gsm import pyramid
from napari_scs.denoising.gsm.estimator import BandModel
from napari_scs.inpainting.pursuit import _smoothed_l0

SAMPLES = 400_000


@pytest.mark.parametrize("name", densities.FITTERS)
def test_shrinkage_minimises_its_objective(name, rng):
    density = densities.FITTERS[name](
        Summary.of(rng.laplace(size=50_000) * rng.uniform(0.3, 1.5, 50_000))
    )
    noisy, codes = np.linspace(-6, 6, 61), np.linspace(-7, 7, 14_001)

    def objective(code, observed):
        return (observed - code) ** 2 / (2 * 0.5**2) + density.penalty(code)

    least = objective(codes, noisy[:, None]).min(axis=1)
    np.testing.assert_allclose(objective(density.shrink(noisy, 0.5), noisy), least, atol=0.01)
    np.testing.assert_allclose(
        density.shrink_first_order(noisy, 0.05), density.shrink(noisy, 0.05), atol=5e-3
    )


def test_estimators_recover_known_parameters(rng):
    mild = densities.MildlySparse.fit(Summary.of(rng.normal(0, 2, SAMPLES)))
    assert (mild.a, mild.b) == pytest.approx((0.25, 0), abs=0.03)
    assert densities.MildlySparse.fit_laplace(
        Summary.of(rng.laplace(0, 2, SAMPLES))
    ).b == pytest.approx(0.5, rel=0.01)
    general = densities.GeneralizedLaplace.fit(
        Summary.of(stats.gennorm.rvs(0.8, scale=3, size=SAMPLES, random_state=rng))
    )
    assert (general.d, general.alpha) == pytest.approx((3, 0.8), rel=0.08)
    mixture = densities.GaussianMixture.fit(
        Summary.of(rng.normal(0, rng.choice([1, 5], SAMPLES, p=[0.8, 0.2])))
    )
    assert (*mixture.shares, *mixture.deviations) == pytest.approx((0.8, 0.2, 1, 5), rel=0.05)
    empirical = densities.Empirical.fit(Summary.of(rng.laplace(0, 2, SAMPLES)))
    assert np.diff(empirical.penalty(np.array([1, 7]))) == pytest.approx(3, rel=0.1)


def test_the_strongly_sparse_density_and_the_rule_that_chooses_it(rng):
    summary = Summary.of(rng.pareto(2 + 2, SAMPLES) * np.sqrt(3) * rng.choice([-1, 1], SAMPLES))
    strong = densities.fit_by_sparseness(summary)
    assert isinstance(strong, densities.StronglySparse)
    assert strong.d == pytest.approx(1, rel=0.05)
    # The kernel at zero rounds off the peak, so the density comes out somewhat less sparse.
    assert 2 < strong.alpha < 5
    assert isinstance(
        densities.fit_by_sparseness(Summary.of(rng.logistic(size=SAMPLES))), densities.MildlySparse
    )


@pytest.mark.parametrize("sigma", [0, 0.7])
def test_the_normal_inverse_gaussian_against_scipy(sigma, rng):
    true = stats.norminvgauss(1.5 * 1.2, 0.3 * 1.2, 0.5, 1.2)
    summary = Summary.of(rng.normal(true.rvs(4 * SAMPLES, random_state=rng), sigma))
    fitted = densities.NormalInverseGaussian.fit(summary, sigma)
    assert (fitted.alpha, fitted.beta, fitted.mu, fitted.delta) == pytest.approx(
        (1.5, 0.3, 0.5, 1.2), rel=0.08
    )
    codes, density, _ = densities.NormalInverseGaussian(1.5, 0.3, 0.5, 1.2).tabulate(1)
    np.testing.assert_allclose(density, true.pdf(codes), atol=1e-4)
    np.testing.assert_allclose(
        fitted.score(codes[1:2000]), densities.Density.score(fitted, codes[1:2000]), atol=1e-4
    )


@pytest.mark.parametrize(
    "options",
    [{"shrinkage": name} for name in densities.FITTERS]
    + [
        {"estimator": "first_order"},
        {"normalise": True},
        {"basis": "dct"},
        {"basis": "wavelet"},
        {"basis": "ica-16"},
    ],
)
def test_every_variant_of_sparse_code_shrinkage_denoises(options, clean, noisy):
    gain = 0.5 if options == {"basis": "ica-16"} else 3
    assert (
        psnr(scs.denoise(noisy, method="scs", sigma=20, **options), clean)
        > psnr(noisy, clean) + gain
    )


def test_sparse_code_shrinkage_against_a_loop_over_windows(noisy):
    image, basis = noisy[40:64, 40:70].astype(float), scs.load_basis("ica")
    filters, unit = basis.filters.reshape(63, 64), np.sqrt(image.var() - 20**2)
    thresholds = np.sqrt(2) * 20**2 / (unit * basis.statistics[:, 1])
    padded = np.pad(image, 7, "symmetric")
    total = np.zeros_like(padded)
    for y, x in np.ndindex(24 + 7, 30 + 7):
        patch = padded[y : y + 8, x : x + 8].ravel()
        code = filters @ (patch - patch.mean())
        total[y : y + 8, x : x + 8] += (
            np.sign(code) * np.maximum(abs(code) - thresholds, 0) @ filters + patch.mean()
        ).reshape(8, 8)
    np.testing.assert_allclose(
        scs.denoise(image, shrinkage="laplace", sigma=20), total[7:-7, 7:-7] / 64, atol=0.02
    )


def test_matching_pursuit_against_scikit_learn(rng):
    atoms, patches = (
        unit_rows(rng.standard_normal((60, 30), np.float32)),
        rng.standard_normal((50, 30), np.float32),
    )
    expected = orthogonal_mp(atoms.T.astype(float), patches.T.astype(float), n_nonzero_coefs=8).T
    np.testing.assert_allclose(
        sparse_codes(patches, atoms, atoms @ atoms.T, 8, 0), expected, atol=1e-3
    )


def test_smoothed_l0_recovers_a_sparse_code(rng):
    seen, code = rng.standard_normal((40, 100), np.float32), np.zeros(100, np.float32)
    code[rng.choice(100, 6, replace=False)] = rng.choice([-1, 1], 6)
    np.testing.assert_allclose(_smoothed_l0(seen, seen @ code), code, atol=0.08)


@pytest.mark.parametrize("shape", [(64, 64), (96, 160)])
def test_the_steerable_pyramid_is_a_tight_frame(shape, rng):
    plane = rng.standard_normal(shape, np.float32)
    assert len(list(pyramid.subbands(plane))) == 48
    np.testing.assert_allclose(
        pyramid.rebuild(plane, lambda stage, turn, band, parent: band), plane, atol=1e-4
    )


def test_gsm_returns_an_image_of_any_size_when_there_is_hardly_any_noise(clean):
    np.testing.assert_allclose(
        scs.denoise(clean[:77, :51], method="gsm", sigma=1e-3), clean[:77, :51], atol=0.01
    )


def test_the_gsm_estimate_against_the_papers_integral(rng):
    signal, noise = (matrix @ matrix.T for matrix in rng.normal(size=(2, 10, 20)))
    band, parent = 6 * rng.standard_normal((2, 3, 3), np.float32)
    y = np.append(band, parent[1, 1])
    zs = np.exp(np.arange(-20.5, 3.6, 2))
    weights = [stats.multivariate_normal(cov=z * signal + noise).pdf(y) for z in zs]
    estimates = [(z * signal @ np.linalg.solve(z * signal + noise, y))[4] for z in zs]
    result = BandModel.fit(signal + noise, noise).estimate(band, parent)[1, 1]
    assert result == pytest.approx(np.average(estimates, weights=weights), rel=1e-3)
