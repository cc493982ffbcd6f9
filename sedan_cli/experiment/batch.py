"""What a worker does: run a range of one scene's trials through some estimators."""

import sys
import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from sedan_cli.arrays import Array
from sedan_cli.config.contenders import Contender
from sedan_cli.errors import InputError, RunError, describe
from sedan_cli.estimators.deciding import Failure, count_each
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.spectra.decomposing import decompose_stack
from sedan_cli.plugins import installed_digest
from sedan_cli.scenes.scene import Scene

# A batch hands in what it has after this long, which bounds the work that a crash can lose.
DEADLINE_SECONDS = 1.0
# A stack is at most this many entries, which keeps it in the processor's cache, and about this much work.
STACK_ENTRIES = 1 << 16
STACK_SECONDS = 0.05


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
    counts: Array  # contenders × trials
    failures: list[Failure | None]  # each contender's first
    seconds: float


def run_batch(batch: Batch) -> BatchResult:
    methods = [_method(contender) for contender in batch.contenders]
    with_vectors = any(method.reads_vectors for method in methods)
    counts = np.empty((len(methods), batch.stop - batch.start), np.int32)
    failures: list[Failure | None] = [None] * len(methods)
    scene, reached = batch.scene, batch.start
    # Some methods hold a sensors × sensors matrix for each trial.
    most = STACK_ENTRIES // (scene.sensors * max(scene.snapshots, scene.sensors // 4))
    # A plugin may take seconds a trial, so its pace is measured first.
    size = 1 if any(method.is_plugin for method in methods) else most
    # Freeing one large block makes glibc keep that much, rather than give back and fault in each stack's pages.
    np.empty(16 * STACK_ENTRIES, np.complex128)
    # Small matrices gain nothing from BLAS threads, and the workers already fill the cores.
    with _thread_pools(len(sys.modules)).limit(limits=1):
        began = time.perf_counter()
        while reached < batch.stop and (reached == batch.start or time.perf_counter() - began < DEADLINE_SECONDS):
            trials = range(reached, min(reached + max(size, 1), batch.stop))
            for members, data in decompose_stack(scene.matrices(batch.seed, trials), with_vectors):
                data.positions = scene.layout
                for index, (method, contender) in enumerate(zip(methods, batch.contenders, strict=True)):
                    counts[index, members + (reached - batch.start)], failure = count_each(
                        data, method, contender.settings
                    )
                    if failure:
                        failure = failure._replace(trial=trials[members[failure.trial]])
                        failures[index] = min(failure, failures[index] or failure)
            del data
            reached = trials.stop
            pace = (time.perf_counter() - began) / (reached - batch.start)
            size = min(most, int(STACK_SECONDS / pace))
    return BatchResult(reached, counts[:, : reached - batch.start], failures, time.perf_counter() - began)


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
    if method.is_plugin and not contender.plugin and installed_digest(method.name) != contender.version:
        raise InputError(f"its installed estimator {method.name!r} has other code than the one that the run began with")
    return method
