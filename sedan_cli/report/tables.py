"""Tables of the probability of correct detection. The best value of each scene is bold."""

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.report.labels import estimator_titles, phrase, phrases
from sedan_cli.report.layout import Exhibit, groups
from sedan_cli.report.markup import Table
from sedan_cli.result_format import NUMERIC_KEYS


def grid_table(exhibit: Exhibit) -> Table:
    """Estimators down; noise models, and the first numeric key, across."""
    across = [key for key in exhibit.keys if key == "noise"] + [key for key in exhibit.keys if key in NUMERIC_KEYS][:1]
    down = [key for key in exhibit.keys if key not in across]
    columns = [tuple(values.values()) for values, _ in groups(exhibit.frame, across)]
    titles = estimator_titles(exhibit.frame)
    lead = ["Scene", "Estimator"] if down else ["Estimator"]
    rows: list[list[str]] = []
    bold = set()
    for values, block in groups(exhibit.frame, down):
        pcd = {
            (tuple(column.values()), label): value
            for column, part in groups(block, across)
            for label, value in zip(part["estimator_label"], part["pcd"], strict=True)
        }
        matrix = np.array([[pcd.get((column, label), np.nan) for column in columns] for label in titles])
        bold |= {(len(rows) + row, len(lead) + column) for column, row in _best(matrix.T)}
        for index, (title, numbers) in enumerate(zip(titles.values(), matrix, strict=True)):
            rows.append([phrases(values) if index == 0 else ""] * bool(down) + [title, *map(_cell, numbers)])
    headers = [[phrase(key, column[index]) for column in columns] for index, key in enumerate(across)] or [["PCD"]]
    headers = [[""] * len(lead) + header for header in headers[:-1]] + [lead + headers[-1]]
    return Table(_caption(exhibit), headers, rows, len(lead), bold)


def scene_table(exhibit: Exhibit) -> Table:
    scenes, estimators, pcd = scene_matrix(exhibit)
    rows = [[scene, *map(_cell, numbers)] for scene, numbers in zip(scenes, pcd, strict=True)]
    return Table(_caption(exhibit), [["Scene", *estimators]], rows, 1, {(r, c + 1) for r, c in _best(pcd)})


def scene_matrix(exhibit: Exhibit) -> tuple[list[str], list[str], Array]:
    """Scene names, estimator titles and their PCDs, with the mean as a last row."""
    titles = estimator_titles(exhibit.frame)
    scenes = list(groups(exhibit.frame, exhibit.keys))
    pcd = np.array([part.set_index("estimator_label")["pcd"].reindex(titles) for _, part in scenes], dtype=float)
    names = [phrases(values) for values, _ in scenes]
    return [*names, "Mean"], list(titles.values()), np.vstack([pcd, pcd.mean(axis=0)])


def _best(matrix: Array) -> set[tuple[int, int]]:
    """Where each row has its largest value, as printed."""
    shown = np.nan_to_num(matrix.round(3))
    best = (shown == shown.max(axis=1, keepdims=True)) & (shown > 0) & (shown.shape[1] > 1)
    return {(int(row), int(column)) for row, column in np.argwhere(best)}


def _cell(pcd: float) -> str:
    return "" if np.isnan(pcd) else f"{pcd:.3f}"


def _caption(exhibit: Exhibit) -> str:
    return f"Probability of correct detection: {exhibit.caption}."
