"""The cache of machine code."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, finish, start, write_config


@pytest.mark.slow
def test_only_the_first_run_compiles_and_a_damaged_cache_is_compiled_again():
    environment = os.environ | {"NUMBA_CACHE_DIR": str(Path("cache").resolve())}

    def compiles(sensors):
        # Matrices this large need only the draw compiled, which keeps the test quick.
        config = write_config(sensors=sensors, snapshots=70, estimators="mdl", snr_db=0, trials=2)
        process = start("run", config, "--fresh", "--workers", 1, env=environment)
        errors = finish(process)[1]
        assert process.returncode == 0, errors
        assert "fail" not in errors
        return errors.count("note: compiling")

    assert compiles(70) == 1
    assert compiles(80) == 0
    expected = Path("results/small.csv").read_bytes()
    (code,) = Path("cache").rglob("*.nbc")
    for damage in (lambda stored: b"", lambda stored: stored[:5000] + bytes([stored[5000] ^ 1]) + stored[5001:]):
        code.write_bytes(damage(code.read_bytes()))
        assert compiles(80) == 1
        assert Path("results/small.csv").read_bytes() == expected


@pytest.mark.slow
def test_only_an_edit_to_what_went_into_a_loop_compiles_it_again():
    shutil.copytree(ROOT / "sedan_cli", "clone/sedan_cli", ignore=shutil.ignore_patterns("__pycache__"))
    program = """
import numpy, sedan_cli
from sedan_cli.base.compiled import when_compiling
when_compiling(lambda: print("compiling"))
sedan_cli.estimate(numpy.random.default_rng(0).normal(size=(4, 9)), "sedan")
"""

    def compiles_after_editing(*files):
        for name in files:
            with open(f"clone/sedan_cli/estimators/{name}.py", "a") as file:
                file.write("# edited\n")
        return bool(subprocess.check_output([sys.executable, "-c", program], cwd="clone"))

    assert compiles_after_editing()
    assert not compiles_after_editing("methods/sedan", "spectra/angles", "lanes/workspace", "lanes/cholesky")
    assert compiles_after_editing("lanes/numbers")
