"""A metric for each labelled scenario and estimator."""

import numpy as np
from matplotlib.figure import Figure

from sedan_cli.report.figure import drawing
from sedan_cli.report.layout import Exhibit
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.tables import SOME_FAILED, cell, failure_note, scene_matrix
from sedan_cli.report.wrapping import wrapped


def draw_heat_map(exhibit: Exhibit, options: PlotOptions) -> Figure:
    scenes, estimators, (values, _, _, marks) = scene_matrix(exhibit)
    margins = 0.07 * max(map(len, scenes)) + 0.8  # for the scenes' names and the colour bar
    width = options.width or max(margins, 2.9) + 0.5 * len(estimators)
    cell_width = (width - margins) / len(estimators)
    with drawing(width, min(2.2 + 0.25 * len(scenes), 200), 8 if width < 5 else 9, options.math) as figure:
        axes = figure.add_subplot()
        top = 1 if exhibit.metric.is_rate else np.nanmax([*values.ravel(), 1e-9])
        image = axes.imshow(values, cmap="cividis", vmin=0, vmax=top, aspect="auto", interpolation="nearest")
        for (row, column), value in np.ndenumerate(values):
            mark = str(marks[row, column])
            text = cell(value, mark, exhibit.metric, decimals=2)
            if cell_width <= 0.075 * len(text):  # a narrow cell has room for a mark, but not for a number
                text = mark if np.isnan(value) else mark and SOME_FAILED
            colour = "white" if value <= 0.55 * top else "black"
            axes.text(column, row, text, ha="center", va="center", color=colour, fontsize=8)
        axes.axhline(len(scenes) - 1.5, color="white", linewidth=3)
        axes.set_xticks(range(len(estimators)), estimators, rotation=40, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(scenes)), scenes)
        axes.spines[:].set_visible(False)
        title = "" if options.no_title else exhibit.caption
        if caption := (title + failure_note(exhibit)).strip(". "):
            figure.suptitle(wrapped(caption, int(13 * width)))
        figure.colorbar(image, aspect=35, label=exhibit.metric.title)
    return figure
