"""Find the trials that an experiment still needs, hand them to workers, and store what comes back."""

import itertools
import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np

from sedan_cli.base.errors import RunError
from sedan_cli.base.progress import Progress
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import wilson
from sedan_cli.experiment.batch import Batch, BatchResult, plugin_of
from sedan_cli.experiment.export import Tallies
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tally import Tally
from sedan_cli.plugins.loading import Plugin
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.keys import Uniform
from sedan_cli.scenes.scene import Scene

_BLOCK = 10_000  # trials whose streams are held at once


def all_series(experiment: Experiment, scene: Scene) -> list[bytes]:
    return [series_key(scene, experiment.seed, estimator) for estimator in experiment.estimators]


def match_to_plugins(store: Store, experiment: Experiment) -> None:
    """Take over the plugins' trials from a store before format 5, and discard those whose late imports have changed."""
    renamed, plugins = {}, {}
    for scenario, estimator in itertools.product(experiment.scenarios, experiment.estimators):
        plugin = plugin_of(scenario.scene, estimator)
        if plugin or estimator.key != estimator.nearby_key:
            series = series_key(scenario.scene, experiment.seed, estimator)
            renamed[series_key(scenario.scene, experiment.seed, estimator, nearby=True)] = series
            plugins[series] = plugin
    if renamed := {old: new for old, new in renamed.items() if old != new}:
        store.adopt(renamed)
    has_changed = cache(Plugin.has_changed_since)
    if outdated := [
        series
        for series, plugin in plugins.items()
        if plugin and any(has_changed(plugin, files) for files in store.late_imports(series))
    ]:
        store.forget(outdated)


def computed_by_other_code(store: Store, experiment: Experiment, tallies: Tallies, code: str) -> list[str]:
    """List the labels of the estimators with trials from a package whose fingerprint is not ``code``."""
    return [
        estimator.label
        for estimator, column in zip(experiment.estimators, zip(*tallies, strict=True), strict=True)
        if any(
            store.codes(series_key(scenario.scene, experiment.seed, estimator), tally.trials) - {code}
            for scenario, tally in zip(experiment.scenarios, column, strict=True)
        )
    ]


def _review_points(experiment: Experiment) -> Iterator[int]:
    """Yield the trial counts at which a scenario may stop: 100, then a quarter more each time, in whole hundreds."""
    trials = 100
    while experiment.precision is not None and trials < experiment.trials:
        yield trials
        trials = 100 * math.ceil(trials * 1.25 / 100)
    yield experiment.trials


def _target_trials(store: Store, experiment: Experiment, scene: Scene, at_least: int = 0) -> int:
    """Return the first review point that is precise enough, or that the stored trials do not reach."""
    for trials in _review_points(experiment):
        if at_least <= trials < experiment.trials:
            assert experiment.precision is not None
            tallies = [store.tally(series, trials) for series in all_series(experiment, scene)]
            if any(tally.trials < trials for tally in tallies) or max(map(_margin, tallies)) <= experiment.precision:
                return trials
    return experiment.trials


def _missing_batches(store: Store, experiment: Experiment, scene: Scene, trials: int) -> list[Batch]:
    """Return the gaps below ``trials``, each with just the estimators that lack it."""
    distinct = {series_key(scene, experiment.seed, estimator): estimator for estimator in experiment.estimators}
    gaps = [(estimator, store.missing(series, trials)) for series, estimator in distinct.items()]
    edges = sorted({edge for _, ranges in gaps for gap in ranges for edge in (gap.start, gap.stop)})
    batches = []
    for start, stop in itertools.pairwise(edges):
        lacking = tuple(estimator for estimator, ranges in gaps if any(start in gap for gap in ranges))
        if lacking:
            batches.append(Batch(scene, experiment.seed, start, stop, lacking))
    return batches


def stored_tallies(store: Store, experiment: Experiment) -> tuple[list[list[Tally]], bool]:
    """Return each scenario's tally for each estimator, and whether all are complete."""
    rows, complete = [], True
    for scenario in experiment.scenarios:
        trials = _target_trials(store, experiment, scenario.scene)
        rows.append(_tallies(store, experiment, scenario.scene, trials))
        complete &= all(tally.trials == trials for tally in rows[-1])
    return rows, complete


def _tallies(store: Store, experiment: Experiment, scene: Scene, trials: int) -> list[Tally]:
    """Tally a scene's trials.

    Where the true count is random, it is drawn again for the confusion, as far as trials are stored.
    """
    every_series = all_series(experiment, scene)
    tallies = [store.tally(series, trials) for series in every_series]
    if not isinstance(scene.sources, Uniform):
        return tallies
    sources = np.empty(max(tally.trials for tally in tallies), np.int16)
    for start in range(0, len(sources), _BLOCK):
        block = range(len(sources))[start : start + _BLOCK]
        sources[start : block.stop] = Trials(scene, experiment.seed, block).counts
    return [store.tally(series, len(sources), sources) for series in every_series]


def _margin(tally: Tally) -> float:
    low, high = wilson(tally.correct, tally.trials)
    return max(tally.correct / tally.trials - low, high - tally.correct / tally.trials)


BATCH_SECONDS = 0.4
FIRST_BATCH, LARGEST_BATCH = 32, 100_000
POLL_SECONDS = 0.2
MAX_LOSSES = 4
# Times that finished trials may go missing from the store, as another run's --fresh makes them.
MAX_REPEATS = 10

Finished = tuple[Batch, BatchResult | RunError | None]  # None where the worker died


class Workers(Protocol):
    def capacity(self) -> int:
        """Say how many batches may be in flight."""

    def submit(self, batch: Batch) -> None: ...

    def collect(self, timeout: float) -> list[Finished]: ...

    def close(self) -> None: ...


@dataclass
class _SceneState:
    target: int = 0
    unfinished: int = 0  # trials queued or in flight
    batch_size: int = FIRST_BATCH


class Runner:
    """Scenes take turns, so an interrupted run has some trials of each."""

    def __init__(
        self, experiment: Experiment, store: Store, workers: Workers, seen_versions: list[dict[str, str]]
    ) -> None:
        """Prepare a run. ``seen_versions`` gains each set of library versions that a worker reports."""
        self._seen_versions = seen_versions
        self._experiment, self._store, self._workers = experiment, store, workers
        self._scenes = {scenario.scene: _SceneState() for scenario in experiment.scenarios}
        self._queue: deque[Batch] = deque()
        self._queued_trials = self._in_flight = 0
        self._plans: Counter[tuple[Scene, int]] = Counter()  # for each target
        self._losses: Counter[tuple[Scene, int]] = Counter()

    def run(self, should_stop: Callable[[], bool]) -> int:
        """Work until nothing is missing or ``should_stop``, and return the number of trials computed."""
        total = sum(self._trials_to_cap(scene) for scene in self._scenes if self._plan(scene))
        if not total:
            return 0
        computed = 0
        with Progress(self._experiment.name, total, "trial") as progress:
            try:
                while (self._queue or self._in_flight) and not should_stop():
                    self._dispatch()
                    for batch, result in self._workers.collect(POLL_SECONDS):
                        done = self._receive(batch, result)
                        computed += done
                        if not self._scenes[batch.scene].unfinished and not self._plan(batch.scene):
                            progress.total -= self._trials_to_cap(batch.scene)
                        progress.advance(done)
                    self._store.commit_if_due()
            finally:
                self._store.commit()
        return computed

    def _trials_to_cap(self, scene: Scene) -> int:
        return _length(_missing_batches(self._store, self._experiment, scene, self._experiment.trials))

    def _plan(self, scene: Scene) -> bool:
        """Queue what the scene lacks up to its next review point; False if it is finished."""
        state = self._scenes[scene]
        state.target = _target_trials(self._store, self._experiment, scene, state.target)
        batches = _missing_batches(self._store, self._experiment, scene, state.target)
        self._plans[scene, state.target] += 1
        if self._plans[scene, state.target] > MAX_REPEATS:
            raise trials_vanish(self._store)
        state.unfinished = _length(batches)
        for batch in batches:
            self._enqueue(batch)
        return bool(batches)

    def _enqueue(self, batch: Batch) -> None:
        if batch.start < batch.stop:
            self._queue.append(batch)
            self._queued_trials += batch.stop - batch.start

    def _dispatch(self) -> None:
        capacity = self._workers.capacity()
        while self._queue and self._in_flight < capacity:
            batch = self._queue.popleft()
            # Batches shrink near the end, so that all workers finish together.
            share = max(self._queued_trials // capacity, FIRST_BATCH)
            stop = min(batch.stop, batch.start + min(self._scenes[batch.scene].batch_size, share))
            self._queued_trials -= batch.stop - batch.start
            self._enqueue(replace(batch, start=stop))
            self._workers.submit(replace(batch, stop=stop))
            self._in_flight += 1

    def _receive(self, batch: Batch, result: BatchResult | RunError | None) -> int:
        self._in_flight -= 1
        state = self._scenes[batch.scene]
        if isinstance(result, RunError):
            raise result
        if result is None:
            self._retry(batch)
            return 0
        for estimator, computed in zip(batch.estimators, result.computed, strict=True):
            self._store.add(series_key(batch.scene, batch.seed, estimator), batch.start, computed)
        if result.versions not in self._seen_versions:
            self._seen_versions.append(result.versions)
        done = result.stop - batch.start
        state.unfinished -= done
        state.batch_size = min(max(int(done * BATCH_SECONDS / result.seconds), 1), LARGEST_BATCH)
        self._enqueue(replace(batch, start=result.stop))
        return done

    def _retry(self, batch: Batch) -> None:
        self._losses[batch.scene, batch.start] += 1
        losses = self._losses[batch.scene, batch.start]
        if losses >= MAX_LOSSES:
            raise RunError(
                f"{losses} workers in a row died on trials {batch.start} to {batch.stop - 1} of scene "
                f"{batch.scene.identity[:12]}: an estimator crashes there, or memory runs out. "
                "'sedan simulate --scene' writes those matrices. Finished work is kept"
            )
        self._enqueue(batch)


def trials_vanish(store: Store) -> RunError:
    return RunError(
        f"{store.path}: finished trials keep going missing from the store. Other runs with --fresh remove them, or "
        "the store is damaged; repeat the command when it has the folder to itself"
    )


def _length(batches: Iterable[Batch]) -> int:
    return sum(batch.stop - batch.start for batch in batches)
