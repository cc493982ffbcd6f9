"""Which trials an experiment still needs, given what is stored."""

import itertools
import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import wilson
from sedan_cli.experiment.batch import Batch, plugin_of
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tables import Tallies
from sedan_cli.experiment.tally import Tally
from sedan_cli.plugins.loading import Plugin
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.keys import Uniform
from sedan_cli.scenes.scene import Scene

_BLOCK = 10_000  # trials whose streams are held at once


def all_series(experiment: Experiment, scene: Scene) -> list[bytes]:
    return [series_key(scene, experiment.seed, contender) for contender in experiment.contenders]


def match_to_plugins(store: Store, experiment: Experiment) -> None:
    """Take over the plugins' trials from a store before format 5, and discard those whose late imports have changed."""
    renamed, plugins = {}, {}
    for scenario, contender in itertools.product(experiment.scenarios, experiment.contenders):
        plugin = plugin_of(scenario.scene, contender)
        if plugin or contender.key != contender.nearby_key:
            series = series_key(scenario.scene, experiment.seed, contender)
            renamed[series_key(scenario.scene, experiment.seed, contender, nearby=True)] = series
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
        contender.label
        for contender, column in zip(experiment.contenders, zip(*tallies, strict=True), strict=True)
        if any(
            store.codes(series_key(scenario.scene, experiment.seed, contender), tally.trials) - {code}
            for scenario, tally in zip(experiment.scenarios, column, strict=True)
        )
    ]


def review_points(experiment: Experiment) -> Iterator[int]:
    """The trial counts at which a scenario may stop: 100, then a quarter more each time, in whole hundreds."""
    trials = 100
    while experiment.precision is not None and trials < experiment.trials:
        yield trials
        trials = 100 * math.ceil(trials * 1.25 / 100)
    yield experiment.trials


def target_trials(store: Store, experiment: Experiment, scene: Scene, at_least: int = 0) -> int:
    """The first review point that is precise enough, or that the stored trials do not reach."""
    for trials in review_points(experiment):
        if at_least <= trials < experiment.trials:
            assert experiment.precision is not None
            tallies = [store.tally(series, trials) for series in all_series(experiment, scene)]
            if any(tally.trials < trials for tally in tallies) or max(map(_margin, tallies)) <= experiment.precision:
                return trials
    return experiment.trials


def missing_batches(store: Store, experiment: Experiment, scene: Scene, trials: int) -> list[Batch]:
    """The gaps below ``trials``, each with just the estimators that lack it."""
    distinct = {series_key(scene, experiment.seed, contender): contender for contender in experiment.contenders}
    gaps = [(contender, store.missing(series, trials)) for series, contender in distinct.items()]
    edges = sorted({edge for _, ranges in gaps for gap in ranges for edge in (gap.start, gap.stop)})
    batches = []
    for start, stop in itertools.pairwise(edges):
        lacking = tuple(contender for contender, ranges in gaps if any(start in gap for gap in ranges))
        if lacking:
            batches.append(Batch(scene, experiment.seed, start, stop, lacking))
    return batches


def stored_tallies(store: Store, experiment: Experiment) -> tuple[list[list[Tally]], bool]:
    """Each scenario's tally for each estimator, and whether all are complete."""
    rows, complete = [], True
    for scenario in experiment.scenarios:
        trials = target_trials(store, experiment, scenario.scene)
        rows.append(_tallies(store, experiment, scenario.scene, trials))
        complete &= all(tally.trials == trials for tally in rows[-1])
    return rows, complete


def _tallies(store: Store, experiment: Experiment, scene: Scene, trials: int) -> list[Tally]:
    """Where the true count is random, it is drawn again for the confusion, as far as trials are stored."""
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
