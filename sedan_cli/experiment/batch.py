"""What a worker does: run a range of one scene's trials through some estimators."""

import math
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, RunError, describe
from sedan_cli.config.contenders import Contender
from sedan_cli.estimators.deciding import Failure, count_each
from sedan_cli.estimators.lanes.workspace import LANES
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.spectra.decomposing import decompose_stack
from sedan_cli.estimators.spectra.linalg import in_lanes
from sedan_cli.experiment.direction_errors import direction_errors
from sedan_cli.experiment.provenance import versions
from sedan_cli.plugins.fingerprints import installed_digest
from sedan_cli.scenes.scene import Scene

# A batch hands in what it has after this long, which bounds the work that a crash can lose.
DEADLINE_SECONDS = 1.0
# A stack is at most this many entries, which keeps it in the processor's cache, and about this much work.
STACK_ENTRIES = 1 << 17
STACK_SECONDS = 0.05
# It may be so much larger, if it then fills the lanes.
FOR_THE_LANES = 2
# A scene's first trials are timed, in two stacks.
TIMED_TRIALS = 2 * LANES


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
    sources: Array  # each trial's true count
    errors: Array | None  # of direction, as contenders × trials × 2, where they were asked for
    failures: list[Failure | None]  # each contender's first
    seconds: float
    alone_seconds: list[float | None]  # each contender's for one trial, if the batch had timed ones
    versions: dict[str, str]


def run_batch(batch: Batch) -> BatchResult:
    work = _Work(batch)
    scene, reached = batch.scene, batch.start
    most = _largest_stack(scene)
    # A plugin may take seconds a trial, so its pace is measured first.
    size = 1 if scene.noise.plugin or any(method.is_plugin for method in work.methods) else most
    # Freeing one large block makes glibc keep that much, rather than give back and fault in each stack's pages.
    np.empty(8 * STACK_ENTRIES, np.complex128)
    # Small matrices gain nothing from BLAS threads, and the workers already fill the cores.
    with _thread_pools(len(sys.modules)).limit(limits=1), in_lanes() if most >= LANES else nullcontext():
        began = time.perf_counter()
        while reached < batch.stop and (reached == batch.start or time.perf_counter() - began < DEADLINE_SECONDS):
            is_timed = reached < TIMED_TRIALS
            trials = range(reached, min(reached + (min(size, LANES) if is_timed else size), batch.stop))
            work.count_stack(trials, is_timed)
            reached = trials.stop
            pace = (time.perf_counter() - began) / (reached - batch.start)
            size = min(most, _in_whole_lanes(int(STACK_SECONDS / pace)))
    done = slice(reached - batch.start)
    return BatchResult(
        stop=reached,
        counts=work.counts[:, done],
        sources=work.sources[done],
        errors=None if work.errors is None else work.errors[:, done],
        failures=work.failures,
        seconds=time.perf_counter() - began,
        alone_seconds=work.alone_seconds,
        versions=versions(),
    )


def _largest_stack(scene: Scene) -> int:
    # Some methods hold a sensors × sensors matrix for each trial.
    entries = scene.sensors * max(scene.snapshots, scene.sensors // 4)
    return _in_whole_lanes(
        max(STACK_ENTRIES // entries, LANES if LANES * entries <= FOR_THE_LANES * STACK_ENTRIES else 1)
    )


def _in_whole_lanes(trials: int) -> int:
    return trials - trials % LANES or max(trials, 1)


class _Stack(NamedTuple):
    trials: range
    x: Array
    true_angles: Array | None  # where directions were asked for


class _Work:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.methods = [_method(contender) for contender in batch.contenders]
        self.counts = np.empty((len(self.methods), batch.stop - batch.start), np.int32)
        self.sources = np.empty(batch.stop - batch.start, np.int32)
        self.errors = np.empty((*self.counts.shape, 2)) if batch.contenders[0].directions else None
        self._finding_seconds = 0.0
        self.failures: list[Failure | None] = [None] * len(self.methods)
        self.alone_seconds: list[float | None] = [None] * len(self.methods)

    def count_stack(self, trials: range, is_timed: bool) -> None:
        drawn = self._batch.scene.trials(self._batch.seed, trials)
        self.sources[trials.start - self._batch.start : trials.stop - self._batch.start] = drawn.counts
        stack = _Stack(trials, drawn.matrices(), None if self.errors is None else drawn.truth()[0])
        if is_timed:
            self._count_alone(stack)
        else:
            self._count(stack, range(len(self.methods)))

    def _count(self, stack: _Stack, chosen: Sequence[int]) -> None:
        """The chosen contenders share one decomposition."""
        for members, data in decompose_stack(stack.x, any(self.methods[index].reads_vectors for index in chosen)):
            data.positions = self._batch.scene.layout
            places = members + (stack.trials.start - self._batch.start)
            for index in chosen:
                counted = count_each(data, self.methods[index], self._batch.contenders[index].settings)
                self.counts[index, places] = counted.counts
                if self.errors is not None and stack.true_angles is not None:
                    began = time.perf_counter()
                    self.errors[index, places] = direction_errors(data, counted, stack.true_angles[members])
                    self._finding_seconds += time.perf_counter() - began
                if failure := counted.failure:
                    failure = failure._replace(trial=stack.trials[members[failure.trial]])
                    self.failures[index] = min(failure, self.failures[index] or failure)

    def _count_alone(self, stack: _Stack) -> None:
        """Each contender by itself, so that its time is all its own. The best leaves out imports and compiling."""
        for index, best in enumerate(self.alone_seconds):
            began, self._finding_seconds = time.perf_counter(), 0.0
            self._count(stack, [index])
            seconds = time.perf_counter() - began - self._finding_seconds
            self.alone_seconds[index] = min(seconds / len(stack.trials), best or math.inf)


def run_guarded(batch: Batch) -> BatchResult | RunError:
    """`run_batch`, with a fault that no retry would mend turned into a value that can travel back."""
    try:
        return run_batch(batch)
    except Exception as error:
        return RunError(
            f"a worker cannot run: {error if isinstance(error, InputError | RunError) else describe(error)}"
        )


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


def _method(contender: Contender) -> Method:
    method = contender.method()
    if method.is_plugin and not contender.plugin and installed_digest(method.name) != contender.version:
        raise InputError(f"its installed estimator {method.name!r} has other code than the one that the run began with")
    return method
