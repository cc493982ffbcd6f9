"""Runs that are interrupted, with real processes and signals."""

import json
import os
import resource
import signal
from pathlib import Path

import psutil
import pytest

import sedan_cli
from tests.helpers import (
    NEVER_RETURNS,
    NO_BYTECODE,
    finish,
    is_gone,
    on_a_full_disk,
    read_rows,
    start,
    stored_trials,
    wait_until,
    write_config,
    write_paced_plugin,
    write_plugin,
)

TRIALS = 1000


@pytest.fixture
def workers():
    """A test that needs more says so."""
    return 1


@pytest.fixture
def command(workers):
    return ["run", write_config(trials=TRIALS), "--plugin", write_paced_plugin(), "--workers", workers]


@pytest.fixture
def running(command):
    """A run that has stored some trials and is far from done, and its workers."""
    Path("slow").touch()
    process = start(*command, setup="", env=os.environ | NO_BYTECODE)
    try:
        wait_until(lambda: stored_trials("results") > 100)
        yield process, psutil.Process(process.pid).children(recursive=True)
    finally:
        process.kill()
        process.communicate()


def assert_finishes_like_an_unbroken_run(sedan, command):
    Path("slow").unlink(missing_ok=True)
    assert f"computed {3 * TRIALS} " not in sedan(*command).stdout
    sedan(*command, "--out", "unbroken")
    assert Path("results/small.csv").read_bytes() == Path("unbroken/small.csv").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("number, workers", [(signal.SIGINT, 2), (signal.SIGTERM, 1)])
def test_a_polite_stop_leaves_a_csv_that_plots(sedan, command, running, number):
    process, children = running
    os.killpg(process.pid, number)
    _, errors = finish(process)
    assert process.returncode == 128 + number
    assert "Traceback" not in errors
    wait_until(lambda: all(map(is_gone, children)))
    assert all(0 < int(row["trials"]) < TRIALS for row in read_rows("results/small.csv"))
    assert not json.loads(Path("results/small.json").read_text())["complete"]
    assert "wrote" in sedan("plot", "results", "--format", "svg").stdout
    assert_finishes_like_an_unbroken_run(sedan, command)


@pytest.mark.slow
def test_the_parent_is_killed(sedan, command, running):
    process, children = running
    process.kill()
    wait_until(lambda: all(map(is_gone, children)))
    assert_finishes_like_an_unbroken_run(sedan, command)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [2])
def test_the_workers_are_killed(sedan, command, running):
    process, children = running
    assert len(children) == 2
    for worker in children:
        assert worker.environ()["OPENBLAS_NUM_THREADS"] == "1"
        worker.kill()
    Path("slow").unlink()
    assert f"computed {3 * TRIALS} " in finish(process)[0]
    assert process.returncode == 0
    assert_finishes_like_an_unbroken_run(sedan, command)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_the_disk_fills(sedan, command, running):
    process, children = running
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (100, 100))
    Path("slow").unlink()
    _, errors = finish(process)
    assert process.returncode == 1
    assert "full disk" in errors
    assert "Traceback" not in errors
    wait_until(lambda: all(map(is_gone, children)))
    assert_finishes_like_an_unbroken_run(sedan, command)


@pytest.mark.slow
def test_a_failed_export_keeps_the_old_csv(sedan):
    sedan("run", write_config())
    before = Path("results/small.csv").read_bytes()
    process = start("run", "small.yaml", "--trials", 30, "--workers", 1, **on_a_full_disk(99))
    assert "small.csv: File too large" in finish(process)[1]
    assert Path("results/small.csv").read_bytes() == before
    assert sorted(os.listdir("results")) == [".sedan", "small.csv", "small.json", "small.times.json"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--fresh"]])
def test_two_runs_share_a_folder(sedan, command, running, flags):
    first, before = running[0], stored_trials("results")
    second = start(*command, *flags)
    second.stdout.readline()
    wait_until(lambda: stored_trials("results") > min(before + 600, 3 * TRIALS))
    Path("slow").unlink()
    for process in (first, second):
        errors = finish(process)[1]
        assert process.returncode == 0, errors
    shared = Path("results/small.csv").read_bytes()
    assert_finishes_like_an_unbroken_run(sedan, command)
    assert Path("results/small.csv").read_bytes() == shared


@pytest.mark.slow
def test_an_estimator_that_always_kills_its_worker_ends_the_run(sedan):
    result = sedan("run", write_config(snr_db=0, trials=5), "--plugin", write_plugin("os._exit(1)"), code=1)
    assert "died while running mine on one of the trials from 0 to 4 of scene" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_estimator_that_never_returns_is_named_and_nothing_that_it_started_is_left(number):
    config = write_config(snr_db=0, angles_deg="even")
    corner = sedan_cli.simulate(config, trials=8)[7, 0, 0].real
    plugin = write_plugin(f"if abs(data.x[0, 0].real - {corner}) > 1e-9: return 2\n    {NEVER_RETURNS}")
    setup = "from sedan_cli.experiment import dispatch, pool; dispatch.SILENT_SECONDS, pool.ASKING_SECONDS = 0.1, 1e3"
    process = start("run", config, "--plugin", plugin, "--workers", 1, setup=setup)
    assert any("no trial has finished for" in line and "mine on trial 7 of scene" in line for line in process.stderr)
    wait_until(Path("stuck").exists)
    started = psutil.Process(int(Path("stuck").read_text()))
    process.send_signal(number)
    assert ("stopped, while running mine on trial 7 of" in finish(process)[1]) == (number == signal.SIGINT)
    wait_until(lambda: is_gone(started))
