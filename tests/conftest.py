import gc
import os
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from sedan_cli.base.process import without_garbage_collection
from sedan_cli.commands import main
from sedan_cli.experiment.pool import LocalPool
from tests.helpers import HANG_SECONDS

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
threadpool_limits(1)
PUBLIC_DATA = Path(os.environ["SEDAN_TEST_DATA"]).resolve() if os.environ.get("SEDAN_TEST_DATA") else None


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The modules and tests stay to the end, so the garbage collector need never search them."""
    with without_garbage_collection():
        collected = yield
    gc.freeze()
    return collected


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def blind_to_the_machines_speed(monkeypatch):
    """No line of progress appears, and no wait for a cluster ends, merely because the machine is slow."""
    monkeypatch.setattr("sedan_cli.base.progress.FIRST_WAIT_SECONDS", HANG_SECONDS)
    monkeypatch.setattr("sedan_cli.experiment.dispatch.SILENT_SECONDS", HANG_SECONDS)
    for name in ("CONNECT_SECONDS", "PARTING_SECONDS", "ANSWER_SECONDS"):
        monkeypatch.setattr(f"sedan_cli.experiment.cluster.{name}", HANG_SECONDS)


class LastingPool(LocalPool):
    """Real workers that outlive a run, since starting them is most of a small run's time."""

    def close(self):
        if any(self._batches.values()):
            super().close()


@pytest.fixture(scope="session")
def lasting_pools():
    pools = {}
    yield lambda size: pools.setdefault(size, LastingPool(size))
    for pool in pools.values():
        LocalPool.close(pool)


@pytest.fixture(autouse=True)
def with_lasting_workers(lasting_pools, monkeypatch):
    monkeypatch.setattr("sedan_cli.experiment.session.LocalPool", lasting_pools)


@pytest.fixture
def new_workers(with_lasting_workers, monkeypatch):
    """For a plugin that depends on the folder, environment or imports that its worker began with."""
    monkeypatch.setattr("sedan_cli.experiment.session.LocalPool", LocalPool)
    monkeypatch.setattr("sedan_cli.experiment.session.usable_cpus", lambda: 1)  # each takes a second to start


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
    if PUBLIC_DATA is None or not (PUBLIC_DATA / "data5.mat").exists():
        pytest.skip("the public recordings are other people's files; set SEDAN_TEST_DATA to their folder")
    return PUBLIC_DATA


@pytest.fixture
def saved_figures(monkeypatch):
    """Each figure as it is saved, by a spy that still saves it."""
    figures, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda self, *a, **k: (figures.append(self), save(self, *a, **k)))
    return figures


@pytest.fixture(autouse=True)
def own_import_path(monkeypatch):
    """Loading a plugin adds its folder, where a later test would find a helper of the same name."""
    monkeypatch.setattr(sys, "path", sys.path.copy())
