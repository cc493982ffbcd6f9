"""Curves and heat maps of the probability of correct detection."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.report.labels import AXIS_TITLES, estimator_titles, phrases
from sedan_cli.report.layout import Exhibit, groups
from sedan_cli.report.style import Style, drawing, estimator_styles
from sedan_cli.report.tables import scene_matrix

_RANGE_END: dict[str, Any] = {"marker": "|", "markersize": 11, "markeredgewidth": 2, "linestyle": ""}
_PAST_RANGE: dict[str, Any] = {"marker": ".", "markersize": 2, "alpha": 0.5, "linestyle": ""}


def draw_curves(exhibit: Exhibit, paths: list[Path]) -> None:
    panels = list(groups(exhibit.frame, exhibit.keys))
    titles = estimator_titles(exhibit.frame)
    styles = estimator_styles(titles)
    columns, rows = min(len(panels), 2), math.ceil(len(panels) / 2)
    width = 7.2 if columns == 2 else 4.2
    legend = [(Line2D([], [], markerfacecolor="none", **styles[label]._asdict()), titles[label]) for label in titles]
    if not _within_range(exhibit.frame).all():
        legend.append((Line2D([], [], color="black", **_RANGE_END), "end of its range"))
        legend.append((Line2D([0, 1], [0, 0], color="black", **_PAST_RANGE), "r out of its range"))
    per_row = max(1, min(len(legend), int(width / (0.5 + 0.055 * max(len(title) for _, title in legend)))))
    with drawing(paths, width, 2.5 * rows + 0.5 + 0.2 * math.ceil(len(legend) / per_row)) as figure:
        for index, (values, panel) in enumerate(panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            _draw_panel(axes, panel, exhibit.swept, styles)
            axes.set_title(textwrap.fill(phrases(values), 50))
            if index % columns == 0:
                axes.set_ylabel("Probability of correct detection")
        figure.legend(*zip(*legend, strict=True), loc="outside lower center", ncols=per_row, handlelength=2.6)
        caption = exhibit.caption if columns == 2 else exhibit.caption.replace("; ", "\n")
        lines = f"{caption}, with 95% bands".split("\n")
        figure.suptitle("\n".join(textwrap.fill(line, int(width * 16)) for line in lines))


def draw_heat_map(exhibit: Exhibit, paths: list[Path]) -> None:
    scenes, estimators, pcd = scene_matrix(exhibit)
    with drawing(paths, 2.6 + 0.5 * len(estimators), min(1.9 + 0.25 * len(scenes), 200)) as figure:
        axes = figure.add_subplot()
        image = axes.imshow(pcd, cmap="cividis", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
        for (row, column), value in np.ndenumerate(pcd):
            if not np.isnan(value):
                colour = "black" if value > 0.55 else "white"
                axes.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
        axes.axhline(len(scenes) - 1.5, color="white", linewidth=3)
        axes.set_xticks(range(len(estimators)), estimators, rotation=40, ha="right", rotation_mode="anchor")
        axes.set_yticks(range(len(scenes)), scenes)
        axes.spines[:].set_visible(False)
        axes.set_title(textwrap.fill(exhibit.caption, 20 + 7 * len(estimators)))
        figure.colorbar(image, aspect=35, label="Probability of correct detection")


def _within_range(rows: pd.DataFrame) -> Any:
    """Where the estimator could have given the true count at all."""
    never_zero = rows["estimator"].isin([name for name, method in BUILT_IN.items() if not method.answers_zero])
    impossible = (rows["sources"] > rows["max_count"]) | (never_zero & (rows["sources"] == 0))
    return (~impossible | (rows["correct"] > 0)).to_numpy()


def _draw_panel(axes: Axes, panel: pd.DataFrame, swept: str, styles: dict[str, Style]) -> None:
    for order, (label, curve) in enumerate(panel[panel[swept] != ""].groupby("estimator_label", sort=False)):
        curve = curve.sort_values(swept)
        x, style = curve[swept].to_numpy(float), styles[label]
        every = math.ceil(len(x) / 15)
        inside = _within_range(curve)
        axes.fill_between(x, curve["pcd_low"], curve["pcd_high"], inside, color=style.color, alpha=0.2, linewidth=0)
        # Staggered, hollow markers keep curves that coincide visible.
        y = curve["pcd"].to_numpy()
        shown = np.where(inside, y, np.nan)
        axes.plot(x, shown, markerfacecolor="none", markevery=(order % every, every), **style._asdict())
        if not inside.all():
            ends = inside & ~(np.append(inside[1:], True) & np.append(True, inside[:-1]))
            axes.plot(x[ends], y[ends], color=style.color, **_RANGE_END)
            axes.plot(x, np.where(inside, np.nan, y), color=style.color, **_PAST_RANGE)
    values = np.unique(panel.loc[panel[swept] != "", swept].to_numpy(float))
    if len(values) > 2 and values[0] > 0 and values[-1] >= 30 * values[0] and np.median(values) < 0.3 * values[-1]:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    elif not (values % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins=7))
    axes.set(xlabel=AXIS_TITLES.get(swept, swept), ylim=(-0.03, 1.03))
    axes.grid()
    axes.set_axisbelow(True)
