"""The fast forms against the definitions."""

import numpy as np
import pytest

from sedan_cli import estimate, estimate_covariance
from sedan_cli.estimators.lanes.pairs import COEFFICIENTS
from sedan_cli.estimators.methods.random_matrix import _test_in_turn
from sedan_cli.scenes.drawing import draw_matrices
from sedan_cli.scenes.scene import Scene
from tests import literal
from tests.helpers import matrix


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("shape", [(64, 40), (32, 32), (64, 80), (16, 401), (9, 7), (3, 30), (4, 1100)])
def test_sedan_is_algorithm_1(shape, real):
    for trial in range(3):
        x = matrix(*shape, min(shape) // 3, 0.0, trial=trial)
        x = x.real if real else x
        count, eta = literal.sedan(x)
        result = estimate(x, "sedan")
        assert result.count == count
        np.testing.assert_allclose(result.scores, eta, rtol=0, atol=1e-8)


@pytest.mark.parametrize("shape", [(24, 16), (16, 60)])
def test_sedan_keeps_its_digits_under_a_source_160_db_stronger(shape):
    x = matrix(*shape, 3, None, source_snr_db=(160, 10, 10))
    expected = literal.sedan(x, np.linalg.svd(x)[0])[1]
    np.testing.assert_allclose(estimate(x, "sedan").scores, expected, atol=1e-6)


def test_polynomial_arcsin():
    x = np.linspace(0, 0.5, 10_001)
    np.testing.assert_allclose(x * np.polyval(COEFFICIENTS[::-1], x**2), np.arcsin(x), rtol=0, atol=2e-12)


@pytest.mark.parametrize("shape", [(24, 16), (16, 16), (12, 50)])
@pytest.mark.parametrize(
    "name",
    [
        "issm",
        "ester",
        "nbic",
        "adlls",
        "aic",
        "mdl",
        "ls-mdl",
        "sorte",
        "ratio",
        "growth-ratio",
        "dyson",
        "gde",
        "ne",
        "coarray",
        "ssm",
    ],
)
def test_scores_follow_the_definition(name, shape):
    x = matrix(*shape)
    expected = getattr(literal, name.replace("-", "_"))(x)
    np.testing.assert_allclose(estimate(x, name).scores, expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("shape", [(24, 16), (12, 50)])
def test_fitted_nbic_and_real_ne(shape):
    x = matrix(*shape)
    fitted = estimate(x, "nbic", spectrum="singular")
    np.testing.assert_allclose(fitted.scores, literal.fitted_nbic(x), rtol=1e-6)
    assert "(fitted)" in fitted.notes[0]
    np.testing.assert_allclose(estimate(x.real, "ne").scores, literal.ne(x.real), rtol=1e-6)


@pytest.mark.parametrize("loading", [None, 1e-3, 0.3, 0.9])
def test_ssm_counts_the_eigenvalues_above_a_share_of_their_sum(loading):
    values = literal.spectrum(x := matrix(snr_db=0.0))
    assert estimate(x, "ssm", loading=loading).count == min((values > (loading or 1 / 16) * values.sum()).sum(), 15)


@pytest.mark.parametrize("shape, real", [((8, 50), False), ((8, 50), True), ((20, 12), False)])
def test_shrinkage_keeps_its_rate_beside_strong_sources(shape, real):
    stack = draw_matrices(Scene(*shape, 2, 20.0, angles_deg=(-20.0, 30.0)), 0, range(1500))
    counts = np.array([estimate(x.real if real else x, "shrinkage", false_alarm=0.05).count for x in stack])
    sources = 4 if real else 2  # the real part of a plane wave has two components
    assert counts.min() == sources
    assert 0.03 < (counts > sources).mean() < 0.07


def test_issm_normalised():
    x = matrix()
    np.testing.assert_allclose(
        estimate(x, "issm", normalise=True).scores, literal.issm(x) / np.arange(1, 15), atol=1e-9
    )


def test_real_mdl_counts_real_parameters():
    x = matrix(6, 50).real
    expected = [25 * literal.flatness(literal.spectrum(x)[k:]) + k * (13 - k) / 4 * np.log(50) for k in range(6)]
    np.testing.assert_allclose(estimate(x, "mdl").scores, expected, atol=1e-9)


def test_rmt_noise_power_is_the_fixed_point():
    values = literal.spectrum(matrix(16, 30))
    power = values[3] / _test_in_turn(values[None], np.ones(4), 30)[1][0, 3]
    rho = [np.roots([1, -(value + power * (1 - 13 / 30)), value * power]).max() for value in values[:3]]
    assert power == pytest.approx((values.sum() - sum(rho)) / 13, rel=1e-5)


@pytest.mark.parametrize("shape", [(20, 12), (10, 60)])
def test_robust_covariances_change_only_the_eigenvectors(shape):
    x = matrix(*shape, noise="student")
    (p, n), unit = shape, x / np.linalg.norm(x, axis=0)
    sign = literal.sedan(x, literal.eigenpairs(unit)[1])[1]
    np.testing.assert_allclose(estimate(x, "sedan", covariance="sign").scores, sign, atol=1e-8)

    power = np.linalg.norm(p / n * unit @ unit.conj().T) ** 2
    rho = (p**2 + (1 - 2 / p) * power) / (p**2 - n * p - 2 * n + (n + 1 + 2 * (n - 1) / p) * power)
    scatter = np.eye(p)
    for _ in range(500):
        energy = (unit.conj() * np.linalg.solve(scatter, unit)).sum(axis=0).real
        scatter = (1 - rho) * p / n * (unit / energy) @ unit.conj().T + rho * np.eye(p)
        scatter *= p / scatter.trace()
    tyler = literal.sedan(x, np.linalg.eigh(scatter)[1][:, ::-1])[1]
    np.testing.assert_allclose(estimate(x, "sedan", covariance="tyler").scores, tyler, atol=1e-5)


def test_smoothing_averages_the_subarrays_covariances():
    x = matrix(10, 50)
    covariance = x @ x.conj().T
    mean = sum(covariance[i : i + 8, i : i + 8] for i in range(3))
    values = np.linalg.eigvalsh(mean + mean[::-1, ::-1].conj())[::-1]
    options = {"smoothing": 3, "forward_backward": True}
    for result in (estimate(x, "mdl", **options), estimate_covariance(covariance, "mdl", snapshots=50, **options)):
        np.testing.assert_allclose(result.levels_db, 10 * np.log10(values / values[0]), atol=1e-9)
        np.testing.assert_allclose(result.scores, estimate(x, "mdl", **options).scores, atol=1e-7)
