"""What a paper on a learned estimator needs: pooled scenes, training sets and batched plugins."""

import re
import sys
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import sedan_cli
from sedan_cli.config.loading import load_experiment
from sedan_cli.experiment import batch
from sedan_cli.plugins.catalogue import Catalogue
from tests.helpers import read_rows, write_config

MIXED = {"sources": "{random: [0, 3]}", "snr_db": "{random: [-5, 15]}", "angles_deg": "{random: [-60, 60], apart: 9}"}
SWEPT = {"sensors": 6, "snapshots": 12, "sources": [1, 2], "snr_db": [0, 10], "angles_deg": {"random": [-60, 60]}}
BATCHED = """
import numpy as np, sedan_cli

STACKS = []

def rule(eigenvalues):
    return (eigenvalues > 3 * np.median(eigenvalues, axis=-1, keepdims=True)).sum(axis=-1)

@sedan_cli.estimator
def single(data):
    return rule(data.eigenvalues)[None]

@sedan_cli.estimator(batched=True)
def stacked(data):
    STACKS.append(data.n_trials)
    return rule(data.eigenvalues)

@sedan_cli.estimator(batched=True)
def choosy(data):
    assert (data.x[:, 0, 0].real > 0).all(), "a negative corner"
    return rule(data.eigenvalues)
"""


@pytest.mark.slow
def test_a_pooled_row_adds_up_its_trials_however_they_were_run(sedan):
    config = write_config(**MIXED, trials=300, directions="true")
    sedan("run", config, "--trials", 70, "--workers", 1)
    sedan("run", config, "--per-trial", "--workers", 2)
    sedan("run", config, "--out", "unbroken", "--workers", 1)
    assert Path("results/small.csv").read_bytes() == Path("unbroken/small.csv").read_bytes()

    x, truth = sedan_cli.simulate(config, truth=True, training=False)
    counts = np.array([sedan_cli.estimate(matrix, "mdl").count for matrix in x])
    row, _ = read_rows("results/small.csv")
    assert (row["sources"], row["snr_db"], row["crb_deg"]) == ("random [0 3]", "random [-5 15]", "")
    errors = counts - truth["sources"]
    assert [int(row[name]) for name in ("correct", "under")] == [(errors == 0).sum(), (errors < 0).sum()]
    pairs = sorted(Counter(zip(truth["sources"], counts, strict=True)).items())
    assert row["confusion"] == " ".join(f"{true}:{count}={times}" for (true, count), times in pairs)
    assert 0 < float(row["rmse_deg"]) < 5
    each = pd.read_csv("results/small.trials.csv").query("estimator == 'mdl'")
    np.testing.assert_array_equal(each[["sources", "snr_db", "count"]], truth[["sources", "snr_db"]].assign(k=counts))


def test_a_training_set_shares_no_matrix_with_any_run():
    x, truth = sedan_cli.simulate(SWEPT, trials=50, training=True, truth=True)
    assert x.shape == (200, 6, 12)
    assert truth.groupby(["sources", "snr_db"]).size().tolist() == [50] * 4
    assert truth["angles_deg"].map(len).equals(truth["sources"])
    tested = np.concatenate([sedan_cli.simulate(SWEPT, trials=50, seed=seed, all=True) for seed in range(3)])
    assert not set(x.ravel()) & set(tested.ravel())
    np.testing.assert_array_equal(x, sedan_cli.simulate(SWEPT, trials=50, training=True))
    with pytest.warns(UserWarning, match="training=True"):
        sedan_cli.simulate(SWEPT, trials=1, truth=True)


@pytest.mark.parametrize("suffix, load", [("npz", np.load), ("h5", h5py.File), ("mat", loadmat)])
def test_a_whole_config_in_one_file(sedan, suffix, load):
    config, out = write_config(**SWEPT), f"set.{suffix}"
    assert not sedan("simulate", config, "--all", "--training", "--trial", "0:19", "--out", out).stderr
    x, truth = sedan_cli.simulate(config, trials=20, training=True, truth=True)
    stored = load(out)
    np.testing.assert_array_equal(stored["X"], x)
    np.testing.assert_array_equal(np.ravel(stored["sources"]), truth["sources"])
    np.testing.assert_array_equal(np.ravel(stored["scene_index"]), np.repeat(range(4), 20))
    np.testing.assert_array_equal(stored["angles_deg"][0], [*truth["angles_deg"][0], np.nan])


def test_an_export_of_a_run_warns_and_scores_as_the_run_did(sedan):
    config = write_config(**MIXED | {"snr_db": "2 * level"}, sweep="{level: [-3, 0, 3]}")
    assert "--all" in sedan("simulate", config, "--out", "set.npz", code=2).stderr
    assert "--training" in sedan("simulate", config, "--all", "--trial", "0:59", "--out", "set.npz").stderr
    columns = ["estimator", "level", "sources", "snr_db", "correct", "over", "confusion", "formulas"]
    scores = sedan_cli.score("set.npz", estimators=["mdl", "ratio"])
    pd.testing.assert_frame_equal(scores[columns], sedan_cli.run(config, workers=1)[columns])
    assert sedan_cli.plot(scores)[0].axes[0].get_xlabel() == "level"


def test_one_file_holds_one_size(sedan):
    flags = ["simulate", write_config(snapshots="[20, 30]"), "--all", "--out", "set.npz"]
    assert "pick one with --snapshots" in sedan(*flags, code=2).stderr
    sedan(*flags, "--snapshots", 30)
    assert np.load("set.npz")["X"].shape == (3, 8, 30)


@pytest.mark.usefixtures("new_workers")
def test_a_quick_batched_plugin_gets_large_stacks(monkeypatch):
    monkeypatch.setattr(batch, "STACK_SECONDS", 1e9)
    monkeypatch.setattr(batch, "DEADLINE_SECONDS", 1e9)
    Path("mine.py").write_text(BATCHED)
    catalogue = Catalogue("mine.py")
    (plugin,) = catalogue.plugins
    experiment = load_experiment(write_config(estimators="stacked"), catalogue)
    batch.run_batch(batch.SceneBatch(experiment.scenarios[0].scene, 0, range(400), tuple(experiment.estimators)))
    with plugin.scope:
        assert sys.modules[f"sedan_plugin_{plugin.digest}"].STACKS == [1, 8, 8, 8, 8, 7, 360]


def test_a_batched_plugins_failure_stays_with_its_trial(sedan):
    Path("mine.py").write_text(BATCHED)
    config = write_config(**MIXED, trials=400, estimators="[single, stacked, choosy]")
    result = sedan("run", config, "--plugin", "mine.py", "--per-trial", "--workers", 1)
    counts = pd.read_csv("results/small.trials.csv").pivot(index="trial", columns="estimator", values="count")
    assert counts["stacked"].equals(counts["single"])
    is_positive = sedan_cli.simulate(config)[:, 0, 0].real > 0
    assert counts["choosy"].equals(counts["single"].where(is_positive))
    assert re.search(rf"choosy first failed on trial {is_positive.argmin()}: .*negative corner", result.stdout)
