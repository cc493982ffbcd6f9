"""A damaged store, and faults of the machine."""

import os
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sedan_cli.base.errors import InputError
from sedan_cli.experiment.store import Store
from tests.helpers import ROOT, SEDAN, stored_trials, write_config, write_plugin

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


@pytest.mark.parametrize("version", ["v1", "v3", "v4"])
def test_no_flipped_bit_changes_a_stored_count(version):
    STORE.parent.mkdir(parents=True)
    whole = (ROOT / "tests/released" / version / "checkpoints.sqlite").read_bytes()
    STORE.write_bytes(whole)
    with closing(sqlite3.connect(STORE)) as db:
        keys = [key for (key,) in db.execute("SELECT DISTINCT series FROM chunks")]
    with closing(Store(Path("results"), print)) as store:
        sound = {key: np.hstack([part.outcomes for part in store.stretches(key, 10**6)]) for key in keys}
        tallies = contents(store, keys)
    whole_series = []
    for bit in bits_in_use(whole, 60):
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
    assert len(whole_series) > 40
    assert np.median(whole_series) >= 1 - 1 / len(keys)


def test_a_run_on_a_damaged_store_gives_the_right_csv(sedan):
    folder = ROOT / "tests/released/v4"
    whole = (folder / "checkpoints.sqlite").read_bytes()
    STORE.parent.mkdir(parents=True)
    STORE.write_bytes(whole)
    sedan("run", folder / "stored.yaml")
    expected, repairs, first_page = Path("results/stored.csv").read_bytes(), 0, 4096
    for bit in bits_in_use(whole[first_page:], 12):
        STORE.write_bytes(flipped(whole, 8 * first_page + bit))
        result = sedan("run", folder / "stored.yaml")
        assert Path("results/stored.csv").read_bytes() == expected
        assert int(result.stdout.split("computed ")[1].split()[0]) <= 32  # one chunk
        repairs += "the store is damaged" in result.stderr
    assert repairs == len(list(STORE.parent.glob("damaged-*.sqlite"))) > 6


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


@pytest.mark.parametrize("body", ["import a_package_that_is_missing", "open('/dev/full', 'wb', 0).write(b'x')"])
def test_a_fault_of_the_machine_is_not_stored_as_a_failure(sedan, body):
    result = sedan("run", write_config(estimators="[mine]"), "--plugin", write_plugin(body), code=1)
    assert "mine cannot run on this machine" in result.stderr
    assert stored_trials("results") == 0


@pytest.mark.parametrize("suffix", ["h5", "npz", "mat"])
def test_an_export_that_does_not_fit_is_one_line(suffix):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    command = [
        *SEDAN,
        "simulate",
        write_config(snr_db=0, angles_deg="[0, 40]"),
        "--trial",
        "0:49",
        "--out",
        f"big.{suffix}",
    ]
    finished = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit)
    assert (finished.returncode, finished.stderr.splitlines()[-1]) == (1, f"error: big.{suffix}: File too large")
    assert "Traceback" not in finished.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["small.yaml"]
