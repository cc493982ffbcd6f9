import numpy as np
import pytest

import sedan_cli
from sedan_cli.experiment.direction_errors import errors_of
from sedan_cli.scenes import geometry
from sedan_cli.scenes.bound import cramer_rao_deg
from sedan_cli.scenes.noise import Noise
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.sources import RandomAngles
from tests.helpers import read_rows, write_config, write_plugin

PAIR = {"sensors": 10, "snapshots": 100, "angles_deg": [-20, 30], "snr_db": 0, "directions": True}


@pytest.mark.slow
def test_the_bound_is_doatools_and_is_reached():
    row = sedan_cli.run(PAIR, estimators=["mdl"], trials=400, workers=1).iloc[0]
    assert row["crb_deg"] == pytest.approx(0.16700, abs=5e-6)
    assert row["rmse_deg"] == pytest.approx(row["crb_deg"], rel=0.15)


def test_the_bound_is_the_inverse_of_the_full_fisher_information():
    scene = Scene(5, 50, 2, angles_deg=(-20, 100), source_snr_db=(3, 8), correlation=0.6, array="circular")

    def covariance(first, second, p11, p22, p12_real, p12_imag, noise):
        a, p12 = geometry.steering(scene.layout.points, np.array([first, second])), p12_real + 1j * p12_imag
        return a @ np.array([[p11, p12], [np.conj(p12), p22]]) @ a.conj().T + noise * np.eye(5)

    at = np.array([-20, 100, 10**0.3, 10**0.8, 0.6 * 10**0.55, 0, 1])
    slopes = [
        np.linalg.solve(covariance(*at), covariance(*(at + step)) - covariance(*(at - step))) / 2e-5
        for step in 1e-5 * np.eye(7)
    ]
    fisher = 50 * np.einsum("aij,bji->ab", slopes, slopes).real
    assert cramer_rao_deg(scene, 0, 1) == pytest.approx(np.sqrt(np.linalg.inv(fisher).diagonal()[:2].mean()), rel=1e-6)


@pytest.mark.parametrize(
    "more", [{"noise": Noise.of("bcn")}, {"position_error": 0.01}, {"signal": "qpsk"}, {"angles_deg": (0, 90)}]
)
def test_the_bound_is_blank_outside_its_model(more):
    assert cramer_rao_deg(Scene(8, 50, 2, 0.0, **more), 0, 10) is None
    assert cramer_rao_deg(Scene(8, 50, 2, 0.0, angles_deg=RandomAngles(-50, 50, 20), groups=(1, 1)), 0, 10) > 0


@pytest.mark.parametrize(
    "found, truth, mean_square, ospa",
    [
        ([31, -22], [-20, 30], 2.5, 2.5**0.5),
        ([0, 60], [0, 30], 450, 50**0.5),
        ([33], [-20, 30], np.nan, 54.5**0.5),
        ([0, 20, 60], [-20, 0, 20], 800, (100 / 3) ** 0.5),
        ([0, 9], [9, 18], 81, 50**0.5),
        ([179], [-178], 9, 3),
        ([5], [], np.nan, 10),
        ([], [], np.nan, 0),
    ],
)
def test_errors(found, truth, mean_square, ospa):
    assert errors_of(np.array(found), np.array(truth)) == pytest.approx((mean_square, ospa), nan_ok=True)


def test_own_directions_wrong_counts_and_failures(sedan):
    plugins = [
        write_plugin('return {"count": 2, "angles_deg": [-17, 150]}', "own"),
        write_plugin("return 0", "none"),
        write_plugin("return 1 // 0", "broken"),
    ]
    config = write_config(angles_deg="[-20, 30]", snr_db=10, directions="true", estimators="[mdl]", trials=20)
    sedan("run", config, "--workers", 1, *(word for plugin in plugins for word in ("--plugin", plugin)))
    errors = [(row["rmse_deg"], row["ospa_deg"]) for row in read_rows("results/small.csv")]
    assert errors[1:] == [("2.12132", "2.12132"), ("", "10"), ("", "10")]


@pytest.mark.slow
def test_errors_are_checkpointed_like_counts(sedan):
    config = write_config(angles_deg="{random: [-50, 50], apart: 20}", directions="yes", estimators="[paths, mdl]")
    sedan("run", config, "--trials", 30, "--workers", 2, "--out", "whole")
    sedan("run", config, "--trials", 7, "--workers", 1)
    assert "computed 69 trials" in sedan("run", config, "--trials", 30, "--workers", 1).stdout
    assert read_rows("results/small.csv") == read_rows("whole/small.csv")
    for metric, key in (("rmse", "Cramér-Rao bound"), ("ospa", "MDL")):
        (figure,) = sedan_cli.plot("results", metric=metric, log_y=True)
        assert figure.legends[0].get_texts()[-1].get_text() == key


def test_without_directions_there_are_no_errors(sedan):
    sedan("run", write_config(sweep="{rmse_deg: [1]}", snr_db="rmse_deg"), write_config("plain"), "--workers", 1)
    assert "ospa_deg" not in read_rows("results/small.csv")[0]
    assert "'directions: true'" in sedan("plot", "results/plain.csv", "--metric", "rmse", code=2).stderr
    assert "directions must be true or false" in sedan("run", write_config(directions=3), code=2).stderr


def test_one_snapshot_and_more_sources_than_snapshots(sedan):
    estimators = "[paths, mdl, {method: ratio, smoothing: 8}]"
    scene = {"sensors": 20, "snapshots": "[1, 2]", "sources": 3, "angles_deg": "[-30, 5, 40]", "signal": "qpsk"}
    result = sedan("run", write_config(**scene, snr_db=20, estimators=estimators, trials=20), "--workers", 1)
    assert [float(row["pcd"]) >= 0.9 for row in read_rows("results/small.csv")] == [True, False, True] * 2
    assert "warning" not in result.stderr
