"""Differences in PCD between estimators on the same matrices, which are far sharper than two separate intervals."""

import csv
import io
import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import guard
from sedan_cli.config.estimators import EstimatorSpec
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import FORMAT_VERSION, Z_95
from sedan_cli.experiment.export import Tallies, scene_cells, scene_columns
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tally import Outcome

DIFFERENCE_COLUMNS = ["difference", "difference_low", "difference_high"]


class Difference(NamedTuple):
    value: float
    variance: float

    @property
    def interval(self) -> tuple[float, float]:
        half = Z_95 * math.sqrt(self.variance)
        return max(self.value - half, -1), min(self.value + half, 1)

    def __str__(self) -> str:
        return "{:+.3f} [{:+.3f}, {:+.3f}]".format(self.value, *self.interval)


def paired_differences(
    experiment: Experiment, tallies: Tallies, store: Store, against: EstimatorSpec
) -> list[list[Difference | None]]:
    """Return each estimator's PCD minus that of ``against``, by scenario and then by estimator.

    It is None where the two share no trial.
    """
    rows = []
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        right = [
            _right(store, series_key(scenario.scene, experiment.seed, estimator), tally.trials)
            for estimator, tally in zip(experiment.estimators, row, strict=True)
        ]
        reference = right[experiment.estimators.index(against)]
        rows.append([Difference(0, 0) if own is reference else _difference(own, reference) for own in right])
    return rows


def mean_difference(experiment: Experiment, differences: Sequence[Difference | None]) -> Difference | None:
    """Average over the scenarios. Those with one scene share their trials, so their errors add up in full."""
    known = [(s.scene, item) for s, item in zip(experiment.scenarios, differences, strict=True) if item is not None]
    if not known:
        return None
    variance = sum(times**2 * item.variance for (_, item), times in Counter(known).items())
    return Difference(sum(item.value for _, item in known) / len(known), variance / len(known) ** 2)


def paired_text(experiment: Experiment, against: EstimatorSpec, rows: Sequence[Sequence[Difference | None]]) -> str:
    """Write the CSV of all differences, with those columns of the scenes that are not blank throughout."""
    scenes = list(map(scene_cells, experiment.scenarios))
    keys = [key for key in scene_columns(experiment) if any(scene.get(key) for scene in scenes)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*keys, "estimator", "estimator_label", "against_label", *DIFFERENCE_COLUMNS, "format_version"])
    for scene, row in zip(scenes, rows, strict=True):
        for estimator, item in zip(experiment.estimators, row, strict=True):
            if item is not None and estimator is not against:
                names = estimator.name, guard(estimator.label), guard(against.label)
                numbers = (f"{number:.12g}" for number in (item.value, *item.interval))
                writer.writerow([*(scene.get(key) for key in keys), *names, *numbers, FORMAT_VERSION])
    return text.getvalue()


def _right(store: Store, series: bytes, trials: int) -> Array:
    parts = [stretch.outcomes == Outcome.CORRECT for stretch in store.stretches(series, trials)]
    return np.concatenate(parts) if parts else np.empty(0, bool)


def _difference(own: Array, reference: Array) -> Difference | None:
    trials = min(len(own), len(reference))
    if not trials:
        return None
    own, reference = own[:trials], reference[:trials]
    wins, losses = int((own & ~reference).sum()), int((reference & ~own).sum())
    # One more win and one more loss keep the interval honest where the two seldom or never differ.
    padded = trials + 2
    return Difference((wins - losses) / trials, (wins + losses + 2 - (wins - losses) ** 2 / padded) / padded**2)
