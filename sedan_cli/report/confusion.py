"""How often each true number of sources was answered with each count."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.deciding import FAILED
from sedan_cli.report.labels import estimator_titles
from sedan_cli.report.layout import Exhibit
from sedan_cli.report.markup import Table
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.rows import PAIRS
from sedan_cli.report.sheet import sheet

# Counts this far past the largest true one share a column.
BEYOND = 2
NUMBER_POINTS, SMALLEST_POINTS = 8, 4.5


class _Matrices(NamedTuple):
    true_counts: list[int]
    headings: list[str]  # of the columns
    trials: dict[str, Array]  # by the estimator's label


def draw_confusion(exhibit: Exhibit, options: PlotOptions) -> Figure:
    """A panel for each estimator, with each row in percent of its trials."""
    matrices, titles = _matrices(exhibit.frame), estimator_titles(exhibit.frame)
    with sheet(len(titles), f"{exhibit.caption}; rows in percent", options) as page:
        # The room that three digits have in a cell.
        points = min(NUMBER_POINTS, 72 * (page.panel_width - 0.45) / len(matrices.headings) / 2.1)
        for index, (axes, (label, title)) in enumerate(zip(page.panels, titles.items(), strict=True)):
            _draw_matrix(axes, matrices, matrices.trials[label], points)
            page.name_panel(index, title, "Estimated number of sources", "True number of sources")
    return page.figure


def confusion_table(exhibit: Exhibit) -> Table:
    matrices = _matrices(exhibit.frame)
    rows = [
        ["" if place else title, str(true), *map(str, matrices.trials[label][place])]
        for label, title in estimator_titles(exhibit.frame).items()
        for place, true in enumerate(matrices.true_counts)
    ]
    caption = f"Trials by the true (rows) and the estimated (columns) number of sources: {exhibit.caption}."
    return Table(caption, [["Estimator", "True", *matrices.headings]], rows, 2)


def _matrices(rows: pd.DataFrame) -> _Matrices:
    pairs = [pair for own in rows[PAIRS] for pair in own]
    true_counts, given = sorted({true for true, _, _ in pairs}), {count for _, count, _ in pairs}
    seen = [*true_counts, *given - {FAILED}]
    counts = range(min(seen), min(max(seen), true_counts[-1] + BEYOND) + 1)
    headings = list(map(str, counts))
    if max(seen) > counts[-1]:
        headings[-1] = f"≥{counts[-1]}"
    if FAILED in given:
        headings.append("none")
    trials = {label: np.zeros((len(true_counts), len(headings)), int) for label in rows["estimator_label"]}
    for label, own in zip(rows["estimator_label"], rows[PAIRS], strict=True):
        for true, count, times in own:
            trials[label][true_counts.index(true), -1 if count == FAILED else min(count, counts[-1]) - counts[0]] += (
                times
            )
    return _Matrices(true_counts, headings, trials)


def _draw_matrix(axes: Axes, matrices: _Matrices, trials: Array, points: float) -> None:
    percent = 100 * trials / np.maximum(trials.sum(axis=1, keepdims=True), 1)
    axes.imshow(percent, cmap="Blues", vmin=0, vmax=100, aspect="auto", interpolation="nearest")
    for (row, column), value in np.ndenumerate(percent):
        if value and points >= SMALLEST_POINTS:
            text = "<1" if value < 0.5 else ">99" if 99.5 <= value < 100 else f"{value:.0f}"
            colour = "white" if value > 55 else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=points)
    step = int(np.ceil(SMALLEST_POINTS / points))
    axes.set_xticks(range(len(matrices.headings))[::step], matrices.headings[::step])
    axes.set_yticks(range(len(matrices.true_counts))[::step], list(map(str, matrices.true_counts[::step])))
    axes.spines[:].set_visible(True)
