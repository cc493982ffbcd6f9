"""Experiments from Python, every count, paired differences, and exported matrices."""

import doctest
import json
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import sedan_cli
from sedan_cli.experiment import api
from tests.helpers import HANG_SECONDS, in_a_notebook, read_rows, write_config, write_plugin

SCENE = {"sensors": 8, "snapshots": 20, "angles_deg": [-20, 30], "snr_db": np.array([-3.0, 0.0]), "trials": 50}
PROGRAM = f"""
import os, sedan_cli
OFFSET = 1
def mine(data):
    open("pids", "a").write(f"{{os.getpid()}} ")
    return OFFSET + 1
table = sedan_cli.run({SCENE | {"snr_db": [0, 1]}!r}, estimators=[mine, "mdl"], workers=2, out="kept")
open("pcds", "a").write(f"{{table.pcd[::2].tolist()}}")
"""
NOISE = """
@sedan_cli.noise_model
def tilted(rng, sensors, snapshots, tilt=0.0):
    return rng.standard_normal((sensors, snapshots)) * (1 + tilt * {})
"""


def test_the_table_is_the_commands_csv(sedan):
    sedan("run", write_config(sources=None, angles_deg="[-20, 30]", snr_db="[-3, 0]", trials=50), "--per-trial")
    table = sedan_cli.run(SCENE | {"estimators": ["mdl", "ratio"]}, against="mdl")
    written = pd.read_csv("results/small.csv")
    pd.testing.assert_frame_equal(table[written.columns], written, check_dtype=False)
    assert sorted(path.name for path in Path().iterdir()) == ["results", "small.yaml"]
    np.testing.assert_allclose(table["difference"][1::2], table["pcd"][1::2].to_numpy() - table["pcd"][::2])

    trials = sedan_cli.run("small.yaml", per_trial=True, out="again")
    assert Path("again/small.trials.csv").read_bytes() == Path("results/small.trials.csv").read_bytes()
    x = sedan_cli.simulate("small.yaml", where={"snr": -3})
    own = trials.query("estimator == 'ratio' and snr_db == -3")
    assert list(own["trial"]) == list(range(50))
    assert list(own["count"]) == [sedan_cli.estimate(trial, "ratio").count for trial in x]
    assert "passed over" not in sedan("plot", "results").stderr


@pytest.mark.slow
def test_a_script_without_a_guard_and_an_edit_to_what_its_function_uses():
    for program in (PROGRAM, PROGRAM.replace("OFFSET = 1", "OFFSET = 0")):
        Path("script.py").write_text(program)
        subprocess.run([sys.executable, "script.py"], check=True, capture_output=True, timeout=HANG_SECONDS)
    assert Path("pcds").read_text() == "[1.0, 1.0][0.0, 0.0]"
    assert len(set(Path("pids").read_text().split())) == 4


@pytest.mark.slow
def test_a_real_jupyter_kernel():
    in_a_notebook(PROGRAM)
    assert Path("pcds").read_text() == "[1.0, 1.0]"
    assert len(set(Path("pids").read_text().split())) == 2


def test_a_failure_warns_with_its_file_and_line(sedan):
    result = sedan("run", write_config(trials=3), "--plugin", write_plugin("return data.x.reshape(7)"))
    assert re.search(r"warning: mine failed on every trial.*ValueError.*mine.py, line 6", result.stderr)
    with pytest.warns(UserWarning, match=r"custom failed on every trial.*test_python_runs.py, line"):
        assert sedan_cli.run(SCENE, estimators=lambda data: 1 / 0, per_trial=True)["count"].isna().all()


@pytest.mark.slow
def test_a_noise_model_of_ones_own(sedan):
    config = write_config(noise="{model: tilted, tilt: 0:2}", snr_db=0, trials=20)
    for factor in (0, 99):
        sedan("run", config, "--plugin", write_plugin("return 2", head=NOISE.format(factor)))
        rows = read_rows("results/small.csv")[2::3]
        assert [(row["noise"], row["tilt"]) for row in rows] == [("tilted", "0"), ("tilted", "1"), ("tilted", "2")]
        assert "computed 0 " in sedan("run", config, "--plugin", "mine.py").stdout
    assert float(read_rows("results/small.csv")[-2]["pcd"]) < 0.6
    assert "small.png" in sedan("plot", "results").stdout
    assert "unknown noise 'tilted'" in sedan("run", config, code=2).stderr

    flat = sedan_cli.noise_model("flat")(lambda rng, sensors, snapshots: np.full((sensors, 20), rng.random()))
    x = sedan_cli.simulate({"M": 3, "N": 20, "r": 0, "noise": flat}, trials=[4, 5, 4])
    assert x[0, 0, 0] == x[2, 2, 9] != x[1, 0, 0]
    with pytest.raises(sedan_cli.InputError, match="must give 3 × 9"):
        sedan_cli.simulate({"M": 3, "N": 9, "r": 0, "noise": flat})


def test_paired_differences_are_sharper_than_two_bands(sedan):
    listed = "[{method: rmt, false_alarm: [0.01, 0.02]}]"
    config = write_config(estimators=listed, snr_db=-5, angles_deg="[-20, 30]", trials=2000)
    output = sedan("run", config, "--against", "rmt (false_alarm=0.01)", "--per-trial").stdout
    value, low, high = map(float, re.search(r"0.02\)  (\S+) \[(\S+), (\S+)\]", output).groups())
    right = pd.read_csv("results/small.trials.csv")["count"].to_numpy().reshape(2, -1) == 2
    gains = right[1] * 1.0 - right[0]
    assert value == pytest.approx(gains.mean(), abs=6e-4)
    assert (high - low) / 2 == pytest.approx(1.96 * gains.std() / 2000**0.5, abs=1e-3)
    row = read_rows("results/small.csv")[0]
    assert high - low < 0.7 * (float(row["pcd_high"]) - float(row["pcd_low"]))
    assert "unknown estimator" in sedan("run", config, "--against", "aic", code=2).stderr


def test_another_seed_says_how_to_get_the_first_back(sedan):
    config = write_config(angles_deg="[-20, 30]")
    assert "replaced" not in sedan("run", config).stderr
    first = Path("results/small.csv").read_bytes()
    flags = re.search(r"replaced.*(--seed 0 --trials 60)", sedan("run", config, "--seed", 4).stderr)[1]
    assert "computed 0 " in sedan("run", config, *flags.split()).stdout
    assert Path("results/small.csv").read_bytes() == first
    assert len(json.loads(Path("results/small.times.json").read_text())["seconds_a_trial"]) == 6


@pytest.mark.parametrize("suffix, load", [("npz", np.load), ("mat", loadmat), ("h5", h5py.File)])
def test_matrices_are_exported_with_their_truth(sedan, suffix, load):
    scene = {"sweep": "{weak: [0, 4]}", "source_snr_db": "[9, weak]", "angles_deg": "{random: [-60, 60]}"}
    config = write_config(**scene, snr_db=None, snapshots=3000)
    assert "--where weak=" in sedan("simulate", config, "--out", f"x.{suffix}", code=2).stderr
    sedan("simulate", config, "--trial", "3:9", "--where", "weak=4", "--out", f"x.{suffix}")
    sedan("simulate", config, "--trial", "5", "--where", "weak=4", "--out", f"one.{suffix}")
    stack, one = load(f"x.{suffix}"), load(f"one.{suffix}")
    np.testing.assert_array_equal(stack["X"], sedan_cli.simulate(config, trials=10, where={"weak": 4})[3:])
    np.testing.assert_array_equal(one["X"], stack["X"][2])
    np.testing.assert_array_equal(np.ravel(one["angles_deg"]), stack["angles_deg"][2])
    np.testing.assert_array_equal(stack["snr_db"], [[9, 4]] * 7)
    assert (list(np.ravel(stack["sources"])), list(np.ravel(stack["trial"]))) == ([2] * 7, list(range(3, 10)))
    sedan("simulate", write_config(sources=0, snr_db=None), "--trial", "0:1", "--out", f"none.{suffix}")
    assert load(f"none.{suffix}")["angles_deg"].size == 0


def test_docstring_examples():
    assert doctest.testmod(api) == (0, 1)
