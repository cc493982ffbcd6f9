"""Curves of a metric along a swept key."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN
from matplotlib.ticker import MaxNLocator

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.report.figure import GREY, Style, estimator_styles, page_of
from sedan_cli.report.labels import axis_title, estimator_titles, phrases
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.plan import PlotSpec, groups
from sedan_cli.report.references import draw_references
from sedan_cli.report.results import MEAN_SOURCES, METHOD

_RANGE_END: dict[str, Any] = {"marker": "|", "markersize": 11, "markeredgewidth": 2, "linestyle": ""}
_PAST_RANGE: dict[str, Any] = {"marker": ".", "markersize": 2.5, "linestyle": ""}
_SOME_FAILED: dict[str, Any] = {"marker": "o", "markersize": 10, "markerfacecolor": "none", "linestyle": ""}
_ZERO: dict[str, Any] = {"marker": CARETDOWN, "markersize": 4, "linestyle": ""}
_TRUTH: dict[str, Any] = {"color": GREY, "linewidth": 4, "alpha": 0.3, "zorder": 1}


def draw_curves(spec: PlotSpec, options: PlotOptions) -> Figure:
    panels = list(groups(spec.frame, spec.keys))
    titles = estimator_titles(spec.frame)
    styles = estimator_styles(titles)
    bands = bool(spec.frame["low"].notna().any()) and not options.no_bands
    caption = f"{spec.caption}, with {spec.metric.bands}" if bands else spec.caption
    with page_of(len(panels), caption, options) as page:
        keys: dict[str, Artist] = {}
        for index, (axes, (values, panel)) in enumerate(zip(page.panels, panels, strict=True)):
            panel = panel[panel[spec.swept] != ""].sort_values(spec.swept, kind="stable")
            for order, label in enumerate(titles):
                curve = panel[panel["estimator_label"] == label]
                if options.log_y:
                    keys.update(_mark_zeros(axes, curve, spec, styles[label], order))
                    curve = curve.assign(value=curve["value"].where(curve["value"] > 0))
                if len(curve):
                    keys.update(_draw_curve(axes, curve, spec, styles[label], order, bands))
            if spec.metric.column == "mean_count":
                axes.plot(panel[spec.swept].to_numpy(float), panel[MEAN_SOURCES].to_numpy(float), **_TRUTH)
                keys["true count"] = Line2D([], [], **_TRUTH)
            if spec.metric.column == "rmse_deg" and panel["crb_deg"].notna().any():
                bound = panel.drop_duplicates(spec.swept)
                axes.plot(bound[spec.swept].to_numpy(float), bound["crb_deg"].to_numpy(float), **_TRUTH)
                keys["Cramér-Rao bound"] = Line2D([], [], **_TRUTH)
            _scale_x(axes, panel[spec.swept].to_numpy(float), options, ticks=7 if page.panel_width > 3 else 4)
            _scale_y(axes, spec, options)
            references = dict(draw_references(axes, options.reference))
            x_title = axis_title(spec.swept, spec.frame)
            page.name_panel(index, phrases(values, spec.frame), x_title, spec.metric.title)
        page.legend += [(styles[label].handle(), title) for label, title in titles.items()]
        page.legend += [(handle, meaning) for meaning, handle in (*references.items(), *keys.items())]
    return page.figure


def _scale_x(axes: Axes, x: Array, options: PlotOptions, ticks: int) -> None:
    values = np.unique(x)
    if options.log_x and values[0] <= 0:
        raise InputError(f"--log-x needs values above 0, and this x axis begins at {values[0]:g}")
    is_geometric = len(values) > 2 and 0 < 30 * values[0] <= values[-1] and np.median(values) < 0.3 * values[-1]
    if options.log_x or is_geometric:
        axes.set_xscale("log")
    elif not (values % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], nbins=ticks))
    if len(values) > 1:  # also where no curve has a value
        axes.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)
        axes.autoscale_view()


def _scale_y(axes: Axes, spec: PlotSpec, options: PlotOptions) -> None:
    values = spec.frame["value"]
    if spec.metric.column == "rmse_deg":
        values = pd.concat([values, spec.frame["crb_deg"]])
    if options.log_y:
        shown = values[values > 0] if (values > 0).any() else 1 / spec.frame["trials"]
        # Below the least value is room for the marks of zeros.
        bottom = shown.min() / max(2, (shown.max() / shown.min()) ** 0.2 if (values == 0).any() else 0)
        axes.set_yscale("log")
        axes.set_ylim(bottom, 1.3 if spec.metric.is_rate else 2 * shown.max())
    else:
        top = 1 if spec.metric.best == "highest" else np.nanmax([*values, *spec.frame["high"], 1e-3])
        top = max(top, spec.frame[MEAN_SOURCES].max()) if spec.metric.column == "mean_count" else top
        axes.set_ylim(-0.03 * top, 1.03 * top)
    if options.y_range:
        axes.set_ylim(options.y_range)
    axes.grid()
    axes.set_axisbelow(True)


def _mark_zeros(
    axes: Axes, curve: pd.DataFrame, spec: PlotSpec, style: Style, order: int
) -> Iterator[tuple[str, Artist]]:
    """Mark each 0 with an arrowhead at the foot, at a height of the curve's own.

    A logarithmic axis has no place for it.
    """
    x = curve[spec.swept][curve["value"] == 0].to_numpy(float)
    if len(x):
        heights = np.full(len(x), 0.03 * (order % 5))
        axes.plot(x, heights, color=style.color, transform=axes.get_xaxis_transform(), clip_on=False, **_ZERO)
        yield "zero (below the axis)", Line2D([], [], color="black", **_ZERO)


def _draw_curve(
    axes: Axes, curve: pd.DataFrame, spec: PlotSpec, style: Style, order: int, bands: bool
) -> Iterator[tuple[str, Artist]]:
    """Draw one estimator's curve, and yield the legend's key to each further mark that it used."""
    x, y = curve[spec.swept].to_numpy(float), curve["value"].to_numpy(float)
    inside = _within_range(curve) if spec.metric.best == "highest" else np.ones(len(x), bool)
    if bands:
        low, high = curve["low"].to_numpy(float), curve["high"].to_numpy(float)
        axes.fill_between(x, low, high, list(inside & ~np.isnan(y)), color=style.color, alpha=0.2, linewidth=0)
    # Staggered, hollow markers keep curves that coincide visible.
    every = math.ceil(len(x) / 15)
    axes.plot(
        x, np.where(inside, y, np.nan), markerfacecolor="none", markevery=(order % every, every), **style._asdict()
    )
    marks = {
        "end of its range": (inside & ~(np.append(inside[1:], True) & np.append(True, inside[:-1])), _RANGE_END),
        "r out of its range": (~inside, _PAST_RANGE),
        "some trials failed": (curve["failed"].to_numpy() > 0, _SOME_FAILED),
    }
    for meaning, (where, look) in marks.items():
        if (where := where & ~np.isnan(y)).any():
            axes.plot(x[where], y[where], color=style.color, **look)
            yield meaning, Line2D([], [], color="black", **look)


def _within_range(rows: pd.DataFrame) -> Array:
    """Mark where the estimator could have given the true count at all."""
    never_zero = rows[METHOD].isin([name for name, method in BUILT_IN.items() if not method.answers_zero])
    sources = pd.to_numeric(rows["sources"], errors="coerce")
    impossible = (sources > rows["max_count"]) | (never_zero & (sources == 0))
    return (~impossible | (rows["correct"] > 0)).to_numpy()
