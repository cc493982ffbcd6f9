"""Write an experiment's CSV, and the JSON record beside it."""

import csv
import io
import json
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.errors import InputError
from sedan_cli.experiment.provenance import versions
from sedan_cli.experiment.store import Tally
from sedan_cli.files import write_text
from sedan_cli.result_format import COLUMNS, COUNTS, FORMAT_VERSION, guard, wilson
from sedan_cli.scenes.noise import Noise
from sedan_cli.text import cell_text


def output_paths(experiment: Experiment, out: Path) -> tuple[Path, Path]:
    return out / f"{experiment.name}.csv", out / f"{experiment.name}.json"


def require_replaceable(experiment: Experiment, out: Path) -> None:
    """Refuse to overwrite a file of the same name that is not a result."""
    for path in output_paths(experiment, out):
        if path.is_dir():
            raise InputError(f"{path}: a folder is in the result's way; change 'name' or --out")
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(4096).replace(b"\0", b"")
            if head.strip() and b"estimator" not in head and b"format_version" not in head:
                raise InputError(f"{path}: this is not a result, so it is not overwritten; change 'name' or --out")


def export(experiment: Experiment, tallies: Sequence[Sequence[Tally]], complete: bool, out: Path) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, COLUMNS, lineterminator="\n")
    writer.writeheader()
    methods = [contender.method() for contender in experiment.contenders]
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        scene, scene_cells = scenario.scene, _scene_cells(scenario)
        for contender, method, tally in zip(experiment.contenders, methods, row, strict=True):
            if tally.trials:
                low, high = wilson(tally.correct, tally.trials)
                writer.writerow(
                    {
                        "estimator": contender.name,
                        "estimator_label": guard(contender.label),
                        "estimator_options": contender.options,
                        **scene_cells,
                        **{name: getattr(tally, name) for name in COUNTS},
                        "pcd": f"{tally.correct / tally.trials:.12g}",
                        "pcd_low": f"{low:.12g}",
                        "pcd_high": f"{high:.12g}",
                        "format_version": FORMAT_VERSION,
                        "mean_count": "" if tally.mean_count is None else f"{tally.mean_count:.12g}",
                        "max_count": method.largest_count(scene.layout, scene.snapshots, contender.settings),
                    }
                )
    csv_path, json_path = output_paths(experiment, out)
    write_text(csv_path, text.getvalue())
    record = json.dumps(_record(experiment, complete), indent=1, ensure_ascii=False, default=_noise_record)
    write_text(json_path, record + "\n")


def _scene_cells(scenario: Scenario) -> dict[str, str]:
    scene = scenario.scene
    values = {item.name: getattr(scene, item.name) for item in fields(scene)}
    values |= {"noise": scene.noise.model, **dict(scene.noise.parameters), "scenario": guard(scenario.label)}
    if scene.positions is not None:
        values |= {"array": "positions", "spacing": None}
    return {name: cell_text(value) for name, value in values.items()}


def _record(experiment: Experiment, complete: bool) -> dict[str, object]:
    return {
        "format_version": FORMAT_VERSION,
        "name": experiment.name,
        "complete": complete,
        "seed": experiment.seed,
        "trials": experiment.trials,
        "precision": experiment.precision,
        "versions": versions(),
        "estimators": [
            {"method": contender.name, "label": contender.label, "version": contender.version}
            | {"options": dict(contender.settings)}
            for contender in experiment.contenders
        ],
        "scenarios": [
            {"label": label} | {key: axis.values for key, axis in axes.items()}
            for label, axes in experiment.grids.items()
        ],
    }


def _noise_record(noise: Noise) -> dict[str, object]:
    return {"model": noise.model, **dict(noise.parameters)}
