"""The committed run: that today's code gives it, and that it meets its marks."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

import sedan_cli
from benchmarks.accuracy.hardware import TWO_ANSWERS
from sedan_cli.report.paper import published
from tests.helpers import ROOT


def committed(name):
    return pd.read_csv(ROOT / "results" / f"{name}.csv")


@pytest.mark.slow
def test_case_3_recomputes_to_the_committed_bytes(sedan):
    """Its disparate half, in which a change shows soonest."""
    config = (ROOT / "configs/case3.yaml").read_text("utf-8")
    Path("case3.yaml").write_text(config.replace("[balanced, disparate]", "disparate"), encoding="utf-8")
    sedan("run", "case3.yaml")
    lines = (ROOT / "results/case3.csv").read_bytes().splitlines(keepends=True)
    assert Path("results/case3.csv").read_bytes() == b"".join(line for line in lines if b",balanced," not in line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, label, method",
    [("stress", "weak-banded", "auto"), ("stress", "crowded-white", "auto"), ("paths", "faint", "paths")],
)
def test_our_estimators_recompute_to_the_committed_counts(name, label, method):
    config = yaml.safe_load((ROOT / "configs" / f"{name}.yaml").read_text("utf-8"))
    scenarios = [scenario for scenario in config["scenarios"] if scenario["label"] == label]
    correct = sedan_cli.run(config | {"scenarios": scenarios, "estimators": method})["correct"].item()
    assert correct == committed(name).set_index(["scenario", "estimator_label"])["correct"][label, method]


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
