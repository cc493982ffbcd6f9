"""Write an experiment's result CSV, its per-trial CSV, and the JSON records beside them."""

import csv
import io
import json
import statistics
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.files import read_text, replacing, write_text
from sedan_cli.base.text import abridged, cell_text, fold, guard, unguard
from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import (
    AGAINST_SUFFIX,
    COLUMNS,
    CONFUSION,
    COUNTS,
    DIRECTION_COLUMNS,
    FORMAT_VERSION,
    FURTHER_KEYS,
    LABEL_COLUMNS,
    LATER_KEYS,
    NO_COUNT,
    ORIGIN,
    PLUGIN,
    SPAN_COLUMNS,
    SWEEP_COLUMNS,
    TAKEN_NAMES,
    TIME_FIELDS,
    TIMES_SUFFIX,
    TRIALS_SUFFIX,
    result_digest,
    wilson,
)
from sedan_cli.estimators.deciding import FAILED
from sedan_cli.estimators.directions.waves import FINDER_VERSION
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.experiment.provenance import versions
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tally import Tally
from sedan_cli.scenes.bound import cramer_rao_deg
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.noise import NOISE_PARAMETERS, Noise
from sedan_cli.scenes.scene import MAIN_KEYS
from sedan_cli.scenes.streams import Seed

if TYPE_CHECKING:
    import pandas as pd

Tallies = Sequence[Sequence[Tally]]  # by scenario, then by estimator
_bound = lru_cache(maxsize=1)(cramer_rao_deg)  # a scenario's rows follow each other


def result_text(experiment: Experiment, tallies: Tallies) -> str:
    extras = extra_columns(experiment)
    has_sweep = extras or any(scenario.formulas for scenario in experiment.scenarios)
    columns = [*COLUMNS, *(SWEEP_COLUMNS if has_sweep else ()), *extras, *later_keys(experiment)]
    if experiment.directions:
        columns += DIRECTION_COLUMNS
    if any("sources" in scenario.scene.random_keys for scenario in experiment.scenarios):
        columns.append(CONFUSION)
    has_origins = ORIGIN not in columns and any(estimator.hides_a_built_in for estimator in experiment.estimators)
    if has_origins:
        columns.append(ORIGIN)
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    methods = [estimator.method() for estimator in experiment.estimators]
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        scene = scenario.scene
        shared = {name: cell for name, cell in scene_cells(scenario).items() if name in columns}
        if has_sweep:
            described = (json.dumps(dict(part), ensure_ascii=False) for part in (extras, scenario.formulas))
            shared |= dict(zip(SWEEP_COLUMNS, described, strict=True))
        for estimator, method, tally in zip(experiment.estimators, methods, row, strict=True):
            if tally.trials:
                writer.writerow(
                    {
                        "estimator": estimator.name,
                        "estimator_label": guard(estimator.label),
                        "estimator_options": estimator.options,
                        "max_count": method.largest_count(scene.layout, scene.snapshots, estimator.settings),
                        "format_version": FORMAT_VERSION,
                        **shared,
                        **tally_cells(tally),
                        **(
                            direction_cells(tally, _bound(scene, experiment.seed, tally.trials))
                            if experiment.directions
                            else {}
                        ),
                        **({ORIGIN: estimator.origin} if has_origins else {}),
                    }
                )
    return text.getvalue()


def as_table(file: Path | io.StringIO) -> "pd.DataFrame":
    """Read a CSV that was just written, for a Python caller."""
    import pandas as pd

    texts = dict.fromkeys([*LABEL_COLUMNS, "estimator", "noise", "estimator_options", "histogram"], str)
    table = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(list(LABEL_COLUMNS)):
        if guarded := {cell: unguard(cell) for cell in table[column].dropna().unique() if unguard(cell) != cell}:
            table[column] = table[column].replace(guarded)
    return table


def tally_cells(tally: Tally) -> dict[str, object]:
    low, high = wilson(tally.correct, tally.trials)
    shares = {"pcd": tally.correct / tally.trials, "pcd_low": low, "pcd_high": high, "mean_count": tally.mean_count}
    return {
        **{name: getattr(tally, name) for name in COUNTS},
        **{name: "" if value is None else f"{value:.12g}" for name, value in shares.items()},
        "histogram": " ".join(f"{count}={times}" for count, times in (tally.histogram or {}).items()),
        **({CONFUSION: _confusion_cell(tally.confusion)} if tally.confusion else {}),
    }


def _confusion_cell(confusion: Mapping[tuple[int, int], int]) -> str:
    entries = sorted(confusion.items())
    return " ".join(f"{true}:{NO_COUNT if count == FAILED else count}={times}" for (true, count), times in entries)


def direction_cells(tally: Tally, bound_deg: float | None) -> dict[str, str]:
    values = tally.rmse_deg, tally.ospa_deg, bound_deg
    return {
        name: "" if value is None else f"{value:.6g}" for name, value in zip(DIRECTION_COLUMNS, values, strict=True)
    }


def later_keys(experiment: Experiment) -> list[str]:
    return [key for key in LATER_KEYS if any(key in axes for axes in experiment.grids.values())]


def extra_columns(experiment: Experiment) -> dict[str, str]:
    """Return the variables, and the parameters of users' noise models, each with its label."""
    parameters = (name for scenario in experiment.scenarios for name, _ in scenario.scene.noise.parameters)
    own = {_column_of(name, experiment.scenarios[0]): name for name in parameters if name not in NOISE_PARAMETERS}
    return {name: variable.label for name, variable in experiment.sweep.items()} | own


def _column_of(parameter: str, scenario: Scenario) -> str:
    taken = fold(parameter) in TAKEN_NAMES | {fold(name) for name, _ in scenario.variables}
    return f"noise_{parameter}" if taken and parameter not in NOISE_PARAMETERS else parameter


def scene_cells(scenario: Scenario) -> dict[str, str]:
    scene = scenario.scene
    values = {item.name: getattr(scene, item.name) for item in fields(scene)}
    values |= {"noise": scene.noise.model, "scenario": guard(scenario.label), **dict(scenario.variables)}
    values |= {_column_of(name, scenario): abridged(value) for name, value in scene.noise.parameters}
    if scene.positions is not None:
        values |= {"array": "positions", "spacing": None}
    return {name: cell_text(value) for name, value in values.items()}


def _trial_lines(experiment: Experiment, tallies: Tallies, store: Store) -> Iterator[str]:
    """Yield the per-trial CSV, a stretch at a time.

    A count is blank where the estimator failed, or it was not stored.
    """
    columns = scene_columns(experiment)
    yield _line([*columns, "estimator", "estimator_label", "trial", "count", "format_version"]) + "\n"
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        for estimator, tally in zip(experiment.estimators, row, strict=True):
            names, trials = _line([estimator.name, guard(estimator.label)]), range(0)
            for stretch in store.stretches(series_key(scenario.scene, experiment.seed, estimator), tally.trials):
                trials = range(trials.stop, trials.stop + len(stretch.outcomes))
                counts = [FAILED] * len(trials) if stretch.counts is None else stretch.counts.tolist()
                scenes = _scene_lines(scenario, Trials(scenario.scene, experiment.seed, trials), columns)
                yield "".join(
                    f"{scene},{names},{trial},{'' if count == FAILED else count},{FORMAT_VERSION}\n"
                    for scene, trial, count in zip(scenes, trials, counts, strict=True)
                )


def truth_table(
    experiment: Experiment, scenarios: Sequence[Scenario], seed: Seed, by_scene: Sequence[Sequence[int]]
) -> "pd.DataFrame":
    """Tabulate the trials scene after scene, with the per-trial CSV's columns, but each source's own angle and SNR."""
    import pandas as pd

    columns = scene_columns(experiment)
    lines, angles, levels = [_line([*columns, "trial"])], [], []
    for scenario, indices in zip(scenarios, by_scene, strict=True):
        if not indices:
            continue
        trials = Trials(scenario.scene, seed, indices)
        lines += map("{},{}".format, _scene_lines(scenario, trials, columns), indices)
        angles_deg, snr_db = trials.truth()
        angles += _per_source(angles_deg)
        levels += _per_source(snr_db)
    table = as_table(io.StringIO("\n".join(lines))).assign(
        angles_deg=pd.Series(angles), source_snr_db=pd.Series(levels)
    )
    return table.drop(columns=[name for name in table if name not in MAIN_KEYS and table[name].isna().all()])


def _per_source(padded: Array) -> list[Array]:
    return [row[~np.isnan(row)] for row in padded]


def scene_columns(experiment: Experiment) -> list[str]:
    usual_keys = [key for key in FURTHER_KEYS if key not in LATER_KEYS]
    random_keys = {key for scenario in experiment.scenarios for key in scenario.scene.random_keys}
    spans = [column for key, column in SPAN_COLUMNS.items() if key in random_keys]
    return ["scenario", *MAIN_KEYS, *usual_keys, *extra_columns(experiment), *later_keys(experiment), *spans]


def _scene_lines(scenario: Scenario, trials: Trials, columns: Sequence[str]) -> list[str]:
    """Write each trial's scene. A random key has the value that each trial drew."""
    cells, keys = scene_cells(scenario), scenario.scene.random_keys
    if not keys:
        return [_line(cells.get(name, "") for name in columns)] * len(trials.indices)
    cells |= {SPAN_COLUMNS[key]: cells[key] for key in keys}
    drawn = {"sources": trials.counts.tolist(), "snr_db": trials.snr_db().tolist()}
    each = (cells | {key: cell_text(drawn[key][place]) for key in keys} for place in range(len(trials.indices)))
    return [_line(own.get(name, "") for name in columns) for own in each]


def _line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="").writerow(cells)
    return text.getvalue()


class Outputs(NamedTuple):
    csv: Path
    record: Path
    times: Path
    trials: Path
    against: Path

    @classmethod
    def of(cls, experiment: Experiment, out: Path) -> "Outputs":
        suffixes = ".csv", ".json", TIMES_SUFFIX, TRIALS_SUFFIX, AGAINST_SUFFIX
        return cls(*(out / f"{experiment.name}{suffix}" for suffix in suffixes))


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
    """Return the record of the run whose files these are, if there is one."""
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
        for estimator, tally in zip(experiment.estimators, row, strict=True):
            if tally.trials:
                labels.append(estimator.label)
                correct.append(tally.correct)
                times.append(_time_a_trial(store, series_key(scenario.scene, experiment.seed, estimator), tally.trials))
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
        file.writelines(_trial_lines(experiment, tallies, store))


def has_other_trials(experiment: Experiment, tallies: Tallies, store: Store, paths: Outputs) -> bool:
    """Tell whether a per-trial CSV lies beside the result that is not this run's."""
    if not paths.trials.is_file():
        return False
    with paths.trials.open(encoding="utf-8", errors="replace", newline="") as file:
        return any(file.read(len(part)) != part for part in _trial_lines(experiment, tallies, store)) or bool(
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
            {"method": estimator.name, "label": estimator.label, "version": estimator.version}
            | {"options": estimator.settings.by_name}
            for estimator in experiment.estimators
        ],
        "sweep": {name: {"values": item.values, "label": item.label} for name, item in experiment.sweep.items()},
        "scenarios": [
            {"label": label} | {key: axis.values for key, axis in axes.items()}
            for label, axes in experiment.grids.items()
        ],
    }


def _as_json(value: object) -> object:
    return {"model": value.model, **dict(value.parameters)} if isinstance(value, Noise) else str(value)
