"""Differences in PCD between estimators on the same matrices, which are far sharper than two separate intervals."""

import csv
import io
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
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
        rows.append([Difference(0, 0) if own is reference else difference_of(own, reference) for own in right])
    return rows


def mean_difference(experiment: Experiment, differences: Sequence[Difference | None]) -> Difference | None:
    """Average over the scenarios. Those with one scene share their trials, so their errors add up in full."""
    known = [(s.scene, item) for s, item in zip(experiment.scenarios, differences, strict=True) if item is not None]
    if not known:
        return None
    variance = sum(times**2 * item.variance for (_, item), times in Counter(known).items())
    return Difference(sum(item.value for _, item in known) / len(known), variance / len(known) ** 2)


def paired_text(experiment: Experiment, against: EstimatorSpec, rows: Sequence[Sequence[Difference | None]]) -> str:
    pairs, keys = [], scene_columns(experiment)
    for scene, row in zip(map(scene_cells, experiment.scenarios), rows, strict=True):
        for estimator, item in zip(experiment.estimators, row, strict=True):
            if item is not None and estimator is not against:
                names = {"estimator": estimator.name, "estimator_label": guard(estimator.label)}
                pairs.append(({key: scene.get(key) for key in keys} | names, item))
    return differences_text(pairs, against.label)


def differences_text(pairs: Sequence[tuple[Mapping[str, object], Difference]], against: str) -> str:
    """Write the CSV of differences, each after the cells of its scene and estimator. Blank columns are left out."""
    names = dict.fromkeys(name for cells, _ in pairs for name in cells)
    used = [name for name in names if any(cells.get(name) for cells, _ in pairs)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*used, "against_label", *DIFFERENCE_COLUMNS, "format_version"])
    for cells, item in pairs:
        numbers = (f"{number:.12g}" for number in (item.value, *item.interval))
        writer.writerow([*map(cells.get, used), guard(against), *numbers, FORMAT_VERSION])
    return text.getvalue()


def outdated_differences(differences: Path, result: Path) -> str | None:
    """Warn of differences that were written before the result last changed."""
    if differences.is_file() and differences.stat().st_mtime < result.stat().st_mtime:
        return f"{differences} is from an earlier run than {result}; --against renews it"
    return None


def _right(store: Store, series: bytes, trials: int) -> Array:
    parts = [stretch.outcomes == Outcome.CORRECT for stretch in store.stretches(series, trials)]
    return np.concatenate(parts) if parts else np.empty(0, bool)


def difference_of(own: Array, reference: Array) -> Difference | None:
    """Compare which of the same trials two estimators got right."""
    trials = min(len(own), len(reference))
    if not trials:
        return None
    own, reference = own[:trials], reference[:trials]
    wins, losses = int((own & ~reference).sum()), int((reference & ~own).sum())
    # One more win and one more loss keep the interval honest where the two seldom or never differ.
    padded = trials + 2
    return Difference((wins - losses) / trials, (wins + losses + 2 - (wins - losses) ** 2 / padded) / padded**2)
