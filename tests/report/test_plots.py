"""The choices of ``sedan plot``, and the gallery."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from tests.helpers import NEEDS_OCTAVE, ROOT, legend, write_config, write_plugin

GALLERY = (ROOT / "docs/gallery.md").read_text("utf-8").split("\n## ")[1:]


@pytest.fixture
def swept(sedan):
    scene = {"sweep": "{gap: {values: 4:4:12, label: 'Gap $\\alpha$'}}", "angles_deg": "[0, gap]", "snr_db": 5}
    listed = "[mdl, {method: rmt, false_alarm: [0.01, 0.2]}, {method: nbic, label: 'a, b'}]"
    sedan("run", write_config(**scene, sensors="[6, 8]", snapshots="4 * sensors", estimators=listed), "--workers", 1)
    return pd.read_csv("results/small.csv")


@pytest.mark.slow
def test_each_metric_along_a_variable(sedan, swept, saved_figures):
    rows = swept.query("estimator == 'mdl' and sensors == 8")
    expected = {"pcd": rows["pcd"], "over": rows["over"] / 60, "under": rows["under"] / 60, "mean": rows["mean_count"]}
    for metric, values in expected.items():
        sedan("plot", "results", "--metric", metric, "--format", "svg")
        axes = saved_figures[-1].axes[1]
        assert (axes.get_title(), axes.get_xlabel()) == ("(b) M = 8", "Gap $\\alpha$")
        np.testing.assert_allclose(axes.lines[0].get_xydata(), np.column_stack([[4, 8, 12], values]))
    sedan("plot", "results", "--metric", "time", "--x", "M", "--format", "svg")
    assert [len(axes.lines[0].get_xdata()) for axes in saved_figures[-1].axes] == [2, 2, 2]
    assert (saved_figures[-1].axes[0].lines[0].get_ydata() > 0).all()
    sedan("plot", "results", "--metric", "histogram", "--format", "svg")
    shares = saved_figures[-1].axes[0].collections[0].get_array()
    np.testing.assert_allclose(shares.sum(axis=0), 1)
    assert all(any(np.allclose(row, values) for row in shares) for values in (rows["pcd"], rows["under"] * 0))


@pytest.mark.slow
def test_a_figure_for_one_column(sedan, swept, saved_figures):
    flags = ["--only", "a, b,RMT", "--rename", "a, b=A=B", "--rename", "rmt=KN", "--no-title", "--no-bands", "--math"]
    sedan("plot", "results", "--width", 3.5, *flags)
    figure = saved_figures[0]
    assert imread("results/figures/small.png").shape[1] == 700
    assert b"/MediaBox [ 0 0 252 " in Path("results/figures/small.pdf").read_bytes()
    assert legend(figure) == ["A=B (reconstruction)", "KN (false_alarm=0.01)", "KN (false_alarm=0.2)"]
    assert len({line.get_marker() for line in figure.axes[0].lines}) == 3
    assert not figure.get_suptitle()
    assert not figure.axes[0].collections
    assert figure.axes[0].xaxis.label.get_parse_math()
    assert min(text.get_fontsize() for text in figure.legends[0].texts) >= 8
    figure.draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert 0 <= drawn.x0 < drawn.x1 <= 3.5


def test_mistaken_flags(sedan, swept):
    Path("results/small.times.json").write_text('{"rows": "of another run", "seconds_a_trial": []}')
    for flags, words in [
        (["--only", "mld"], "did you mean 'mdl'"),
        (["--rename", "mdl"], "OLD=NEW"),
        (["--x", "snr"], "that vary here are gap, snapshots, sensors, false_alarm"),
        (["--format", "doc"], "unknown format"),
        (["--metric", "time"], "no .times.json of the same run"),
        (["--math", "--rename", r"mdl=$\nothing$"], "--math cannot set a label"),
    ]:
        assert words in sedan("plot", "results", *flags, code=2).stderr


def test_false_alarms_and_detection(sedan, saved_figures):
    listed = "[{method: rmt, false_alarm: [0.01, 0.1, 0.25]}, aic]"
    sedan("run", write_config(sources="[0, 1]", snr_db=-9, estimators=listed, trials=300), "--workers", 1)
    rows = pd.read_csv("results/small.csv")
    sedan("plot", "results", "--metric", "roc", "--format", "svg")
    assert legend(saved_figures[0]) == ["RMT", "AIC", "zero (left of the axis)", "numbers: false_alarm"]
    assert {text.get_text() for text in saved_figures[0].axes[0].texts} >= {"0.1", "0.25"}
    assert saved_figures[0].axes[0].get_xscale() == "log"
    expected = np.column_stack([rows["over"][:3], 300 - rows["under"][4:7]]) / 300
    np.testing.assert_allclose(saved_figures[0].axes[0].lines[0].get_xydata(), expected)
    sedan("run", write_config(sources=0, snr_db=None, snapshots="[9, 20, 50]", estimators="aic"), "--workers", 1)
    sedan("plot", "results", "--format", "svg")
    assert saved_figures[1].axes[0].get_ylabel() == "Probability of false alarm"
    np.testing.assert_allclose(
        saved_figures[1].axes[0].lines[0].get_ydata(), 1 - pd.read_csv("results/small.csv")["pcd"]
    )


def test_failures_are_marked(sedan, saved_figures):
    plugins = [write_plugin("1 / 0", "never"), write_plugin("assert data.x[0, 0].real > 0; return 2", "half")]
    scenarios = "[{label: curve}, {label: point, snr_db: 0}]"
    sedan("run", write_config(estimators="mdl", scenarios=scenarios), *(f"--plugin={path}" for path in plugins))
    assert "never failed on 240 of 240 trials" in sedan("plot", "results", "--format", "svg").stderr
    assert legend(saved_figures[0]) == ["MDL", "never (failed)", "half", "some trials failed"]
    assert np.isnan(saved_figures[0].axes[0].lines[1].get_ydata()).all()
    assert not saved_figures[0].axes[0].collections[1].get_paths()
    assert re.search(r"\| failed \| \**0\.\d+†", Path("results/figures/small.md").read_text("utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("section", GALLERY, ids=lambda section: re.search(r"gallery/(\w+)", section)[1])
def test_the_gallery(sedan, section, monkeypatch, request):
    config, commands = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    if "_matlab.m" in commands and NEEDS_OCTAVE.args[0]:
        pytest.skip(**NEEDS_OCTAVE.kwargs)
    if "--plugin" in commands:
        request.getfixturevalue("new_workers")
    sedan("init")
    for line in commands.replace("0:4999", "0:299").splitlines():
        program, *arguments = shlex.split(line)
        if program == "python":
            monkeypatch.setattr("sys.argv", arguments)
            runpy.run_path(arguments[0], run_name="__main__")
        elif arguments[0] == "run":
            assert Path(arguments[1]).read_text("utf-8").endswith(config)
            assert "warning" not in sedan(*arguments, "--trials", 16, "--workers", 1).stderr
        else:
            sedan(*arguments, *(["--format", "png"] if arguments[0] == "plot" else []))
    for image in re.findall(r'src="gallery/(.*?)"', section):
        assert imread(f"gallery/figures/{image}").shape[1] == imread(ROOT / "docs/gallery" / image).shape[1]
    if "network" in commands:
        assert pd.read_csv("gallery/learned.csv").query("estimator == 'network'")["pcd"].mean() > 0.6


def test_a_scene_that_is_too_small_for_an_estimator_counts_as_wrong_in_its_mean(sedan):
    scenes = "[{label: two, M: 2}, {label: eight, M: 8}]"
    Path("a.yaml").write_text(f"{{N: 200, angles: [0], snr: 20, trials: 9, estimators: [sedan], scenarios: {scenes}}}")
    sedan("run", "a.yaml", "--workers", 1)
    sedan("plot", "results", "--format", "svg")
    assert re.search(r"Mean \| \**0\.500†", Path("results/figures/a.md").read_text("utf-8"))
