"""Tables with a row for each trial: the per-trial CSV, and the truth behind simulated matrices."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import cell_text, guard
from sedan_cli.config.grid import Scenario
from sedan_cli.config.loading import Experiment
from sedan_cli.config.result_format import FORMAT_VERSION, FURTHER_KEYS, LATER_KEYS, SPAN_COLUMNS
from sedan_cli.estimators.deciding import FAILED
from sedan_cli.experiment.store import Store, series_key
from sedan_cli.experiment.tables import Tallies, as_table, extra_columns, later_keys, scene_cells
from sedan_cli.scenes.drawing import Trials
from sedan_cli.scenes.scene import MAIN_KEYS
from sedan_cli.scenes.streams import Seed

if TYPE_CHECKING:
    import pandas as pd


def trial_lines(experiment: Experiment, tallies: Tallies, store: Store) -> Iterator[str]:
    """The per-trial CSV, a stretch at a time. A count is blank where the estimator failed, or it was not stored."""
    columns = _scene_columns(experiment)
    yield _line([*columns, "estimator", "estimator_label", "trial", "count", "format_version"]) + "\n"
    for scenario, row in zip(experiment.scenarios, tallies, strict=True):
        for contender, tally in zip(experiment.contenders, row, strict=True):
            estimator, trials = _line([contender.name, guard(contender.label)]), range(0)
            for stretch in store.stretches(series_key(scenario.scene, experiment.seed, contender), tally.trials):
                trials = range(trials.stop, trials.stop + len(stretch.outcomes))
                counts = [FAILED] * len(trials) if stretch.counts is None else stretch.counts.tolist()
                scenes = _scene_lines(scenario, Trials(scenario.scene, experiment.seed, trials), columns)
                yield "".join(
                    f"{scene},{estimator},{trial},{'' if count == FAILED else count},{FORMAT_VERSION}\n"
                    for scene, trial, count in zip(scenes, trials, counts, strict=True)
                )


def truth_table(
    experiment: Experiment, scenarios: Sequence[Scenario], seed: Seed, indices: Sequence[int]
) -> "pd.DataFrame":
    """Scene after scene, with the per-trial CSV's columns, but each source's own angle and SNR."""
    columns = _scene_columns(experiment)
    lines, angles, levels = [_line([*columns, "trial"])], [], []
    for scenario in scenarios:
        trials = Trials(scenario.scene, seed, indices)
        lines += map("{},{}".format, _scene_lines(scenario, trials, columns), indices)
        angles_deg, snr_db = trials.truth()
        angles += _per_source(angles_deg)
        levels += _per_source(snr_db)
    table = as_table(io.StringIO("\n".join(lines))).assign(angles_deg=angles, source_snr_db=levels)
    return table.drop(columns=[name for name in table if name not in MAIN_KEYS and table[name].isna().all()])


def _per_source(padded: Array) -> list[Array]:
    return [row[~np.isnan(row)] for row in padded]


def _scene_columns(experiment: Experiment) -> list[str]:
    usual_keys = [key for key in FURTHER_KEYS if key not in LATER_KEYS]
    random_keys = {key for scenario in experiment.scenarios for key in scenario.scene.random_keys}
    spans = [column for key, column in SPAN_COLUMNS.items() if key in random_keys]
    return ["scenario", *MAIN_KEYS, *usual_keys, *extra_columns(experiment), *later_keys(experiment), *spans]


def _scene_lines(scenario: Scenario, trials: Trials, columns: Sequence[str]) -> list[str]:
    """A random key has the value that each trial drew."""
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
