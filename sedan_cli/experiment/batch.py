"""What a worker does: run a range of one scene's trials through some estimators."""

import itertools
import sys
import time
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sedan_cli.config.contenders import Contender
from sedan_cli.errors import InputError, RunError, describe
from sedan_cli.estimators.api import decide
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.estimators.spectra.decomposition import Decomposition, decompose
from sedan_cli.plugins import installed_digest
from sedan_cli.scenes.scene import Scene

# A batch hands in what it has after this long, which bounds the work that a crash can lose.
DEADLINE_SECONDS = 1.0
# Trials pass through each stage in small groups, which keeps that stage's code in the processor's cache.
GROUP_ENTRIES = 1 << 17
GROUP_SECONDS = 0.05


class Outcome(IntEnum):
    """Stored, one byte a trial: never renumber."""

    CORRECT = 0
    UNDER = 1
    OVER = 2
    FAILED = 3


class Failure(NamedTuple):
    trial: int
    message: str


@dataclass(frozen=True)
class Batch:
    scene: Scene
    seed: int
    start: int
    stop: int
    contenders: tuple[Contender, ...]


@dataclass(frozen=True)
class BatchResult:
    stop: int  # before the batch's own where the deadline came first
    outcomes: list[bytearray]  # one for each contender
    failures: list[Failure | None]  # each contender's first
    seconds: float


def run_batch(batch: Batch) -> BatchResult:
    methods = [_method(contender) for contender in batch.contenders]
    outcomes = [bytearray() for _ in methods]
    failures: list[Failure | None] = [None] * len(methods)
    scene, reached, group_size = batch.scene, batch.start, 1
    matrices = scene.matrices(batch.seed, range(batch.start, batch.stop))
    # Freeing one large block makes glibc keep that much, rather than give back and fault in each group's pages.
    np.empty(8 * GROUP_ENTRIES, np.complex128)
    # Small matrices gain nothing from BLAS threads, and the workers already fill the cores.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        began = time.perf_counter()
        while reached < batch.stop and (reached == batch.start or time.perf_counter() - began < DEADLINE_SECONDS):
            group = list(map(decompose, list(itertools.islice(matrices, group_size))))
            for index, (method, contender) in enumerate(zip(methods, batch.contenders, strict=True)):
                for trial, data in enumerate(group, reached):
                    outcome, message = _try(data, method, contender, scene.sources)
                    outcomes[index].append(outcome)
                    if message and not failures[index]:
                        failures[index] = Failure(trial, message)
            reached += len(group)
            del group, data
            pace = (time.perf_counter() - began) / (reached - batch.start)
            group_size = max(1, min(GROUP_ENTRIES // (scene.sensors * scene.snapshots), int(GROUP_SECONDS / pace)))
    return BatchResult(reached, outcomes, failures, time.perf_counter() - began)


def _try(data: Decomposition, method: Method, contender: Contender, sources: int) -> tuple[Outcome, str]:
    try:
        count = decide(data, method, contender.settings).count
    except (Exception, SystemExit) as error:
        if isinstance(error, MemoryError | ImportError | OSError) and method.name in BUILT_IN:
            raise  # the machine's fault, which must not be stored as the estimator's
        return Outcome.FAILED, describe(error)[:500]
    return (Outcome.CORRECT if count == sources else Outcome.UNDER if count < sources else Outcome.OVER), ""


def run_guarded(batch: Batch) -> BatchResult | RunError:
    """`run_batch`, with a fault that no retry would mend turned into a value that can travel back."""
    try:
        return run_batch(batch)
    except Exception as error:
        return RunError(f"a worker cannot run: {error if isinstance(error, InputError) else describe(error)}")


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


def _method(contender: Contender) -> Method:
    method = contender.method()
    if not contender.plugin and method.name not in BUILT_IN and installed_digest(method.name) != contender.version:
        raise InputError(f"its installed estimator {method.name!r} has other code than the one that the run began with")
    return method
