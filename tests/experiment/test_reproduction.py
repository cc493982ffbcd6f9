"""The committed run: that today's code gives it, and that it meets its marks."""

from pathlib import Path

import pandas as pd
import pytest

from benchmarks.accuracy.hardware import TWO_ANSWERS
from sedan_cli import estimate
from sedan_cli.config.loading import load_experiment
from sedan_cli.report.paper import published
from tests.helpers import ROOT


def committed(name):
    return pd.read_csv(ROOT / "results" / f"{name}.csv")


def test_case_3_recomputes_to_the_committed_bytes(sedan):
    sedan("run", ROOT / "configs/case3.yaml")
    assert Path("results/case3.csv").read_bytes() == (ROOT / "results/case3.csv").read_bytes()


@pytest.mark.parametrize("label", ["weak-banded", "crowded-white"])
def test_auto_recomputes_to_the_committed_counts(label):
    experiment = load_experiment(ROOT / "configs/stress.yaml")
    scene = next(scenario.scene for scenario in experiment.scenarios if scenario.label == label)
    correct = sum(estimate(x).count == scene.sources for x in scene.matrices(experiment.seed, range(1000)))
    assert correct == committed("stress").set_index(["scenario", "estimator_label"])["correct"][label, "auto"]


def test_sedan_is_near_the_published_cells():
    ours = committed("case3").set_index(["estimator", "balance", "noise", "snapshots"])["pcd"]
    differences = [abs(ours[cell] - pcd) for cell, pcd in published.CASE3.items() if cell[0] == "sedan"]
    assert len(differences) == 20
    assert max(differences) <= 0.10


def test_most_published_cells_are_matched():
    ours = committed("case3").set_index(["estimator", "balance", "noise", "snapshots"])["pcd"]
    assert sum(abs(ours[cell] - pcd) <= 0.05 for cell, pcd in published.CASE3.items()) >= 60


def test_coarray_counts_eight_sources_on_six_sensors():
    assert committed("nested").query("estimator == 'coarray' and snapshots == 1000")["pcd"].item() >= 0.9


def test_sedan_counts_18_sources():
    rows = committed("case2").query("estimator == 'sedan' and sources == 18 and balance == 'balanced'")
    assert len(rows) == 5
    assert rows["pcd"].min() >= 0.9


def test_auto_meets_its_marks():
    stress = committed("stress").query("estimator == 'auto'")
    assert (len(stress), stress["trials"].min()) == (18, 1000)
    assert stress["pcd"].mean() >= 0.98
    assert stress["pcd"].min() >= 0.9
    plain = committed("hardware").query("estimator == 'auto'").set_index("scenario").drop(TWO_ANSWERS)
    assert (len(plain), plain["trials"].min()) == (21, 1000)
    assert plain["pcd"].mean() >= 0.98
    assert plain["pcd"].min() >= 0.9
    assert stress.query("sources == 0")["pcd"].min() >= 0.95
    field = committed("field").pivot(index=["noise", "balance", "snapshots"], columns="estimator_label", values="pcd")
    assert (field["sedan"] - field["auto"]).round(9).max() <= 0.02


def test_paths_meets_its_marks():
    rows = committed("paths").query("estimator == 'paths'").set_index("scenario")
    assert (len(rows), rows["trials"].min()) == (20, 1000)
    assert rows["pcd"].mean() >= 0.9
    assert rows["pcd"].min() >= 0.7
    experiment = load_experiment(ROOT / "configs/paths.yaml")
    scene = next(scenario.scene for scenario in experiment.scenarios if scenario.label == "faint")
    correct = sum(estimate(x, "paths").count == scene.sources for x in scene.matrices(experiment.seed, range(1000)))
    assert correct == rows["correct"]["faint"]
