"""The cache of machine code."""

import os
from pathlib import Path

from tests.helpers import finish, start, write_config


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
