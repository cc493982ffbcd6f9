"""Other views of a result: --curves, an option as --x, --table and --together."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sedan_cli
from tests.helpers import ROOT, legend, write_config, write_plugin
from tests.report.test_thresholds import result

RISING = {-4: 0.1, 0: 0.5, 4: 0.9}


def test_each_value_of_a_key_is_a_curve_of_one_panel():
    parts = [result({"a": {x: pcd * n / 50 for x, pcd in RISING.items()}}, snapshots=n) for n in (50, 10, 20, 30, 40)]
    (figure,) = sedan_cli.plot(pd.concat(parts), curves="N")
    (axes,) = figure.axes
    assert legend(figure) == [f"N = {n}" for n in (10, 20, 30, 40, 50)]
    assert [line.get_ydata()[1] for line in axes.lines] == [0.1, 0.2, 0.3, 0.4, 0.5]


@pytest.mark.slow
def test_a_plugins_option_lies_along_the_axis(sedan, saved_figures):
    Path("mine.py").write_text("import sedan_cli\n@sedan_cli.estimator\ndef mine(data, answer=1):\n    return answer\n")
    config = write_config(snr_db=0, estimators="[mdl, {method: mine, answer: [1, 2, 3]}]")
    sedan("run", config, "--plugin", "mine.py", "--workers", 1)
    sedan("plot", "results", "--x", "answer", "--format", "svg")
    level, swept = saved_figures[0].axes[0].lines
    assert legend(saved_figures[0]) == ["MDL", "mine"]
    np.testing.assert_equal(swept.get_xydata(), [[1, 0], [2, 1], [3, 0]])
    assert list(level.get_ydata()) == pytest.approx([pd.read_csv("results/small.csv")["pcd"][0]] * 3)


def test_a_table_of_curves_has_intervals_and_a_label_and_spans_the_page_only_if_it_must():
    assert sedan_cli.plot(result({"a": RISING}), table=True, out="narrow") == []
    assert "| 0 | 0.500 [0.469, 0.531] |" in Path("narrow/result.md").read_text("utf-8")
    latex = Path("narrow/result.tex").read_text("utf-8")
    assert "\\begin{table}\n" in latex
    assert "\\label{tab:result}" in latex
    sedan_cli.plot(result(dict.fromkeys("abcde", RISING)), table=True, out="wide")
    assert "\\begin{table*}" in Path("wide/result.tex").read_text("utf-8")
    sedan_cli.plot(result(dict.fromkeys("abcde", RISING)), table=True, no_bands=True, out="bare")
    assert "[" not in Path("bare/result.md").read_text("utf-8")
    assert "\\begin{table}\n" in Path("bare/result.tex").read_text("utf-8")


def test_results_come_together_unless_they_conflict():
    low, high = result({"a": {-4: 0.1, 0: 0.5}}), result({"a": {0: 0.5, 4: 0.9}, "b": RISING})
    (figure,) = sedan_cli.plot([low, high], together=True)
    assert [list(line.get_ydata()) for line in figure.axes[0].lines] == [[0.1, 0.5, 0.9]] * 2
    with pytest.raises(sedan_cli.InputError, match=r"line 3 \(500 of 1000\) and .* line 2 \(600 of 1000\) conflict"):
        sedan_cli.plot([low, result({"a": {0: 0.6}})], together=True)


@pytest.mark.slow
def test_a_score_joins_a_runs_curves(sedan, saved_figures):
    config = write_config(estimators="[mdl]")
    sedan("run", config, "--workers", 1)
    sedan("simulate", config, "--all", "--trial", "0:59", "--out", "export.npz")
    sedan("score", "export.npz", "--plugin", write_plugin("return 2"), "--estimators", "mine", "--out", "scores")
    sedan("plot", "results", "scores", "--together", "--format", "svg")
    (axes,) = saved_figures[0].axes
    assert legend(saved_figures[0]) == ["MDL", "mine"]
    np.testing.assert_equal(axes.lines[1].get_xydata(), [[-6, 1], [-3, 1], [0, 1]])


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_many_cores_write_the_files_that_one_writes():
    for snapshots in range(10, 15):
        result({"a": RISING}, snapshots=snapshots).to_csv(f"{snapshots}.csv", index=False)
    command = [sys.executable, "-m", "sedan_cli", "plot", ".", "--format", "png", "--out"]
    one = {min(os.sched_getaffinity(0))}
    subprocess.run([*command, "one"], check=True, capture_output=True, preexec_fn=lambda: os.sched_setaffinity(0, one))
    subprocess.run([*command, "all"], check=True, capture_output=True)
    files = [{path.name: path.read_bytes() for path in Path(folder).iterdir()} for folder in ("one", "all")]
    assert len(files[0]) == 5
    assert files[0] == files[1]


@pytest.mark.slow
def test_the_papers_figure_has_its_published_points_and_the_stand_in_recedes(sedan, saved_figures):
    rows = pd.read_csv(ROOT / "results/case1.csv").query("noise == 'gmn' and balance == 'balanced'")
    Path("own").mkdir()
    rows.to_csv("own/case1.csv", index=False)
    sedan("compare", "own", "--readme")
    lines = saved_figures[0].axes[0].lines
    points = [tuple(line.get_xydata()[0]) for line in lines if len(line.get_xydata()) == 1]
    assert points == [(-3, 1), (-3, 0.007), (-3, 0.812), (-3, 0.563)]
    assert lines[1].get_linewidth() < lines[0].get_linewidth()
    assert "does not match the published method" in legend(saved_figures[0])[1]
    assert "(figures/case1_published.png)" in Path("own/README.md").read_text("utf-8")
