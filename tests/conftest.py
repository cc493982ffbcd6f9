import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from sedan_cli.commands import main
from tests.helpers import ROOT

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=100)
settings.load_profile("seeded")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sedan():
    """Run a command in this process, and check its exit code."""

    def invoke(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def public_data():
    folder = Path(os.environ.get("SEDAN_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "data5.mat").exists():
        pytest.skip("the public recordings are other people's files; set SEDAN_TEST_DATA to their folder")
    return folder


@pytest.fixture
def saved_figures(monkeypatch):
    """Each figure as it is saved, by a spy that still saves it."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))
    return figures
