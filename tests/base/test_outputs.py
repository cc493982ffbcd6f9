"""No command destroys what the user cannot get back."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from tests.helpers import matrix, read_rows, write_config, write_plugin


def backups(folder="."):
    return sorted(str(file.relative_to(folder)) for file in Path(folder).rglob("*~"))


def write_set(name, trial=0):
    np.savez(name, X=[matrix(trial=trial)], sources=[3])


@pytest.mark.parametrize(
    "command, kept",
    [
        ("run exp.json --out .", "exp.json"),
        ("run exp.json --out link", "exp.json"),
        ("score set.npz --counts mine=mine.csv --out . --name mine", "mine.csv"),
        ("simulate small.yaml --plugin mine.py --out weights.npy", "weights.npy"),
        ("estimate x.svg --plot x.svg", "x.svg"),
    ],
)
def test_an_input_is_never_an_output(sedan, command, kept):
    Path("exp.json").write_text('{"sensors": 8, "snapshots": 20, "sources": 2, "snr_db": 0, "estimators": ["mdl"]}')
    Path("link").symlink_to(".")
    Path("mine.csv").write_text("3\n")
    Path("x.svg").write_text("1 2\n3 4\n")
    write_set("set.npz")
    write_config(snr_db=0)
    np.save("weights.npy", 2)
    write_plugin("return 2", head="import numpy; numpy.load('weights.npy')")
    before = Path(kept).read_bytes()
    assert f"{kept}: this command reads it" in sedan(*command.split(), code=2).stderr
    assert Path(kept).read_bytes() == before
    assert not Path(".sedan").exists()


@pytest.mark.parametrize(
    "command, file",
    [
        *((f"simulate small.yaml --out capture.{kind}", f"capture.{kind}") for kind in ("mat", "npz", "h5", "npy")),
        *(("run small.yaml --out paper", f"paper/small.{kind}") for kind in ("csv", "json", "times.json")),
        ("run small.yaml --out paper --per-trial", "paper/small.trials.csv"),
        ("run small.yaml --out paper --against mdl", "paper/small.against.csv"),
        ("score set.npz --out paper", "paper/score.csv"),
        *(("plot results --table --out paper", f"paper/small.{kind}") for kind in ("tex", "md")),
        *(
            (f"estimate set.npz --method mdl --plot evidence.{kind}", f"evidence.{kind}")
            for kind in ("png", "pdf", "svg")
        ),
    ],
)
def test_the_users_own_file_is_kept_and_ours_is_replaced(sedan, command, file):
    sedan("run", write_config(snr_db=0))
    write_set("set.npz")
    Path("paper").mkdir()
    for number in (1, 2):
        Path(file).write_text(f"the user's own, {number}\n")
        assert f"is kept as {Path(file).name}.~{number}~" in sedan(*command.split()).stderr
    assert [Path(name).read_text() for name in backups()] == ["the user's own, 1\n", "the user's own, 2\n"]

    if not file.endswith(".npy"):  # which has no room for a mark
        sedan("run", write_config(snr_db=0, trials=70))
        np.savez("set.npz", X=[matrix(trial=file.endswith(("png", "pdf", "svg")))], sources=[3])
    assert "kept as" not in sedan(*command.split()).stderr
    assert len(backups()) == 2


def test_a_real_capture_and_an_export_that_the_user_added_to(sedan):
    command = ["simulate", write_config(snr_db=0), "--out", "capture.mat"]
    savemat("capture.mat", {"X": matrix(), "scene": "the roof"})
    sedan(*command)
    sedan(*command, "--trial", "0:3")
    ours = {name: value for name, value in loadmat("capture.mat").items() if name[0] != "_"}
    savemat("capture.mat", ours | {"my_counts": [1, 2, 3, 4]})
    sedan(*command)
    first, second = (loadmat(name, appendmat=False) for name in backups())
    np.testing.assert_array_equal(first["X"], matrix())
    assert "my_counts" in second


def test_a_table_or_csv_of_ours_that_the_user_edited(sedan):
    sedan("run", write_config(snr_db=0))
    sedan("plot", "results", "--table")
    for file in (Path("results/figures/small.tex"), Path("results/small.csv")):
        file.write_text(file.read_text().replace("mdl", "Wax").replace("MDL", "Wax"))
    sedan("run", "small.yaml")
    sedan("plot", "results", "--table")
    assert backups("results") == ["figures/small.tex.~1~", "small.csv.~1~"]


def test_a_second_score_on_other_files(sedan):
    write_set("a.npz"), write_set("b.npz", 1)
    sedan("score", "a.npz", "--estimators", "mdl")
    sedan("score", "a.npz", "b.npz", "--estimators", "mdl,aic")
    assert backups() == []
    both = Path("results/score.csv").read_bytes()
    sedan("score", "b.npz")
    assert [Path(name).read_bytes() for name in backups()] == [both]


@pytest.mark.parametrize("change", [{"trials": 30}, {"snr_db": 0}, {"seed": 1}, {"estimators": "mdl"}])
def test_a_result_is_kept_only_where_no_store_can_bring_it_back(sedan, change):
    sedan("run", write_config())
    first = Path("results/small.csv").read_bytes()
    sedan("run", write_config(**change))
    sedan("run", write_config())
    assert backups() == []
    shutil.rmtree("results/.sedan")
    sedan("run", write_config(**change))
    assert backups("results") == ["small.csv.~1~", "small.json.~1~"]
    assert Path("results/small.csv.~1~").read_bytes() == first


def test_a_longer_run_in_a_clone_without_the_store_loses_nothing(sedan):
    sedan("run", write_config())
    shutil.rmtree("results/.sedan")
    sedan("run", write_config(trials=90, estimators="[mdl, aic, ratio]"))
    assert backups() == []


def test_a_per_trial_csv_never_stands_beside_another_result(sedan):
    sedan("run", write_config(), "--per-trial")
    sedan("run", "small.yaml")
    assert backups() == []
    assert "small.trials.csv belongs to the earlier small.csv" in sedan("run", "small.yaml", "--trials", 80).stderr
    assert len(read_rows("results/small.trials.csv.~1~")) == 360
    assert "small.trials.csv" not in os.listdir("results")
