"""A config, CSV and store of each released format. Never regenerate these files: add a folder for a new format."""

import shutil
from pathlib import Path

import pytest

from sedan_cli.report.results import read_results
from tests.helpers import ROOT, read_rows


@pytest.mark.parametrize("folder", sorted((ROOT / "tests/released").iterdir()), ids=lambda folder: folder.name)
def test_stored_files_open_whole(sedan, folder):
    released = read_rows(folder / "stored.csv")
    assert list(read_results(folder / "stored.csv")["correct"]) == [int(row["correct"]) for row in released]
    Path("results/.sedan").mkdir(parents=True)
    shutil.copy(folder / "checkpoints.sqlite", "results/.sedan")
    # From the store, and then afresh: the same keys must still mean the same matrices.
    for flags, computed in (([], 0), (["--fresh"], 400)):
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
