"""The rows of an experiment's result CSV."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from sedan_cli.base.text import abridged, cell_text, fold, guard, unguard
from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import (
    COLUMNS,
    CONFUSION,
    COUNTS,
    DIRECTION_COLUMNS,
    FORMAT_VERSION,
    LABEL_COLUMNS,
    LATER_KEYS,
    NO_COUNT,
    ORIGIN,
    SWEEP_COLUMNS,
    TAKEN_NAMES,
    wilson,
)
from sedan_cli.estimators.deciding import FAILED
from sedan_cli.experiment.tally import Tally
from sedan_cli.scenes.bound import cramer_rao_deg
from sedan_cli.scenes.noise import NOISE_PARAMETERS
from sedan_cli.scenes.scene import Scene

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
    has_origins = ORIGIN not in columns and any(contender.hides_a_built_in for contender in experiment.contenders)
    if has_origins:
        columns.append(ORIGIN)
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    methods = [contender.method() for contender in experiment.contenders]
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        scene = scenario.scene
        shared = {name: cell for name, cell in scene_cells(scenario).items() if name in columns}
        if has_sweep:
            described = (json.dumps(dict(part), ensure_ascii=False) for part in (extras, scenario.formulas))
            shared |= dict(zip(SWEEP_COLUMNS, described, strict=True))
        for contender, method, tally in zip(experiment.contenders, methods, row, strict=True):
            if tally.trials:
                writer.writerow(
                    {
                        "estimator": contender.name,
                        "estimator_label": guard(contender.label),
                        "estimator_options": contender.options,
                        "max_count": method.largest_count(scene.layout, scene.snapshots, contender.settings),
                        "format_version": FORMAT_VERSION,
                        **shared,
                        **tally_cells(tally),
                        **(_direction_cells(scene, experiment.seed, tally) if experiment.directions else {}),
                        **({ORIGIN: contender.origin} if has_origins else {}),
                    }
                )
    return text.getvalue()


def as_table(file: Path | io.StringIO) -> "pd.DataFrame":
    """A CSV that was just written, for a Python caller."""
    import pandas as pd

    texts = dict.fromkeys([*LABEL_COLUMNS, "estimator", "noise", "estimator_options", "histogram"], str)
    table = pd.read_csv(file, dtype=texts, keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(LABEL_COLUMNS):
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


def _direction_cells(scene: Scene, seed: int, tally: Tally) -> dict[str, str]:
    values = tally.rmse_deg, tally.ospa_deg, _bound(scene, seed, tally.trials)
    return {
        name: "" if value is None else f"{value:.6g}" for name, value in zip(DIRECTION_COLUMNS, values, strict=True)
    }


def later_keys(experiment: Experiment) -> list[str]:
    return [key for key in LATER_KEYS if any(key in axes for axes in experiment.grids.values())]


def extra_columns(experiment: Experiment) -> dict[str, str]:
    """The variables, and the parameters of users' noise models, each with its label."""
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
