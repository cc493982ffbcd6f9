"""Write an experiment's CSVs, and the JSON records beside them."""

import csv
import io
import json
import statistics
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import read_text, replacing, write_text
from sedan_cli.base.text import unguard
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import (
    FORMAT_VERSION,
    ORIGIN,
    PLUGIN,
    TIME_FIELDS,
    TIMES_SUFFIX,
    TRIALS_SUFFIX,
    result_digest,
)
from sedan_cli.estimators.directions.waves import FINDER_VERSION
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.experiment.provenance import versions
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tables import Tallies
from sedan_cli.experiment.trial_tables import trial_lines
from sedan_cli.scenes.noise import Noise


class Outputs(NamedTuple):
    csv: Path
    record: Path
    times: Path
    trials: Path

    @classmethod
    def of(cls, experiment: Experiment, out: Path) -> "Outputs":
        return cls(*(out / f"{experiment.name}{suffix}" for suffix in (".csv", ".json", TIMES_SUFFIX, TRIALS_SUFFIX)))


def require_replaceable(paths: Iterable[Path]) -> None:
    """Refuse to overwrite a file of the same name that is not a result."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: a folder has the result's name; change 'name' or --out")
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(4096).replace(b"\0", b"")
            if head.strip() and b"estimator" not in head and b"format_version" not in head:
                raise InputError(f"{path}: this is not a result, so it is not overwritten; change 'name' or --out")


def earlier_record(paths: Outputs) -> dict[str, Any]:
    """The record of the run whose files these are, if there is one."""
    with suppress(OSError, ValueError):
        if paths.csv.exists() and isinstance(record := json.loads(paths.record.read_bytes()), dict):
            return record
    return {}


def write_result(path: Path, text: str) -> list[str]:
    """Write a result CSV, and return the labels of the estimators that it had before and now lacks.

    A file that would not change keeps its date, by which `plot` tells which figures are out of date.
    """
    try:
        earlier = read_text(path, 1 << 30)
    except InputError:
        earlier = ""
    if earlier != text or path.read_bytes() != text.encode(errors="replace"):
        write_text(path, text)
    kept = _estimators_in(text)
    return [label for estimator, label in _estimators_in(earlier).items() if estimator not in kept]


def _estimators_in(result: str) -> dict[tuple[str, bool], str]:
    """Give a label for each estimator, by its name and by whether it is a user's under a built-in one's name."""
    with suppress(csv.Error, KeyError, TypeError):
        return {
            (row["estimator"], row["estimator"] in BUILT_IN and row.get(ORIGIN) == PLUGIN): unguard(
                row["estimator_label"]
            )
            for row in csv.DictReader(io.StringIO(result))
        }
    return {}


def export_record(experiment: Experiment, complete: bool, workers: list[dict[str, str]], paths: Outputs) -> None:
    record = json.dumps(_record(experiment, complete, workers), indent=1, ensure_ascii=False, default=_as_json)
    write_text(paths.record, record + "\n")


def export_times(experiment: Experiment, tallies: Tallies, store: Store, paths: Outputs) -> None:
    """Write the times, one for each row of the CSV. They differ from run to run, so they have a file of their own."""
    labels, correct, times = [], [], []
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        for contender, tally in zip(experiment.contenders, row, strict=True):
            if tally.trials:
                labels.append(contender.label)
                correct.append(tally.correct)
                times.append(_time_a_trial(store, series_key(scenario.scene, experiment.seed, contender), tally.trials))
    columns = dict(zip(TIME_FIELDS, zip(*times, strict=True), strict=True))
    record = {"format_version": FORMAT_VERSION, "rows": result_digest(labels, correct), **columns}
    write_text(paths.times, json.dumps(record) + "\n")


def _time_a_trial(store: Store, series: bytes, trials: int) -> list[float | None]:
    """Return the `TIME_FIELDS`. Quantiles pass over a stack that had to wait for an import or for the compiler."""
    timings = store.timings(series, trials)
    if not timings:
        seconds = store.early_seconds(series)
        return [seconds and float(f"{seconds:.4g}"), None, None, None]
    each = sorted(timing.seconds / timing.trials for timing in timings)
    quarter = (len(each) - 1) // 4
    quantiles = statistics.median_low(each), each[quarter], each[-1 - quarter]
    return [*(float(f"{seconds:.4g}") for seconds in quantiles), sum(timing.trials for timing in timings)]


def export_trials(experiment: Experiment, tallies: Tallies, store: Store, paths: Outputs) -> None:
    with replacing(paths.trials) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(trial_lines(experiment, tallies, store))


def has_other_trials(experiment: Experiment, tallies: Tallies, store: Store, paths: Outputs) -> bool:
    """Tell whether a per-trial CSV lies beside the result that is not this run's."""
    if not paths.trials.is_file():
        return False
    with paths.trials.open(encoding="utf-8", errors="replace", newline="") as file:
        return any(file.read(len(part)) != part for part in trial_lines(experiment, tallies, store)) or bool(
            file.read(1)
        )


def _record(experiment: Experiment, complete: bool, workers: list[dict[str, str]]) -> dict[str, object]:
    return {
        "format_version": FORMAT_VERSION,
        "name": experiment.name,
        "complete": complete,
        "seed": experiment.seed,
        "trials": experiment.trials,
        "precision": experiment.precision,
        **({"directions": True, "directions_version": FINDER_VERSION} if experiment.directions else {}),
        "versions": versions(),
        "worker_versions": workers,
        "estimators": [
            {"method": contender.name, "label": contender.label, "version": contender.version}
            | {"options": dict(contender.settings)}
            for contender in experiment.contenders
        ],
        "sweep": {name: {"values": item.values, "label": item.label} for name, item in experiment.sweep.items()},
        "scenarios": [
            {"label": label} | {key: axis.values for key, axis in axes.items()}
            for label, axes in experiment.grids.items()
        ],
    }


def _as_json(value: object) -> object:
    return {"model": value.model, **dict(value.parameters)} if isinstance(value, Noise) else str(value)
