"""A config, CSV and store of each released format. Never regenerate these files: add a folder for a new format."""

import shutil
from pathlib import Path

import pytest

import sedan_cli
from sedan_cli.report.results import read_results
from tests.helpers import ROOT, read_rows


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
    for flags, computed in (([], 400 * has_wrong_ospa), (["--fresh"], 400)):
        assert f"computed {computed} trials" in sedan("run", folder / "stored.yaml", *flags).stdout
        for old, new in zip(released, read_rows("results/stored.csv"), strict=True):
            assert list(new)[: len(old)] == list(old)
            assert all(new[column] == old[column] for column in old if column != "format_version")


def test_a_format_1_store_leaves_blank_only_what_needs_its_counts(sedan):
    folder = ROOT / "tests/released/v1"
    Path("results/.sedan").mkdir(parents=True)
    shutil.copy(folder / "checkpoints.sqlite", "results/.sedan")
    Path("stored.yaml").write_text((folder / "stored.yaml").read_text().replace("[mdl,", "[mdl, aic,"))
    result = sedan("run", "stored.yaml", "--trials", 60)
    assert "blank in 16 rows" in result.stderr
    assert "--fresh" in result.stderr
    mixed = read_rows("results/stored.csv")
    assert [bool(row["mean_count"]) for row in mixed] == [False, True, False] * 8
    assert "blank" not in sedan("run", "stored.yaml", "--trials", 60, "--fresh").stderr
    for before, after in zip(mixed, read_rows("results/stored.csv"), strict=True):
        assert after["mean_count"]
        assert before == after | {key: before[key] and after[key] for key in ("mean_count", "histogram")}


@pytest.mark.parametrize("where", ["beside", "elsewhere"])
def test_an_earlier_releases_trials_of_plugins_are_reused_until_a_helper_changes(sedan, where):
    shutil.copytree(ROOT / "tests/released/v4/plugins", "project")
    Path("results/.sedan").mkdir(parents=True)
    shutil.copy("project/checkpoints.sqlite", "results/.sedan")
    command = ["run", "project/stored.yaml", "--plugin", "project/code/mine.py", "--plugin", "project/code/plain.py"]
    for _ in range(2):
        result = sedan(*command)
        assert "computed 0 trials" in result.stdout
        assert "reuses trials of mdl, mine, plain that other code computed" in result.stderr
        assert Path("results/stored.csv").read_bytes() == Path("project/stored.csv").read_bytes()
    with pytest.warns(UserWarning, match="made the first estimator seem slower"):
        (figure,) = sedan_cli.plot("results", metric="time")
    assert "best of a few timed trials" in figure.get_suptitle().replace("\n", " ")

    Path("project/code/beside.py" if where == "beside" else "project/src/elsewhere.py").write_text("COUNT = 70\n")
    assert "reuses trials of mdl, plain that" in sedan(*command).stderr
    assert {row["mean_count"] for row in read_rows("results/stored.csv") if row["estimator"] == "mine"} == {"71"}
