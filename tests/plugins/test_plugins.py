import os
import re
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import sedan_cli
from tests.helpers import ROOT, finish, json_of, legend, matrix, read_rows, start, write_config, write_plugin


def pcds(estimator):
    return [float(row["pcd"]) for row in read_rows("results/small.csv") if row["estimator"] == estimator]


@pytest.mark.slow
def test_the_docs_example(sedan):
    page = (ROOT / "docs/plugins.md").read_text("utf-8")
    Path("median_test.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    sedan("init")
    commands = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("--trials 200", "--trials 16")
    outputs = [sedan(*line.split()[1:]).stdout for line in commands.splitlines()]
    rows = [row for row in read_rows("mine/case3.csv") if row["estimator"] == "median-test"]
    assert len(rows) == 20
    assert max(float(row["pcd"]) for row in rows) > 0.9
    assert "median-test" in Path("mine/figures/case3_dcn.md").read_text("utf-8")
    assert "margin_db=7" in outputs[-1]
    np.save("x.npy", matrix())
    arguments = ["estimate", "x.npy", "--json", "--plugin", "median_test.py", "--method", "median-test"]
    assert json_of(sedan(*arguments))["count"] == 3
    assert json_of(sedan(*arguments, "--option", "margin_db=99"))["count"] == 0


def test_a_plugin_cannot_alter_what_the_others_see(sedan):
    sedan("run", write_config(estimators="[sedan, mdl, issm]"), "--out", "alone")
    vandal = write_plugin("data.x[:] = 0; data.eigenvalues[:] = 1; data.eigenvectors[:] = 0; data.x = None; return 2")
    sedan("run", write_config(estimators="[mine, sedan, mdl, issm]"), "--plugin", vandal)
    assert pcds("mine") == [1, 1, 1]
    assert [row for row in read_rows("results/small.csv") if row["estimator"] != "mine"] == read_rows("alone/small.csv")


@pytest.mark.slow
def test_an_edit_to_the_plugin_or_its_helper_is_computed_again(sedan):
    for in_plugin, in_helper, expected in [(0, 2, 1), (1, 2, 0), (1, 1, 1)]:
        Path("helper.py").write_text(f"COUNT = {in_helper}\n")
        sedan(
            "run", write_config(), "--plugin", write_plugin(f"return helper.COUNT + {in_plugin}", head="import helper")
        )
        assert pcds("mine") == [expected] * 3


@pytest.mark.parametrize("body", ["return None", "return -1", "return 2.5", "return True", "raise SystemExit"])
def test_what_is_no_count_is_a_failure(sedan, body):
    sedan("run", write_config(snr_db=0, trials=3), "--plugin", write_plugin(body))
    assert [row["failed"] for row in read_rows("results/small.csv")] == ["0", "0", "3"]


@pytest.mark.parametrize(
    "source, words",
    [
        ("def f(:", "SyntaxError"),
        ("\nimport nowhere", "line 2: the plugin fails to load: ModuleNotFoundError"),
        ("def f(data): return 1", "defines no estimator"),
        ("import sedan_cli\n@sedan_cli.estimator\ndef f(data, k): return 1", "'k' of 'f' needs"),
    ],
)
def test_a_broken_plugin_is_named(sedan, source, words):
    Path("broken.py").write_text(source)
    errors = sedan("run", write_config(), "--plugin", "broken.py", code=2).stderr
    assert "broken.py" in errors
    assert words in errors


@pytest.mark.slow
def test_an_entry_point():
    info = Path("site/theirs-1.0.dist-info")
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sedan.estimators]\ntheirs = theirs:count\nbroken = nowhere:count\n")
    environment = os.environ | {"PYTHONPATH": str(Path("site").resolve()), "PYTHONDONTWRITEBYTECODE": "1"}
    for count, expected in [(2, 1), (3, 0)]:
        Path("site/theirs.py").write_text(f"def count(data):\n    return {count}\n")
        finish(start("run", write_config(estimators="[theirs, mdl]"), "--workers", 1, env=environment))
        assert pcds("theirs") == [expected] * 3
    listing, warnings = finish(start("methods", env=environment))
    assert "\ntheirs\n" in listing
    assert "'broken' (nowhere:count) fails to load" in warnings


@pytest.mark.parametrize(
    "name, listed, labels, titles",
    [
        ("mdl", "mdl", ["mdl", "mdl (plugin)"], ["MDL", "mdl (plugin)"]),
        ("MDL", "mdl", ["mdl", "MDL"], ["MDL", "MDL (plugin)"]),
        ("gde", "{method: gde, label: G}", ["G (built-in)", "G (plugin)"], ["G (built-in)", "G (plugin)"]),
        ("rmt", "{method: rmt, false_alarm: 0.1}", ["rmt (false_alarm=0.1)", "rmt"], ["RMT (false_alarm=0.1)", "rmt"]),
    ],
)
def test_an_estimator_with_a_built_in_ones_name_runs_beside_it(sedan, name, listed, labels, titles):
    sedan("run", write_config(estimators=listed), "--plugin", write_plugin("return 77", name))
    ours, theirs = read_rows("results/small.csv")[:2]
    assert [row["estimator_label"] for row in (ours, theirs)] == labels
    assert (ours["estimator_origin"], theirs["estimator_origin"], theirs["mean_count"]) == ("built-in", "plugin", "77")
    assert float(ours["mean_count"]) < 8
    assert legend(sedan_cli.plot("results")[0])[:2] == titles
    sedan("simulate", "small.yaml", "--snr-db", 0, "--out", "x.npy")
    assert sedan_cli.estimate_file("x.npy", method=name, plugin=f"{name}.py").count == 77


def test_the_plain_sedan_that_init_writes_gives_sedans_counts(sedan):
    sedan("init")
    scenes = {"sensors": "[6, 16]", "snapshots": "[10, 30]", "noise": "[iid, gmn]", "snr_db": "[-5, 10]", "trials": 12}
    config = write_config(**scenes, estimators="[sedan, plain-sedan]", max_sources=5)
    sedan("run", config, "--plugin", "configs/gallery/plain_sedan.py", "--per-trial")
    rows = read_rows("results/small.trials.csv")
    fast, plain = ([row["count"] for row in rows if row["estimator"] == name] for name in ("sedan", "plain-sedan"))
    assert fast == plain
    assert set(plain) == set("12345")


def test_a_marked_functions_pickle_holds_nothing_of_ours():
    """Its stored counts go by that pickle, and must outlive a change to our code."""
    for mark in (sedan_cli.estimator("mine"), sedan_cli.noise_model("mine")):
        assert b"sedan_cli" not in cloudpickle.dumps(mark(lambda first, second=1, third=2: 1))


def test_it_is_called_on_data_without_noise_too(sedan):
    sedan("run", write_config(snr_db=300, angles_deg="[-20, 30]"), "--plugin", write_plugin("return 5"))
    assert (pcds("mdl"), pcds("mine")) == ([1], [0])
    for x in (matrix(snr_db=300, sources=1), np.zeros((4, 9))):
        assert sedan_cli.estimate(x, lambda data: 5).count == 5


def test_max_sources_holds_though_the_function_knows_nothing_of_it(sedan):
    answer = "return {'count': 5, 'angles_deg': [0, 10, 20, 30, 40]}"
    config = write_config(snr_db=20, angles_deg="[-20, 30]", max_sources=2, directions="true")
    sedan("run", config, "--plugin", write_plugin(answer))
    row = read_rows("results/small.csv")[-1]
    assert (row["estimator_options"], row["histogram"]) == ("max_sources=2", "2=60")
    assert float(row["rmse_deg"]) < 1  # from the fit of two waves, since its own five cannot be ranked
    assert (
        "without max_sources the count would be 5" in sedan_cli.estimate(matrix(), lambda data: 5, max_sources=2).notes
    )
