"""What a worker does: run some matrices, such as a range of one scene's trials, through some estimators."""

import math
import sys
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from sedan_cli.base.activity import ACTIVITY, Activity
from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import Workload, working_on
from sedan_cli.base.global_random import restoring_global_generators
from sedan_cli.config.estimators import EstimatorSpec
from sedan_cli.estimators.deciding import Counts, Failure, count_each
from sedan_cli.estimators.lanes.workspace import LANES
from sedan_cli.estimators.spectra.decomposition import Decomposition, TrialIds, decompose_stack
from sedan_cli.experiment.direction_errors import direction_errors
from sedan_cli.plugins.loading import Plugin
from sedan_cli.plugins.usage import Usage
from sedan_cli.results.identity import loaded_code_name, versions
from sedan_cli.results.tally import Computed, Timing
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.scene import Scene
from sedan_cli.scenes.streams import Seed

# A batch hands in what it has after this long, which bounds the work that a crash can lose.
DEADLINE_SECONDS = 1.0
# A stack is at most this many entries, which keeps it in the processor's cache, and about this much work.
STACK_ENTRIES = 1 << 17
STACK_SECONDS = 0.05
# It may be so much larger, if it then fills the lanes.
FOR_THE_LANES = 2
# A scene's first trials are timed, in so many stacks that each fill the lanes once.
TIMED_STACKS = 5


# Like trials, each set with their places. A text says why a trial cannot be decomposed.
Groups = list[tuple[Array, Decomposition | str]]


class Matrices(NamedTuple):
    sources: Array | int
    true_angles: Array | None  # where directions were asked for
    decomposed: Callable[[bool], Groups]  # with or without eigenvectors


class Batch(ABC):
    trials: Sequence[int]  # the first of a range are timed
    estimators: tuple[EstimatorSpec, ...]
    after_a_crash = ""  # advice

    @property
    @abstractmethod
    def origin(self) -> str:
        """Name the scene or the file."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]: ...

    @property
    @abstractmethod
    def with_directions(self) -> bool: ...

    @abstractmethod
    def part(self, which: slice) -> Self: ...

    @abstractmethod
    def matrices(self) -> Matrices: ...

    @property
    def most_at_once(self) -> int:
        return 100_000

    @property
    def workload(self) -> Workload:
        return Workload.STACKS if _largest_stack(*self.shape) >= LANES else Workload.MATRICES

    @property
    def plugins(self) -> set[Plugin]:
        return {estimator.plugin for estimator in self.estimators if estimator.plugin}

    def _users_code(self) -> list[str]:
        return [item.label for item in self.estimators if item.plugin]

    def __str__(self) -> str:
        """Name users' code, if it has any, since ours neither hangs nor crashes."""
        named = self._users_code() or [item.label for item in self.estimators]
        return str(Activity(" or ".join(named), self.origin, self.trials))


@dataclass(frozen=True)
class SceneBatch(Batch):
    scene: Scene
    seed: Seed
    trials: Sequence[int]  # a range, unless they are replayed
    estimators: tuple[EstimatorSpec, ...]
    after_a_crash = ". 'sedan simulate --scene' writes those matrices. Finished work is kept"

    @property
    def origin(self) -> str:
        return self.scene.identity

    @property
    def shape(self) -> tuple[int, int]:
        return self.scene.sensors, self.scene.snapshots

    @property
    def with_directions(self) -> bool:
        return self.estimators[0].directions

    @property
    def plugins(self) -> set[Plugin]:
        return super().plugins | {plugin for plugin in self.scene.plugins if isinstance(plugin, Plugin)}

    def part(self, which: slice) -> Self:
        return replace(self, trials=self.trials[which])

    def matrices(self) -> Matrices:
        drawn = self.scene.generator or f"{self.scene.noise.model} noise"
        ACTIVITY.who, ACTIVITY.trials = f"the drawing of {drawn}", self.trials
        trials = Trials(self.scene, self.seed, self.trials)
        angles = trials.truth()[0] if self.with_directions else None
        return Matrices(trials.counts, angles, partial(self._decomposed, trials.matrices()))

    def _decomposed(self, x: Array, with_vectors: bool) -> Groups:
        groups = Groups()
        for members, data in decompose_stack(x, with_vectors):
            data.positions = self.scene.layout
            data.ids = TrialIds(f"{self.origin} {self.seed}", [self.trials[i] for i in members.tolist()])
            groups.append((members, data))
        return groups

    def _users_code(self) -> list[str]:
        return [*filter(None, [str(self.scene.generator or "")]), *super()._users_code()]


@dataclass(frozen=True)
class BatchResult:
    done: int  # fewer trials than the batch's where the deadline came first
    computed: list[Computed]  # for each estimator
    clarity: Array  # estimators × trials; NaN without probabilities
    seconds: float
    usage: dict[str, Usage]  # by each plugin's token
    code: str
    versions: dict[str, str]


def run_batch(batch: Batch) -> BatchResult:
    ACTIVITY.who, ACTIVITY.scene, ACTIVITY.trials = "the loading of plugins", batch.origin, ()
    work = _Work(batch)
    began = time.perf_counter()
    with restoring_global_generators():
        done = work.count_until_the_deadline()
    seconds = time.perf_counter() - began
    computed = [
        Computed(
            counts=work.counts[index, :done],
            sources=work.sources[:done],
            failure=work.failures[index],
            errors=None if work.errors is None else work.errors[index, :done],
            timings=work.timings[index],
        )
        for index in range(len(batch.estimators))
    ]
    usage = {plugin.token: plugin.scope.take_usage() for plugin in batch.plugins}
    return BatchResult(done, computed, work.clarity[:, :done], seconds, usage, loaded_code_name(), versions())


def counts_of(estimator: EstimatorSpec, scene: Scene, seed: Seed, indices: Sequence[int]) -> Iterator[Array]:
    """Yield an estimator's counts of any trials, a stack at a time, as a run would find them."""
    method, size = estimator.method(), _largest_stack(scene.sensors, scene.snapshots)
    for start in range(0, len(indices), size):
        stack = SceneBatch(scene, seed, indices[start : start + size], (estimator,))
        matrices, counts = stack.matrices(), np.empty(len(stack.trials), np.int32)
        with working_on(stack.workload), restoring_global_generators():
            for members, data in matrices.decomposed(method.reads_vectors):
                assert isinstance(data, Decomposition)
                counts[members] = count_each(data, method, estimator.settings).counts
        yield counts


def _largest_stack(sensors: int, snapshots: int) -> int:
    # Some methods hold a sensors × sensors matrix for each trial.
    entries = sensors * max(snapshots, sensors // 4)
    return _in_whole_lanes(
        max(STACK_ENTRIES // entries, LANES if LANES * entries <= FOR_THE_LANES * STACK_ENTRIES else 1)
    )


def _in_whole_lanes(trials: int) -> int:
    return trials - trials % LANES or max(trials, 1)


class _Stack(NamedTuple):
    trials: Sequence[int]
    place: int  # of the first in its batch
    matrices: Matrices


class _Work:
    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._methods = [estimator.method() for estimator in batch.estimators]
        self.counts = np.empty((len(self._methods), len(batch.trials)), np.int32)
        self.sources = np.empty(len(batch.trials), np.int32)
        self.errors = np.empty((*self.counts.shape, 2)) if batch.with_directions else None
        self.clarity = np.full(self.counts.shape, np.nan)
        self.failures: list[Failure | None] = [None] * len(self._methods)
        self.timings: list[list[Timing]] = [[] for _ in self._methods]

    def count_until_the_deadline(self) -> int:
        """Count stack after stack, and return the number of trials done."""
        batch, done = self._batch, 0
        most = _largest_stack(*batch.shape)
        timed_size = min(most, LANES)
        # A plugin may take seconds a trial, so its pace is measured first.
        pace = math.inf if batch.plugins else STACK_SECONDS / (2 * most)
        # Freeing one large block makes glibc keep that much, rather than give back and fault in each stack's pages.
        np.empty(8 * STACK_ENTRIES, np.complex128)
        # Small matrices gain nothing from BLAS threads, and the workers already fill the cores.
        with _thread_pools(len(sys.modules)).limit(limits=1), working_on(batch.workload):
            now = time.perf_counter()
            deadline = now + DEADLINE_SECONDS
            while done < len(batch.trials) and (not done or now < deadline):
                # Timed stacks keep one size wherever they can, since the time of a trial depends on it.
                to_time = TIMED_STACKS * timed_size - batch.trials[done] if isinstance(batch.trials, range) else 0
                is_timed = to_time > 0
                limit, seconds = (min(timed_size, to_time), DEADLINE_SECONDS) if is_timed else (most, STACK_SECONDS)
                stack = batch.part(slice(done, done + min(limit, _in_whole_lanes(int(seconds / pace)))))
                self._count_stack(_Stack(stack.trials, done, stack.matrices()), is_timed)
                began, now = now, time.perf_counter()
                done, pace = done + len(stack.trials), (now - began) / len(stack.trials)
        return done

    def _count_stack(self, stack: _Stack, is_timed: bool) -> None:
        self.sources[stack.place : stack.place + len(stack.trials)] = stack.matrices.sources
        if is_timed:
            self._count_and_time(stack)
            return
        groups = stack.matrices.decomposed(any(method.reads_vectors for method in self._methods))
        for index in range(len(self._methods)):
            self._count(stack, groups, index)

    def _count_and_time(self, stack: _Stack) -> None:
        """Charge each estimator the decomposition that it needs, and all its own work.

        Whatever runs first is slower, so the decomposition is timed once for all who share it, and they take turns.
        """
        turn = len(self.timings[0])
        for with_vectors in sorted({method.reads_vectors for method in self._methods}):
            began = time.perf_counter()
            groups = stack.matrices.decomposed(with_vectors)
            decomposing = time.perf_counter() - began
            sharing = deque(index for index, method in enumerate(self._methods) if method.reads_vectors == with_vectors)
            sharing.rotate(turn)
            for index in sharing:
                # A copy lacks what others have computed.
                copies = [(members, data if isinstance(data, str) else replace(data)) for members, data in groups]
                seconds = decomposing + self._count(stack, copies, index)
                self.timings[index].append(Timing(len(stack.trials), seconds))

    def _count(self, stack: _Stack, groups: Groups, index: int) -> float:
        """Count with one estimator, and return the seconds that it took, without the search for directions."""
        estimator, method, seconds = self._batch.estimators[index], self._methods[index], 0.0
        for members, data in groups:
            ACTIVITY.who, ACTIVITY.trials = estimator.label, stack.trials
            with estimator.plugin.running(method) if estimator.plugin else nullcontext(method) as running:
                began = time.perf_counter()
                counted = (
                    Counts.failed(data) if isinstance(data, str) else count_each(data, running, estimator.settings)
                )
                seconds += time.perf_counter() - began
            places, true_angles = members + stack.place, stack.matrices.true_angles
            self.counts[index, places] = counted.counts
            if counted.clarity is not None:
                self.clarity[index, places] = counted.clarity
            if self.errors is not None and true_angles is not None:
                self.errors[index, places] = direction_errors(data, counted, true_angles[members])
            if failure := counted.failure:
                failure = failure._replace(trial=stack.trials[members[failure.trial]])
                self.failures[index] = min(failure, self.failures[index] or failure)
        return seconds


@lru_cache(maxsize=1)
def _thread_pools(loaded_modules: int) -> ThreadpoolController:
    """Find the libraries that have threads. That takes milliseconds, and only an import can add one."""
    return ThreadpoolController()
