"""Where a curve crosses a level: the interval's coverage, the table, and the figure."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import sedan_cli
from benchmarks.accuracy import thresholds as study
from sedan_cli.report.crossing import Curve, crossing
from tests.helpers import ROOT

CASE1 = ROOT / "results/case1.csv"
pytestmark = pytest.mark.filterwarnings("ignore:the steps of")


def result(curves, swept="snr_db", trials=1000, **scene):
    """A result table from each label's PCD by the swept key."""
    fixed = {"scenario": "", "noise": "iid", "balance": "balanced", "sensors": 8, "snapshots": 50, "sources": 2}
    rows = [
        fixed
        | {"snr_db": 0, **scene, swept: x, "estimator": label, "estimator_label": label, "trials": trials}
        | {"correct": round(pcd * trials), "under": trials - round(pcd * trials), "over": 0, "failed": 0}
        for label, curve in curves.items()
        for x, pcd in curve.items()
    ]
    return pd.DataFrame(rows)


def interval(row, name="threshold"):
    return row[name], row[f"{name}_low"], row[f"{name}_high"]


@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("slope, trials", [(1.2, 1000), (-0.5, 200)])
def test_the_interval_holds_the_true_threshold_and_is_no_wider_than_need_be(slope, trials, level):
    rng, x = np.random.default_rng(29), np.arange(-12.0, 13)
    covered, widths, errors = [], [], []
    for middle in rng.random(400):
        truth = middle + logit(level) / slope
        correct = rng.binomial(trials, expit(slope * (x - middle)))
        value, low, high = crossing(Curve(x, correct, np.full(len(x), trials)), level, True).threshold
        covered.append(low <= truth <= high)
        widths.append(high - low)
        errors.append(abs(value - truth))
    assert np.mean(covered) >= 0.92
    assert np.median(widths) <= 1.3 * 2 * np.quantile(errors, 0.95)


def test_issm_lies_behind_sedan_in_the_committed_case_1():
    table = sedan_cli.thresholds(CASE1, level=0.5, against="sedan").query("noise == 'iid' and balance == 'balanced'")
    rows = table.set_index("estimator_label")
    value, low, high = interval(rows.loc["issm"], "difference")
    assert value == pytest.approx(4.5, abs=0.1)
    assert value - 0.2 < low < value < high < value + 0.2
    assert value == pytest.approx(rows["threshold"]["issm"] - rows["threshold"]["sedan"])
    assert interval(rows.loc["sedan"], "difference") == (0, 0, 0)


def test_a_curve_that_does_not_cross_has_a_bound_and_one_that_crosses_back_a_mark():
    curves = {
        "plain": {0: 0.1, 2: 0.3, 4: 0.7, 6: 1},
        "never": {0: 0, 2: 0.1, 4: 0.2, 6: 0.3},
        "always": {0: 0.8, 2: 0.9, 4: 1, 6: 1},
        "back": {0: 0, 2: 1, 4: 1, 6: 0},
    }
    rows = sedan_cli.thresholds(result(curves), level=0.5, against="plain").set_index("estimator_label")
    assert rows["threshold"]["plain"] == pytest.approx(3)
    np.testing.assert_equal(interval(rows.loc["never"]), (math.nan, 6, math.inf))
    np.testing.assert_equal(interval(rows.loc["always"]), (math.nan, -math.inf, 0))
    assert rows["difference_low"]["never"] == 6 - rows["threshold_high"]["plain"]
    assert list(rows.index[rows["crosses_back"]]) == ["back"]
    sedan_cli.plot(result(curves), metric="threshold", level=0.5, no_bands=True, out="out")
    text = Path("out/result_threshold.md").read_text("utf-8")
    assert "| 0.5 | 3.0 | \\> 6.0 | \\< 0.0 | 1.0‡ |" in text
    assert "‡ The PCD crosses back" in text


def test_a_falling_curve_gives_the_most_sources():
    curves = {"a": {1: 1, 2: 1, 3: 0.8, 4: 0}, "b": {1: 1, 2: 1, 3: 1, 4: 1}}
    a, b = sedan_cli.thresholds(result(curves, "sources"), level=0.9).to_dict("records")
    assert (a["threshold"], a["rising"], a["swept_key"]) == (pytest.approx(2.5), False, "sources")
    np.testing.assert_equal(interval(b), (math.nan, 4, math.inf))


@pytest.mark.slow
def test_a_second_key_makes_curves_of_the_thresholds():
    parts = [
        result({"a": {x: expit(x + shift) for x in range(-8, 9)}}, snapshots=snapshots)
        for shift, snapshots in enumerate([10, 20, 30])
    ]
    (figure,) = sedan_cli.plot(pd.concat(parts), metric="threshold", level=0.5)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), [[10, 0], [20, -1], [30, -2]], atol=0.01)
    assert figure.axes[0].get_ylabel() == "SNR (dB) at PCD 0.5"
    table = sedan_cli.thresholds(parts, level=0.5, x="snapshots").set_index("snr_db")
    assert table["threshold"][-1] == pytest.approx(20)


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--metric", "threshold", "--level", "90"], "between 0 and 1, as in 0.5,0.9"),
        (["--metric", "threshold", "--level", "1"], "between 0 and 1"),
        (["--metric", "threshold", "--against", "music"], "Choose from: sedan, adlls, issm"),
        (["--metric", "threshold", "--x", "sensors"], "that vary here are snr_db"),
        (["--x", "noise"], "it varies, but is no number, so use --curves noise"),
        (["--curves", "sensors"], "the keys that vary here are noise, balance, snr_db"),
        (["--level", "0.5"], "--level goes with --metric threshold"),
    ],
)
def test_bad_use_lists_the_choices(sedan, flags, words):
    assert words in sedan("plot", CASE1, "--out", "out", *flags, code=2).stderr
    assert not Path("out").exists()


@pytest.fixture(scope="module")
def real_curves():
    return study.long_run(study.SCENES[0], 2000, ("aic", "mdl", "rmt", "loose"))


@pytest.mark.slow
@pytest.mark.parametrize("names", [("aic",), ("mdl",), ("loose", "rmt")])
@pytest.mark.parametrize("step, trials, level", [(1, 200, 0.5), (2, 1000, 0.9), (3, 10_000, None)])
def test_the_interval_holds_the_threshold_of_real_estimators(real_curves, names, step, trials, level):
    coverage, width = study.measure(real_curves, study.Setting(names, step, trials, level), repeats=60)
    assert coverage >= 0.92
    assert width < step


@pytest.mark.slow
@pytest.mark.parametrize("step, trials", [(1, 200), (1, 10_000), (2, 1000)])
def test_a_paired_interval_of_close_rivals_is_narrower_than_either_threshold(real_curves, step, trials):
    paired, *own = (
        study.measure(real_curves, study.Setting(names, step, trials, 0.5), repeats=20)[1]
        for names in (("loose", "rmt"), ("loose",), ("rmt",))
    )
    assert paired < min(own)


@pytest.mark.slow
def test_a_plateau_and_a_copy(sedan):
    config = {"sensors": 8, "snapshots": 100, "angles_deg": [-20, 30], "snr_db": "-14:2:-4"}
    config["estimators"] = ["aic", {"method": "aic", "label": "the same"}, "mdl"]
    table = sedan_cli.run(config, against="aic", out="out", workers=1)
    (csv,) = (path for path in Path("out").glob("*.csv") if "against" not in path.name)
    pd.read_csv(csv).sort_values("pcd").to_csv(csv, index=False)
    with pytest.warns(UserWarning, match="add -9 to its sweep"):
        of_table, of_files = (sedan_cli.thresholds(each, 0.9, against="aic") for each in (table, csv))
        reverse = sedan_cli.thresholds(table, 0.9, against="the same")
        unpaired = sedan_cli.thresholds(table.drop(columns="difference"), 0.9, against="aic")
    rows = of_table.set_index("estimator_label")
    assert rows["threshold_low"]["aic"] < -8.88 < rows["threshold_high"]["aic"]
    assert interval(rows.loc["the same"], "difference") == interval(reverse.iloc[0], "difference") == (0, 0, 0)
    pd.testing.assert_frame_equal(of_files.set_index("estimator_label"), rows, check_like=True)
    assert unpaired["difference_high"][1] > 0.5

    def caption():
        sedan("plot", csv, "--metric", "threshold", "--against", "aic")
        return next(Path("out/figures").glob("*.md")).read_text("utf-8")

    assert "paired on the same trials" in caption() and "| 0.0 [0.0, 0.0] |" in caption()
    against = csv.with_suffix(".against.csv").read_bytes()
    sedan_cli.run(config, seed=1, out="out", workers=1)
    csv.with_suffix(".against.csv").write_bytes(against)
    assert "independent; for paired intervals, run with --against aic" in caption()


def test_a_fine_grid_needs_no_more_values(recwarn):
    sedan_cli.thresholds(result({"a": {x / 2: expit(x / 2) for x in range(-12, 13)}}, trials=200))
    assert not recwarn.list


def test_points_along_an_option_err_together():
    x, correct, trials = np.arange(4.0), np.array([0, 400, 600, 1000]), np.full(4, 1000)
    apart, together = (crossing(Curve(x, correct, trials, shared), 0.5, True).threshold for shared in (False, True))
    assert together.high - together.low > 1.1 * (apart.high - apart.low)
