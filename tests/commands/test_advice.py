"""A flag that a message names exists, and following the advice helps."""

import ast
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

from sedan_cli.commands import COMMANDS, main
from tests.helpers import ROOT, SEDAN, json_of, matrix, on_a_full_disk, write_config

FLAG = r"(?<![\w-])--[a-z][a-z-]+"
# The commands whose output each folder's or file's messages can be part of.
SPEAKS_FOR = {
    "base": list(COMMANDS),
    "scenes": ["run", "simulate"],
    "estimators": ["estimate"],  # its notes. Its errors reach other commands too, and name no flag
    "recordings": ["estimate"],
    "scoring": ["score"],
    "report": ["plot"],
    "experiment": ["run"],
    "config": ["run", "score"],
    "config/selection.py": ["simulate"],
    "report/paper/readme.py": ["compare"],
}


def flags_of(command):
    return {flag for parameter in main.get_command(None, command).params for flag in parameter.opts}


def messages_in(tree):
    """The strings that are no docstrings."""
    statements = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and id(node) not in statements)
    return [node.value for node in constants if isinstance(node.value, str)]


@pytest.mark.parametrize("folder", [name for name in SPEAKS_FOR if "/" not in name])
def test_every_flag_in_a_message_exists(folder):
    for file in (ROOT / "sedan_cli" / folder).rglob("*.py"):
        messages = " ".join(messages_in(ast.parse(file.read_bytes())))
        commands = SPEAKS_FOR.get(file.relative_to(ROOT / "sedan_cli").as_posix(), SPEAKS_FOR[folder])
        # A message may also send the reader to another command, by its name.
        elsewhere = [name for name in COMMANDS if re.search(rf"sedan {name}\b|\b{name} (it )?(again )?with", messages)]
        known = set.intersection(*map(flags_of, commands)).union(*map(flags_of, elsewhere))
        assert set(re.findall(FLAG, messages)) <= known, file


def test_the_estimators_errors_name_no_flag():
    trees = [
        ast.parse(file.read_bytes())
        for file in (ROOT / "sedan_cli" / "estimators").rglob("*.py")
        if "wideband" not in file.parts
    ]
    raised = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Raise)]
    assert len(raised) > 20
    assert not re.findall(FLAG, " ".join(text for node in raised for text in messages_in(node)))


@pytest.mark.parametrize(
    "length, is_complex, flags",
    [(300, True, []), (600, False, []), (600, False, ["--smoothing", "150"]), (4000, True, [])],
)
def test_the_advice_for_a_time_series_works(sedan, length, is_complex, flags):
    tones = np.exp(1j * np.outer([0.5, 1.3], np.arange(length))).sum(axis=0) + 0.1 * matrix(2, length, 0)[0]
    np.save("x.npy", tones if is_complex else tones.real)
    message = sedan("estimate", "x.npy", *flags, code=2).stderr
    advice = re.search(r"time series, (?:add )?(--.*?)(?: counts|$)", message)[1]
    assert json_of(sedan("estimate", "x.npy", "--json", *flags, *shlex.split(advice)))["count"] == 2
    if length > 2000:
        assert advice in sedan("estimate", "x.npy", "--method", "paths", code=2).stderr


def test_each_command_asks_for_the_snapshots_in_its_own_way(sedan):
    x = matrix()
    np.savez("x.npz", R=x @ x.conj().T, sources=3)
    flags = ["x.npz", "--variable", "R", "--covariance", "--method", "mdl"]
    assert "(--snapshots N)" in sedan("estimate", *flags, code=2).stderr
    assert json_of(sedan("estimate", *flags, "--snapshots", 100, "--json"))["count"] == 3
    message = sedan("score", "x.npz", "--estimators", "mdl").stderr
    assert ("as `snapshots`" in message, "--snapshots" in message) == (True, False)


def test_an_array_too_wide_for_directions(sedan):
    config = write_config(spacing=100_000, directions="true")
    assert re.search(r"line \d: spacing: the array is 700,000 wavelengths", sedan("run", config, code=2).stderr)
    np.save("x.npy", matrix(8, 100, 1))
    flags = ["x.npy", "--directions", "--line-array", "--spacing", 100_000]
    assert "--wavelength" in sedan("estimate", *flags, code=2).stderr
    sedan("estimate", *flags, "--wavelength", 200_000)


@pytest.mark.parametrize(
    "keys, warning",
    [
        ({"angles_deg": "[88]"}, "88° and -88° nearly alias"),
        ({"angles_deg": "[30]", "spacing": 0.8}, "30° and -48.6° alias"),
        ({"angles_deg": "[70]"}, None),
    ],
)
def test_directions_that_alias_are_explained(sedan, keys, warning):
    config = write_config(sensors=4, sources=1, snr_db=10, trials=2, directions="true", **keys)
    assert re.findall(r"angles_deg: (.* alias)", sedan("run", config).stderr) == ([warning] if warning else [])


def test_plot_draws_the_folder_that_run_writes(sedan):
    sedan("run", write_config(trials=2))
    sedan("plot", "--format", "svg")
    assert Path("results/figures/small.svg").exists()


@pytest.mark.slow
def test_a_full_disk_and_a_plain_locale_get_one_line(sedan, monkeypatch):
    sedan("run", write_config(trials=2))

    def last_words(*arguments, **settings):
        result = subprocess.run([*SEDAN, *arguments], capture_output=True, text=True, **settings)
        assert (result.returncode, "Traceback" in result.stderr) == (1, False), result.stderr
        return result.stderr.splitlines()[-1]

    assert "small.pdf: File too large" in last_words("plot", "--format", "pdf", **on_a_full_disk(2000))
    Path("named.yaml").write_text(write_config().read_text() + "name: Zoë\n", encoding="utf-8")
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    assert "PYTHONUTF8=1" in last_words("run", "named.yaml")
