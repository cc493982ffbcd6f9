"""Find the trials that an experiment still needs, have them computed, and store what comes back."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from sedan_cli.base.progress import Progress
from sedan_cli.config.loading import Experiment
from sedan_cli.experiment.batch import SceneBatch
from sedan_cli.experiment.dispatch import Dispatcher
from sedan_cli.plugins.loading import Plugin
from sedan_cli.plugins.usage import Read
from sedan_cli.results.columns import wilson
from sedan_cli.results.identity import Series
from sedan_cli.results.replay import Counted, Replayed
from sedan_cli.results.reuse import StoredTrials
from sedan_cli.results.tally import Tally
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.keys import Uniform
from sedan_cli.scenes.scene import Scene

COMMIT_SECONDS = 1.0
_BLOCK = 10_000  # trials whose streams are held at once


class Runner:
    def __init__(self, experiment: Experiment, stored: StoredTrials, dispatcher: Dispatcher[SceneBatch]) -> None:
        self._experiment, self._stored, self._dispatcher = experiment, stored, dispatcher
        self._places = {estimator.label: place for place, estimator in enumerate(experiment.estimators)}
        self._targets = dict.fromkeys(experiment.series, 0)
        self._unfinished = dict.fromkeys(experiment.series, 0)  # trials queued or in flight
        self.versions: list[dict[str, str]] = []  # each set of library versions that computed trials

    @property
    def is_stopped(self) -> bool:
        return self._dispatcher.stop.signal is not None

    def replay(self, asked: Mapping[Series, Sequence[int]]) -> dict[Series, Replayed]:
        """Compute some trials without storing them."""
        for series, trials in asked.items():
            estimator = self._experiment.estimators[self._experiment.series[series.scene].index(series)]
            self._dispatcher.add(SceneBatch(series.scene, series.seed, trials, (estimator,)))
        parts: dict[Series, list[Counted]] = defaultdict(list)
        reads: dict[tuple[Series, Plugin], set[Read]] = defaultdict(set)
        name = f"{self._experiment.name}, checking stored trials"
        with Progress(name, sum(map(len, asked.values())), "trial", only_if_slow=True) as progress:
            for batch, result in itertools.chain.from_iterable(self._dispatcher.results()):
                (series,) = self._series_in(batch)
                parts[series].append(Counted.of(batch.trials, result.computed[0]))
                for plugin in series.plugins:
                    reads[series, plugin] |= result.usage[plugin.token].reads
                progress.advance(result.done)
        self._dispatcher.stop.raise_if_asked()
        return {
            series: Replayed(Counted.joined(parts[series]), [reads[series, plugin] for plugin in series.plugins])
            for series in asked
        }

    def run(self) -> int:
        """Work until nothing is missing or the run is stopped, and return the number of trials computed."""
        total = sum(self._trials_to_cap(scene) for scene in self._targets if self._plan(scene))
        computed, saved_at = 0, time.monotonic()
        with Progress(self._experiment.name, total, "trial", only_if_slow=not total) as progress:
            for finished in self._dispatcher.results():
                for batch, result in finished:
                    for series, trials in zip(self._series_in(batch), result.computed, strict=True):
                        self._stored.add(series, batch.trials[0], trials)
                    if result.versions not in self.versions:
                        self.versions.append(result.versions)
                    computed += result.done
                    self._unfinished[batch.scene] -= result.done
                    if not self._unfinished[batch.scene] and not self._plan(batch.scene):
                        progress.total -= self._trials_to_cap(batch.scene)
                    progress.advance(result.done)
                if time.monotonic() >= saved_at + COMMIT_SECONDS:
                    self._stored.save()
                    saved_at = time.monotonic()
        return computed

    def tallies(self, of_trials: int | None = None) -> tuple[list[list[Tally]], bool]:
        """Return each scenario's tally for each estimator, and whether all are complete."""
        rows, complete = [], True
        for scenario in self._experiment.scenarios:
            trials = of_trials or self._target(scenario.scene, self._targets[scenario.scene])
            rows.append(self._tallies(scenario.scene, trials))
            complete &= all(tally.trials == trials for tally in rows[-1])
        return rows, complete

    def _series_in(self, batch: SceneBatch) -> list[Series]:
        row = self._experiment.series[batch.scene]
        return [row[self._places[estimator.label]] for estimator in batch.estimators]

    def _plan(self, scene: Scene) -> bool:
        """Queue what the scene lacks up to its next review point; False if it is finished."""
        target = self._target(scene, self._targets[scene])
        batches = self._missing_batches(scene, target) if target > self._targets[scene] else []
        self._targets[scene], self._unfinished[scene] = target, _length(batches)
        for batch in batches:
            self._dispatcher.add(batch)
        return bool(batches)

    def _target(self, scene: Scene, at_least: int) -> int:
        """Return the first review point that is precise enough, or that the stored trials do not reach."""
        experiment, stored = self._experiment, self._stored
        for trials in _review_points(experiment):
            if experiment.precision and at_least <= trials < experiment.trials:
                tallies = [stored.store.tally(stored.key(series), trials) for series in experiment.series[scene]]
                if (
                    any(tally.trials < trials for tally in tallies)
                    or max(map(_margin, tallies)) <= experiment.precision
                ):
                    return trials
        return experiment.trials

    def _trials_to_cap(self, scene: Scene) -> int:
        if self._targets[scene] == self._experiment.trials:
            return self._unfinished[scene]
        return _length(self._missing_batches(scene, self._experiment.trials))

    def _missing_batches(self, scene: Scene, trials: int) -> list[SceneBatch]:
        """Return the gaps below ``trials``, each with just the estimators that lack it."""
        experiment, stored = self._experiment, self._stored
        distinct = dict(zip(experiment.series[scene], experiment.estimators, strict=True))  # one may have two labels
        gaps = [(estimator, stored.store.missing(stored.key(series), trials)) for series, estimator in distinct.items()]
        edges = sorted({edge for _, ranges in gaps for gap in ranges for edge in (gap.start, gap.stop)})
        batches = []
        for start, stop in itertools.pairwise(edges):
            if lacking := tuple(estimator for estimator, ranges in gaps if any(start in gap for gap in ranges)):
                batches.append(SceneBatch(scene, experiment.seed, range(start, stop), lacking))
        return batches

    def _tallies(self, scene: Scene, trials: int) -> list[Tally]:
        """Where the true count is random, it is drawn again for the confusion, as far as trials are stored."""
        store, keys = self._stored.store, list(map(self._stored.key, self._experiment.series[scene]))
        tallies = [store.tally(key, trials) for key in keys]
        if not isinstance(scene.sources, Uniform):
            return tallies
        sources = np.empty(max(tally.trials for tally in tallies), np.int16)
        for start in range(0, len(sources), _BLOCK):
            block = range(len(sources))[start : start + _BLOCK]
            sources[start : block.stop] = Trials(scene, self._experiment.seed, block).counts
        return [store.tally(key, len(sources), sources) for key in keys]


def _review_points(experiment: Experiment) -> Iterator[int]:
    """Yield the trial counts at which a scenario may stop: 100, then a quarter more each time, in whole hundreds."""
    trials = 100
    while experiment.precision is not None and trials < experiment.trials:
        yield trials
        trials = 100 * math.ceil(trials * 1.25 / 100)
    yield experiment.trials


def _margin(tally: Tally) -> float:
    low, high = wilson(tally.correct, tally.trials)
    return max(tally.correct / tally.trials - low, high - tally.correct / tally.trials)


def _length(batches: Iterable[SceneBatch]) -> int:
    return sum(len(batch.trials) for batch in batches)
