"""Tables of a metric. The best value of each scene is bold."""

import numpy as np
import pandas as pd

from sedan_cli.base.arrays import Array
from sedan_cli.report.labels import estimator_titles
from sedan_cli.report.layout import Exhibit, groups
from sedan_cli.report.markup import Table
from sedan_cli.report.metrics import Metric
from sedan_cli.report.phrases import phrase, phrases
from sedan_cli.report.results import inapplicable, numeric_keys

# What may qualify a cell.
SOME_FAILED, NOT_APPLICABLE = _MARKS = "†", "n/a"


def grid_table(exhibit: Exhibit) -> Table:
    """Estimators down; noise models, and the first numeric key, across."""
    numeric = [key for key in exhibit.keys if key in numeric_keys(exhibit.frame)]
    across = [key for key in exhibit.keys if key == "noise"] + numeric[:1]
    down = [key for key in exhibit.keys if key not in across]
    columns = [tuple(values.values()) for values, _ in groups(exhibit.frame, across)]
    titles = estimator_titles(exhibit.frame, mark_failures=False)
    lead = ["Scene", "Estimator"] if down else ["Estimator"]
    rows: list[list[str]] = []
    bold = set()
    for values, block in groups(exhibit.frame, down):
        parts = {tuple(column.values()): part for column, part in groups(block, across)}
        numbers, marks = _matrices([parts.get(column, block.iloc[:0]) for column in columns], list(titles))
        bold |= {(len(rows) + row, len(lead) + column) for column, row in _best(numbers, exhibit.metric)}
        for index, title in enumerate(titles.values()):
            cells = [cell(*pair, exhibit.metric) for pair in zip(numbers[:, index], marks[:, index], strict=True)]
            scene = phrases(values, block) if index == 0 else ""
            rows.append([scene, title, *cells] if down else [title, *cells])
    headers = [
        [phrase(key, column[index], exhibit.frame) for column in columns] for index, key in enumerate(across)
    ] or [["PCD" if exhibit.metric.best == "highest" else exhibit.metric.title]]
    headers = [[""] * len(lead) + header for header in headers[:-1]] + [lead + headers[-1]]
    return Table(_caption(exhibit), headers, rows, len(lead), bold)


def scene_table(exhibit: Exhibit) -> Table:
    scenes, estimators, numbers, marks = scene_matrix(exhibit)
    rows = [
        [scene, *(cell(*pair, exhibit.metric) for pair in zip(numbers[row], marks[row], strict=True))]
        for row, scene in enumerate(scenes)
    ]
    bold = {(row, column + 1) for row, column in _best(numbers, exhibit.metric)}
    return Table(_caption(exhibit), [["Scene", *estimators]], rows, 1, bold)


def scene_matrix(exhibit: Exhibit) -> tuple[list[str], list[str], Array, Array]:
    """Scene names, estimator titles, their values and the marks of those, with the mean as a last row."""
    titles = estimator_titles(exhibit.frame, mark_failures=False)
    scenes = list(groups(exhibit.frame, exhibit.keys))
    numbers, marks = _matrices([part for _, part in scenes], list(titles))
    names = [*(phrases(values, exhibit.frame) for values, _ in scenes), "Mean"]
    # A scene without any answer counts as wrong, unless that is so for all.
    is_wrong = np.isnan(numbers) & (marks != "") & ~np.isnan(numbers).all(axis=0) & (exhibit.metric.best == "highest")
    means = np.where(is_wrong, 0, numbers).mean(axis=0)
    of_means = np.select([(marks == mark).any(axis=0) for mark in _MARKS], _MARKS, "")
    return names, list(titles.values()), np.vstack([numbers, means]), np.vstack([marks, of_means])


def cell(value: float, mark: str, metric: Metric, decimals: int = 3) -> str:
    if np.isnan(value):
        return "failed" if mark == SOME_FAILED else mark
    text = f"{value:.{decimals}f}" if metric.is_rate else f"{float(f'{value:.3g}'):g}"
    return text + SOME_FAILED if mark else text


def failure_note(exhibit: Exhibit) -> str:
    marks = set(_marks(exhibit.frame))
    note = f". {NOT_APPLICABLE}: the estimator does not apply" if NOT_APPLICABLE in marks else ""
    if SOME_FAILED in marks or (note and exhibit.kind == "heat map"):
        note += f". {SOME_FAILED} Trials without an answer count as wrong"
    return note


def _marks(rows: pd.DataFrame) -> Array:
    return np.select([rows["failed"].gt(0) & ~inapplicable(rows), inapplicable(rows)], _MARKS, "")


def _matrices(parts: list[pd.DataFrame], labels: list[str]) -> tuple[Array, Array]:
    """Scenes × estimators."""
    rows = [part.set_index("estimator_label").reindex(labels) for part in parts]
    return np.array([row["value"] for row in rows], float), np.array(list(map(_marks, rows)))


def _best(matrix: Array, metric: Metric) -> set[tuple[int, int]]:
    """Where each row has its best value, as printed. A PCD of 0 is never the best."""
    if metric.best is None or matrix.shape[1] < 2:
        return set()
    merit = np.nan_to_num(matrix.round(3) * (1 if metric.best == "highest" else -1), nan=-np.inf)
    best = (merit == merit.max(axis=1, keepdims=True)) & (merit > (0 if metric.best == "highest" else -np.inf))
    return {(int(row), int(column)) for row, column in np.argwhere(best)}


def _caption(exhibit: Exhibit) -> str:
    return f"{exhibit.metric.title}: {exhibit.caption}{failure_note(exhibit)}."
