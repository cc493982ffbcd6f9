"""A config, CSV and store of each released format. Never regenerate these files: add a folder for a new format."""

import shutil
from pathlib import Path

import pytest

import sedan_cli
from sedan_cli.report.results import read_results
from tests.helpers import NEEDS_OCTAVE, ROOT, read_rows


@pytest.fixture(autouse=True)
def as_a_later_release(monkeypatch):
    """Within the version that wrote a sample, our own edits since then would rightly count against its trials."""
    monkeypatch.setattr("sedan_cli.results.dependencies.__version__", "later")


def assert_has_the_cells_of(released):
    for old, new in zip(read_rows(released), read_rows("results/stored.csv"), strict=True):
        assert old.items() <= new.items()


@pytest.mark.slow
@pytest.mark.parametrize("folder", sorted((ROOT / "tests/released").iterdir()), ids=lambda folder: folder.name)
def test_stored_files_open_whole(sedan, folder):
    released = read_rows(folder / "stored.csv")
    assert list(read_results(folder / "stored.csv")["correct"]) == [int(row["correct"]) for row in released]
    Path("results/.sedan").mkdir(parents=True)
    shutil.copy(folder / "checkpoints.sqlite", "results/.sedan")
    # These have direction errors from a wrong formula for OSPA, which must not be reused.
    has_wrong_ospa = folder.name in ("v3", "v4")
    # From the store, and then afresh: the same keys must still mean the same matrices.
    for flags, computed in [([], 400)] if has_wrong_ospa else [([], 0), (["--fresh"], 400)]:
        assert f"computed {computed} trials" in sedan("run", folder / "stored.yaml", *flags).stdout
        assert_has_the_cells_of(folder / "stored.csv")


def test_a_format_1_store_gets_the_counts_that_it_did_not_keep(sedan):
    folder = ROOT / "tests/released/v1"
    Path("results/.sedan").mkdir(parents=True)
    shutil.copy(folder / "checkpoints.sqlite", "results/.sedan")
    assert "computed 80 trials" in sedan("run", folder / "stored.yaml", "--trials", 60).stdout
    sedan("run", folder / "stored.yaml", "--trials", 60, "--out", "empty")
    assert Path("results/stored.csv").read_bytes() == Path("empty/stored.csv").read_bytes()


@pytest.mark.parametrize("where", ["beside", "elsewhere"])
def test_an_earlier_releases_trials_of_plugins_are_reused_until_a_helper_changes(sedan, where):
    shutil.copytree(ROOT / "tests/released/v4/plugins", "project")
    Path("results/.sedan").mkdir(parents=True)
    shutil.copy("project/checkpoints.sqlite", "results/.sedan")
    command = ["run", "project/stored.yaml", "--plugin", "project/code/mine.py", "--plugin", "project/code/plain.py"]
    for _ in range(2):
        result = sedan(*command)
        assert "computed 0 trials" in result.stdout
        assert_has_the_cells_of("project/stored.csv")
    (figure,) = sedan_cli.plot("results", metric="time")
    assert "best of a few timed trials" in figure.get_suptitle().replace("\n", " ")

    Path("project/code/beside.py" if where == "beside" else "project/src/elsewhere.py").write_text("COUNT = 70\n")
    assert "the stored trials of mine are not used" in sedan(*command).stderr
    assert {row["mean_count"] for row in read_rows("results/stored.csv") if row["estimator"] == "mine"} == {"71"}


@NEEDS_OCTAVE
@pytest.mark.slow
@pytest.mark.parametrize("version", ["v5", "v6"])
def test_plugins_keep_their_trials_unless_the_replay_disagrees(sedan, version):
    shutil.copytree(ROOT / "tests/released" / version / "plugins", "project")
    Path("results/.sedan").mkdir(parents=True)
    command = ["run", "project/stored.yaml", "--plugin", "project/net.py", "--plugin", "project/wrapped.m"]
    shutil.copy("project/checkpoints.sqlite", "results/.sedan")
    assert "computed 0 trials" in sedan(*command).stdout
    assert_has_the_cells_of("project/stored.csv")
    shutil.copy("project/checkpoints.sqlite", "results/.sedan")
    Path("project/margin.txt").write_text("1000")
    assert "the stored trials of net are not used" in sedan(*command).stderr
    assert {row["mean_count"] for row in read_rows("results/stored.csv") if row["estimator"] == "net"} == {"0"}
