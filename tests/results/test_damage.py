"""A damaged store, and faults of the machine."""

import os
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sedan_cli.base.errors import InputError
from sedan_cli.results.store import Store
from tests.helpers import ROOT, SEDAN, finish, on_a_full_disk, start, stored_trials, write_config, write_plugin

STORE = Path("results/.sedan/checkpoints.sqlite")


def flipped(data, bit):
    damaged = bytearray(data)
    damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


def bits_in_use(data, number):
    """Most of a small store is empty."""
    rng = np.random.default_rng(0)
    places = np.flatnonzero(np.convolve(np.frombuffer(data, np.uint8), np.ones(5), "same"))
    return (8 * rng.choice(places, number) + rng.integers(8, size=number)).tolist()


def contents(store, keys):
    return [store.tally(key, 10**6) for key in keys]


@pytest.mark.slow
@pytest.mark.parametrize("version", ["v1", "v4", "v6"])
def test_no_flipped_bit_changes_a_stored_count(version):
    STORE.parent.mkdir(parents=True)
    whole = (ROOT / "tests/released" / version / "checkpoints.sqlite").read_bytes()
    STORE.write_bytes(whole)
    with closing(sqlite3.connect(STORE)) as db:
        keys = [key for (key,) in db.execute("SELECT DISTINCT series FROM chunks")]
    with closing(Store(Path("results"), print)) as store:
        sound = {key: np.hstack([part.outcomes for part in store.ranges(key, 10**6)]) for key in keys}
        tallies = contents(store, keys)
    whole_series = []
    for bit in bits_in_use(whole, 30):
        STORE.write_bytes(flipped(whole, bit))
        try:
            store = Store(Path("results"), lambda message: None)
        except InputError as error:
            assert "the store is damaged" in str(error)
            assert STORE.read_bytes() == flipped(whole, bit)
            continue
        with closing(store):
            for key, found, tally in zip(keys, contents(store, keys), tallies, strict=True):
                assert found.correct == (sound[key][: found.trials] == 0).sum()
                assert found.trials < tally.trials or found == tally
            whole_series.append(np.mean([a == b for a, b in zip(contents(store, keys), tallies, strict=True)]))
    assert len(whole_series) > 20
    assert np.median(whole_series) >= 1 - 1 / len(keys)


@pytest.mark.slow
def test_a_run_on_a_damaged_store_gives_the_right_csv(sedan):
    folder = ROOT / "tests/released/v5"
    whole = (folder / "checkpoints.sqlite").read_bytes()
    STORE.parent.mkdir(parents=True)
    STORE.write_bytes(whole)
    sedan("run", folder / "stored.yaml")
    expected, repairs, first_page = Path("results/stored.csv").read_bytes(), 0, 4096
    for bit in bits_in_use(whole[first_page:], 4):
        STORE.write_bytes(flipped(whole, 8 * first_page + bit))
        result = sedan("run", folder / "stored.yaml")
        assert Path("results/stored.csv").read_bytes() == expected
        assert int(result.stdout.split("computed ")[1].split()[0]) <= 32  # one chunk
        repairs += "the store is damaged" in result.stderr
    assert repairs == len(list(STORE.parent.glob("damaged-*.sqlite"))) >= 2


def test_a_valid_value_in_place_of_another_is_noticed(sedan):
    sedan("run", write_config())
    with closing(sqlite3.connect(STORE)) as db, db:
        db.execute("UPDATE chunks SET failed_trial = start, failure = 'never raised' WHERE start > 0")
    result = sedan("run", "small.yaml")
    assert "the store is damaged" in result.stderr
    assert "never raised" not in result.output


def test_trials_that_keep_vanishing_end_the_run(sedan):
    with closing(Store(Path("results"), print)), closing(sqlite3.connect(STORE)) as db:
        db.execute("CREATE TRIGGER forgetful BEFORE INSERT ON chunks BEGIN SELECT RAISE(IGNORE); END")
    assert "keep going missing" in sedan("run", write_config(), code=1).stderr


def test_a_read_only_store_is_called_that(sedan):
    sedan("run", write_config())
    STORE.chmod(0o444)
    # The superuser may write anywhere, unless it gives that up.
    as_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if as_user and (not shutil.which("setpriv") or subprocess.run([*as_user, "true"]).returncode):
        pytest.skip("cannot give up the right to write anywhere")
    errors = subprocess.run([*as_user, *SEDAN, "run", "small.yaml", "--fresh"], capture_output=True, text=True).stderr
    assert "is read-only" in errors
    assert "full disk" not in errors


@pytest.mark.slow
@pytest.mark.parametrize("body", ["import a_package_that_is_missing", "open('/dev/full', 'wb', 0).write(b'x')"])
def test_a_fault_of_the_machine_is_not_stored_as_a_failure(sedan, body):
    result = sedan("run", write_config(estimators="[mine]"), "--plugin", write_plugin(body), code=1)
    assert "mine cannot run on this machine" in result.stderr
    assert stored_trials("results") == 0


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["h5", "npz", "mat"])
def test_an_export_that_does_not_fit_is_one_line(suffix):
    command = [
        *SEDAN,
        "simulate",
        write_config(snr_db=0, angles_deg="[0, 40]"),
        "--trial",
        "0:49",
        "--out",
        f"big.{suffix}",
    ]
    finished = subprocess.run(command, capture_output=True, text=True, **on_a_full_disk(20_000))
    assert (finished.returncode, finished.stderr.splitlines()[-1]) == (1, f"error: big.{suffix}: File too large")
    assert "Traceback" not in finished.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["small.yaml"]


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#define WITHOUT_LOCKS(name) int name(int file, int command, void *argument) { \\
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) { errno = CAUSE; return -1; } \\
    return ((int (*)(int, int, void *)) dlsym(RTLD_NEXT, #name))(file, command, argument); }
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and a C compiler")
@pytest.mark.parametrize("cause", ["ENOSYS", "ENOLCK"])
def test_a_file_system_without_locks_is_called_that(cause):
    # The header's own declarations take further arguments, so they are renamed out of the way.
    renamed = "#define fcntl declared\n#define fcntl64 declared64\n#include <fcntl.h>\n#undef fcntl\n#undef fcntl64"
    source = NO_LOCKS.replace("#include <fcntl.h>", renamed) + "WITHOUT_LOCKS(fcntl) WITHOUT_LOCKS(fcntl64)"
    Path("no_locks.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", f"-DCAUSE={cause}", "no_locks.c", "-o", "no_locks.so"], check=True)
    process = start("run", write_config(), env=os.environ | {"LD_PRELOAD": str(Path("no_locks.so").resolve())})
    (message,) = finish(process)[1].splitlines()
    assert process.returncode == 1
    assert "file system has no file locks" in message


@pytest.mark.slow
def test_a_run_says_that_it_waits_for_a_locked_store_and_then_goes_on(sedan):
    sedan("run", write_config())
    with closing(sqlite3.connect(STORE, isolation_level=None)) as db:
        db.execute("BEGIN EXCLUSIVE")
        setup = "from sedan_cli.results import database as s; s.SILENT_SECONDS, s.LONGEST_WAIT_SECONDS = 0, 1e9"
        stopped, patient = (start("run", "small.yaml", "--workers", 1, setup=setup) for _ in range(2))
        assert all("another program holds locked" in process.stderr.readline() for process in (stopped, patient))
        stopped.send_signal(signal.SIGINT)
        assert "Traceback" not in finish(stopped)[1]
        assert stopped.returncode
    assert "computed 0 trials" in finish(patient)[0]


@pytest.mark.parametrize("suffix", ["h5", "npz", "npy"])
def test_an_export_that_the_disk_cannot_hold_is_not_begun(sedan, suffix):
    config = write_config(sensors=1000, snapshots=1000, snr_db=0)
    errors = sedan("simulate", config, "--trial", "0:999999999", "--out", f"new/x.{suffix}", code=2).stderr
    assert re.search(r"would take 16 PB, and its disk has [\d.]+ [kMGT]B free", errors)
    assert os.listdir() == ["small.yaml"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_long_export_shows_its_progress_and_leaves_nothing_when_it_is_stopped(number):
    noise = """
@sedan_cli.noise_model
def stuck(rng, sensors, snapshots):
    while True:  # Python would miss a signal that comes just before one long sleep
        time.sleep(0.1)
"""
    command = ["simulate", write_config(noise="stuck", snr_db=0), "--plugin", write_plugin("return 2", head=noise)]
    setup = """
import sedan_cli.base.progress
sedan_cli.base.progress.FIRST_WAIT_SECONDS = 0
signal.signal(signal.SIGHUP, signal.SIG_DFL)
"""
    process = start(*command, "--trial", "0:9999", "--out", "out/x.npz", setup=setup)
    assert re.match(r"x.npz: \d+/10000 trials", process.stderr.readline())
    assert len(os.listdir("out")) == 1
    process.send_signal(number)
    finish(process)
    assert process.returncode
    assert os.listdir("out") == []
