"""A real Dask scheduler and worker processes, on loopback."""

import json
import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from distributed import Client

import sedan_cli
from sedan_cli.experiment import cluster as scheduler_module
from sedan_cli.results.identity import versions
from tests.helpers import (
    HANG_SECONDS,
    NEEDS_OCTAVE,
    NEVER_RETURNS,
    ROOT,
    finish,
    is_gone,
    read_rows,
    start,
    stored_trials,
    wait_until,
    write_config,
    write_paced_plugin,
    write_plugin,
)

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class LoopbackCluster:
    def __init__(self, *more):
        self.processes = []
        self.scheduler = self.launch("scheduler", "--port", "0", "--scheduler-file", "scheduler.json", *more)
        wait_until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text().endswith("}"))
        self.address = json.loads(Path("scheduler.json").read_text())["address"]

    def launch(self, *arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        self.processes.append(subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_workers(self, number, **environment):
        arguments = ["worker", self.address, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
        workers = [self.launch(*arguments, **environment) for _ in range(number)]
        with Client(self.address) as client:
            client.wait_for_workers(number, timeout=HANG_SECONDS)
        return workers


@pytest.fixture
def cluster():
    started = LoopbackCluster()
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_the_same_csv_as_the_local_pool_though_a_worker_dies(sedan, cluster):
    workers = cluster.add_workers(2)
    plugin = write_paced_plugin()
    config = write_config(
        trials=1000, sources="{random: [0, 3]}", snr_db="[0, {random: [-5, 9]}]", estimators="[sedan, mdl]"
    )
    command = ["run", config, "--plugin", plugin]
    sedan(*command, "--out", "local")

    Path("slow").touch()
    process = start(*command, "--scheduler", cluster.address, setup="")
    wait_until(lambda: stored_trials("results") > 100)
    with Client(cluster.address) as client:
        assert 0 < client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) <= 9
    plugin.unlink()
    workers[0].kill()
    Path("slow").unlink()
    errors = finish(process)[1]
    assert process.returncode == 0, errors
    assert Path("results/small.csv").read_bytes() == Path("local/small.csv").read_bytes()

    Path("slow").touch()
    write_paced_plugin()
    process = start(*command, "--scheduler", cluster.address, "--out", "cut", setup="")
    wait_until(lambda: stored_trials("cut") > 0)
    cluster.scheduler.kill()
    errors = finish(process)[1]
    assert process.returncode == 1
    assert "lost the Dask scheduler" in errors
    assert "Traceback" not in errors


@pytest.mark.slow
def test_no_question_waits_for_a_scheduler_that_has_gone(cluster, monkeypatch):
    monkeypatch.setattr(scheduler_module, "SURVEY_SECONDS", -1)
    for name in ("CONNECT_SECONDS", "PARTING_SECONDS", "ANSWER_SECONDS"):
        monkeypatch.setattr(scheduler_module, name, 10 * HANG_SECONDS)
    with ThreadPoolExecutor(1) as thread, closing(scheduler_module.Cluster(cluster.address, "")) as pool:
        cluster.scheduler.kill()
        wait_until(lambda: pool._client.status != "running")
        assert "lost the Dask scheduler" in str(thread.submit(pool.capacity).exception(HANG_SECONDS))


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused_even_if_it_joins_late(sedan, cluster):
    shutil.copytree(ROOT / "sedan_cli", "other/sedan_cli", ignore=shutil.ignore_patterns("__pycache__"))
    Path("other/sedan_cli/base/version.py").write_text('__version__ = "0.0.1"\n')
    early = start("run", write_config(), "--scheduler", cluster.address, setup="")
    assert any("waiting for a worker" in line for line in early.stderr)
    cluster.add_workers(1, PYTHONPATH=str(Path("other").resolve()))
    assert "has sedan 0.0.1" in finish(early)[1]
    assert "has sedan 0.0.1" in sedan("run", "small.yaml", "--scheduler", cluster.address, code=2).stderr


@pytest.mark.slow
def test_a_scheduler_file_and_a_function_from_python(cluster):
    cluster.add_workers(1)
    config = write_config(angles_deg="[-20, 30]")
    table = sedan_cli.run(config, estimators=[lambda data: 2], scheduler="scheduler.json", out="results")
    assert list(table["pcd"][2::3]) == [1, 1, 1]
    assert json.loads(Path("results/small.json").read_text())["worker_versions"] == [versions()]


OTHER_PYTHON = """
def dask_setup(node):
    versions = node.versions()
    node.handlers["versions"] = lambda **_: versions | {"host": versions["host"] | {"python": "3.99.1.final.0"}}
"""


@pytest.mark.slow
def test_a_worker_with_another_python_is_refused_even_if_it_joins_late(sedan, cluster):
    Path("other.py").write_text(OTHER_PYTHON)
    early = start("run", write_config(), "--scheduler", cluster.address, setup="")
    assert any("waiting for a worker" in line for line in early.stderr)
    cluster.add_workers(1, DASK_DISTRIBUTED__WORKER__PRELOAD="['other.py']")
    cause = "runs Python 3.99 and this machine Python {}.{};".format(*sys.version_info)
    assert cause in finish(early)[1]
    assert cause in sedan("run", "small.yaml", "--scheduler", cluster.address, code=2).stderr
    assert stored_trials("results") == 0


@pytest.mark.slow
def test_a_scheduler_with_another_python_is_refused(sedan):
    Path("other.py").write_text(OTHER_PYTHON)
    other = LoopbackCluster("--preload", "other.py")
    try:
        errors = sedan("run", write_config(), "--scheduler", other.address, code=2).stderr
    finally:
        other.scheduler.kill()
    assert "the scheduler runs Python 3.99" in errors


@pytest.mark.slow
def test_a_worker_that_outlives_an_edit_uses_the_new_helper_and_data(sedan, cluster):
    cluster.add_workers(1)
    plugin = write_plugin("import helper; return helper.COUNT + WEIGHT", head="WEIGHT = int(open('weight').read())")
    for count, weight in [(1, 1), (30, 1), (30, 5)]:
        Path("helper.py").write_text(f"COUNT = {count}")
        Path("weight").write_text(str(weight))
        sedan("run", write_config(estimators="mine"), "--plugin", plugin, "--scheduler", cluster.address)
        assert {row["mean_count"] for row in read_rows("results/small.csv")} == {str(count + weight)}
    assert logging.root.manager.disable == logging.NOTSET


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_estimator_that_never_returns_blocks_no_later_run(sedan, cluster, number):
    (worker,) = cluster.add_workers(1)
    command = ["run", write_config(snr_db=0), "--scheduler", cluster.address]
    process = start(*command, "--plugin", write_plugin(NEVER_RETURNS), setup="")
    wait_until(Path("stuck").exists)
    family = psutil.Process(worker.pid).children(recursive=True)
    process.send_signal(number)
    assert ("stopped, while running mine on trial" in finish(process)[1]) == (number == signal.SIGINT)
    wait_until(lambda: all(map(is_gone, family)))
    assert "computed 60 trials" in sedan(*command).stdout


@pytest.mark.slow
def test_the_docs_cluster_listens_on_loopback_only():
    commands = re.findall(r"(?m)^(dask .*) &$", (ROOT / "docs/runs.md").read_text("utf-8"))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    commands[0] += " --port 8786"
    lines = ([sys.executable, "-m", *line.replace("8786", port).split()] for line in commands)
    family = [psutil.Popen(line, stderr=subprocess.DEVNULL) for line in lines]
    try:
        with Client(f"tcp://127.0.0.1:{port}", timeout=HANG_SECONDS) as client:
            client.wait_for_workers(2, timeout=HANG_SECONDS)
        sockets = (
            item for process in family + family[1].children(recursive=True) for item in process.net_connections()
        )
        assert {item.laddr.ip for item in sockets if item.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    finally:
        for process in family + family[1].children(recursive=True):
            process.kill()


@pytest.mark.slow
def test_a_scheduler_of_an_older_protocol_is_named():
    Path("old.py").write_text(
        "def dask_setup(scheduler):\n"
        "    scheduler.handlers['identity'] = lambda: scheduler.identity()\n"
        "    scheduler.handlers['versions'] = lambda: {'packages': {'distributed': '2025.1.0'}}\n"
    )
    old = LoopbackCluster("--preload", "old.py")
    try:
        errors = finish(start("run", write_config(), "--scheduler", old.address, setup=""))[1]
    finally:
        old.scheduler.kill()
    assert "it runs distributed 2025.1.0" in errors
    assert "Traceback" not in errors


def test_the_cause_of_an_unusable_scheduler(sedan, monkeypatch):
    monkeypatch.setattr(scheduler_module, "CONNECT_SECONDS", 0.3)

    def refusal(address):
        return sedan("run", write_config(), "--scheduler", address, code=2).stderr

    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        place = f"127.0.0.1:{deaf.getsockname()[1]}"
        assert f"tcp://{place}: cannot reach" in refusal(f"tcp://{place}")
        assert "needs TLS certificates" in refusal(f"tls://{place}")
        deaf.listen()
        assert "does not answer as a Dask scheduler" in refusal(place)
    assert "nor a scheduler file" in refusal("missing.json")
    assert "not a scheduler file" in refusal("small.yaml")


@NEEDS_OCTAVE
@pytest.mark.slow
def test_a_matlab_function_and_its_helper_travel(sedan, cluster):
    shutil.copy(ROOT / "configs/gallery/mdl_matlab.m", ".")
    # It takes the files away on its first trial, as if the worker were on another machine.
    leave = f"if columns(X) == 20, [~] = unlink('{Path('mdl_matlab.m').resolve()}'); end"
    Path("mine.m").write_text(f"function k = mine(X, options)\n{leave}\nk = mdl_matlab(X, options);\n")
    Path("drawn.m").write_text("function X = drawn(M, N)\nX = randn(M, N) + randn(M, 1) * randn(1, N);")
    cluster.add_workers(1)
    config = write_config(estimators="[mdl]", generator="drawn(M, N)", snr_db=None)
    sedan("run", config, "--plugin", "mine.m", "--plugin", "drawn.m", "--scheduler", cluster.address, "--per-trial")
    rows = read_rows("results/small.trials.csv")
    mine, ours = ([row["count"] for row in rows if row["estimator"] == name] for name in ("mine", "mdl"))
    assert mine == ours
    assert not Path("mdl_matlab.m").exists()
