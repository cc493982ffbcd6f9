"""Write an experiment's CSVs, and the JSON records beside them."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import replacing, write_text
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import FORMAT_VERSION, TIMES_SUFFIX, TRIALS_SUFFIX, result_digest
from sedan_cli.experiment.provenance import versions
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tables import Tallies, result_text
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


def export(
    experiment: Experiment, tallies: Tallies, complete: bool, workers: list[dict[str, str]], paths: Outputs
) -> None:
    write_text(paths.csv, result_text(experiment, tallies))
    record = json.dumps(_record(experiment, complete, workers), indent=1, ensure_ascii=False, default=_as_json)
    write_text(paths.record, record + "\n")


def export_times(experiment: Experiment, tallies: Tallies, store: Store, paths: Outputs) -> None:
    """Times differ from run to run, so they have a file of their own, with one for each row of the CSV."""

    def rows() -> Iterator[tuple[str, int, float | None]]:
        for scenario, row in zip(experiment.scenarios, tallies, strict=True):
            for contender, tally in zip(experiment.contenders, row, strict=True):
                if tally.trials:
                    seconds = store.seconds(series_key(scenario.scene, experiment.seed, contender))
                    yield contender.label, tally.correct, seconds and float(f"{seconds:.4g}")

    labels, correct, seconds = zip(*rows(), strict=True)
    record = {"format_version": FORMAT_VERSION, "rows": result_digest(labels, correct), "seconds_a_trial": seconds}
    write_text(paths.times, json.dumps(record) + "\n")


def export_trials(experiment: Experiment, tallies: Tallies, store: Store, paths: Outputs) -> None:
    with replacing(paths.trials) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.writelines(trial_lines(experiment, tallies, store))


def _record(experiment: Experiment, complete: bool, workers: list[dict[str, str]]) -> dict[str, object]:
    return {
        "format_version": FORMAT_VERSION,
        "name": experiment.name,
        "complete": complete,
        "seed": experiment.seed,
        "trials": experiment.trials,
        "precision": experiment.precision,
        **({"directions": True} if experiment.directions else {}),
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
