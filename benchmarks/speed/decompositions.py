"""The eigendecomposition of a stack in the vector lanes, against NumPy's."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.speed.timing import Figure, process_seconds, run_python, time_ratio
from benchmarks.speed.trials import CASE1
from sedan_cli.base.compiled import Workload, working_on
from sedan_cli.estimators.spectra.linalg import eigenpairs, eigenvalues_of, gram_matrix
from sedan_cli.scenes.drawing import draw_matrices
from sedan_cli.scenes.scene import Scene

TARGETS = {8: 3, 16: 3, 40: 3, 64: 2}


def decompositions(folder: Path) -> Iterator[Figure]:
    yield from _speed_ups("")
    if platform.machine() in ("x86_64", "AMD64"):
        held = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(folder)}
        command = [sys.executable, "-m", __name__]
        printed = subprocess.check_output(command, env=os.environ | held | {"OPENBLAS_NUM_THREADS": "1"})
        yield from map(Figure._make, json.loads(printed))


def first_run(folder: Path) -> Iterator[Figure]:
    """With every estimator that a run can compile."""
    seconds = []
    for _ in range(2):
        began = process_seconds()
        command = ["run", CASE1.with_name("field.yaml"), "--trials", 1, "--workers", 1, "--fresh", "--out", folder]
        run_python("-m", "sedan_cli", *command, NUMBA_CACHE_DIR=str(folder))
        seconds.append(process_seconds() - began)
    yield Figure("seconds of compiling in the first run", seconds[0] - seconds[1], at_most=20)


def _speed_ups(note: str) -> Iterator[Figure]:
    for size, target in TARGETS.items():
        stack = gram_matrix(draw_matrices(Scene(size, size + 24, 3, 0.0), 0, range(512 if size <= 16 else 32)))
        for theirs, ours in ((np.linalg.eigh, eigenpairs), (np.linalg.eigvalsh, eigenvalues_of)):
            with working_on(Workload.STACKS):
                ratio, detail = time_ratio(partial(theirs, stack), partial(ours, stack))
            yield Figure(f"{theirs.__name__} / the lanes{note}, {size} × {size}", ratio, target, detail=detail)


if __name__ == "__main__":
    print(json.dumps(list(_speed_ups(" held to AVX2"))))
