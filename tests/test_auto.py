import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from benchmarks.limits import pcd, subarray_pcd
from benchmarks.random_family import CONTENDERS, measure
from sedan_cli import estimate
from sedan_cli.config.loading import load_experiment
from sedan_cli.estimators.api import CLOSE_CLARITY
from sedan_cli.estimators.methods.auto import _floor_gaps, _last_break, _white_gaps
from sedan_cli.scenes.noise import Noise
from sedan_cli.scenes.scene import Scene
from tests.helpers import ROOT, matrix

STRESS = load_experiment(ROOT / "configs" / "stress.yaml").scenarios


def test_it_is_the_default():
    assert estimate(matrix()).method == "auto"


@pytest.mark.parametrize("scenario", STRESS, ids=lambda scenario: scenario.label)
def test_stress_scenes(scenario):
    assert pcd(scenario.scene, "auto", 100) >= (0.8 if scenario.scene.sources else 0.95)


def test_it_leads_on_the_random_family_and_knows_when_it_is_unsure():
    cases = pd.DataFrame(measure(3, index) for index in range(200))
    means = cases[list(CONTENDERS)].mean()
    assert means["auto"] > means.drop("auto").max() + 0.1
    clear = cases["clarity"] >= CLOSE_CLARITY
    assert cases["auto"][clear].mean() > cases["auto"][~clear].mean() + 0.1


def test_bursts_in_a_long_capture():
    assert pcd(Scene(16, 30_000, 3, -10, Noise.of("student", nu=2.2)), "auto", 10) == 1


def test_one_huge_snapshot_is_no_source():
    for x in (matrix(), matrix(40, 24), matrix(8, 5000), matrix(8, 20_000)):
        x[:, 7] = 1e5 * matrix(*x.shape, 0)[:, 0]
        assert estimate(x).count == 3


@pytest.mark.parametrize("snr_db", [30.0, 80.0, 140.0, 220.0])
def test_very_clean_data(snr_db):
    assert estimate(matrix(snr_db=snr_db)).count == estimate(matrix(40, 24, snr_db=snr_db)).count == 3


def test_a_nearly_dead_channel_is_noted_not_counted():
    x = matrix()
    x[3] = 1e-3 * matrix(sources=0)[0]
    result = estimate(x)
    assert result.count == 3
    assert "faulty channel" in result.notes[0]


def test_one_source_fewer_than_sensors():
    assert pcd(Scene(4, 200, 3, 20, angles_deg=(-40, 0, 35)), "auto", 30) == 1


def test_dynamic_range_leaves_out_the_weak():
    x = matrix(32, 200, 3, None, source_snr_db=(35, 32, 10))
    assert [estimate(x, dynamic_range_db=db).count for db in (None, 30, 15, 0)] == [3, 3, 2, 1]
    assert estimate(x, "mdl", dynamic_range_db=15).count == 2
    assert estimate(x, dynamic_range_db=15).clarity > 0.99


def test_floor_gaps_follow_the_documented_formula():
    gaps = np.random.default_rng(0).random(9)
    for k in range(1, 9):
        following = range(k + 1, min(k + 4, 9) + 1)
        slope = (1 + sum((10 - j + 0.5) * gaps[j - 1] for j in following)) / len(following)
        assert _floor_gaps(gaps[None])[0, k - 1] == pytest.approx(slope / (10 - k + 0.5))


def test_white_gaps_are_those_of_white_noise():
    spectra = [np.linalg.svd(x, compute_uv=False) ** 2 for x in Scene(12, 30, 0).matrices(0, range(2000))]
    np.testing.assert_allclose(_white_gaps(12, 30), -np.diff(np.log(spectra)).mean(axis=0), rtol=0.07)


def test_support_is_the_chance_of_being_the_last_break():
    np.testing.assert_allclose(_last_break(np.log([[3, 1, 1]]), usual=2)[0], [1 / 16, 3 / 8, 1 / 2, 1 / 16])


@pytest.mark.parametrize("shape", [(64, 40), (16, 100), (8, 100)])
def test_subarrays_of_a_real_recording(public_data, shape):
    assert subarray_pcd(loadmat(public_data / "data5.mat")["data"], shape, "auto", 300) >= 0.9
