"""Figures for one recording: the evidence for its count, and its count over time."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sedan_cli.estimators.result import Estimate
from sedan_cli.estimators.spectra.angles import pairwise_angles
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.report.figure import drawing, save
from sedan_cli.report.histograms import draw_histogram
from sedan_cli.report.style import BLUE, GREY, VERMILION

HISTOGRAM_SNAPSHOTS = 500


def draw_evidence(name: str, method: str, data: Decomposition | None, estimate: Estimate, path: Path) -> None:
    """``data`` is None where waveforms were counted."""
    title = f"{name}: count {estimate.count}, by {method}"
    figure = _draw_activity(title, estimate) if data is None else _draw_components(title, data, estimate)
    save(figure, [path])


def _draw_components(title: str, data: Decomposition, estimate: Estimate) -> Figure:
    with_angles = data.x is not None and data.rank > estimate.count and data.snapshots.shape[2] > 2
    panels = 1 + bool(len(estimate.scores)) + with_angles
    with drawing(3.5 * panels, 3.4) as figure:
        axes = iter(figure.subplots(1, panels, squeeze=False)[0])
        _draw_levels(next(axes), estimate)
        if len(estimate.scores):
            _draw_scores(next(axes), estimate)
        if with_angles:
            _draw_angles(next(axes), data, estimate.count)
        figure.suptitle(title)
    return figure


def _draw_activity(title: str, estimate: Estimate) -> Figure:
    """Who was heard when, with the likeliest source that was not counted below them."""
    assert estimate.activity is not None and estimate.times is not None
    shown = min(estimate.count + 1, len(estimate.activity))
    with drawing(7.2, 1.3 + 0.45 * shown if shown else 3.2) as figure:
        axes = figure.add_subplot()
        figure.suptitle(title)
        if not shown and estimate.count:  # mixed without delays
            _draw_levels(axes, estimate)
            return figure
        step, labels = 2 * estimate.times[0], []
        for row, (heard, chance) in enumerate(zip(estimate.activity[:shown], estimate.scores, strict=False)):
            edges = np.flatnonzero(np.diff(heard, prepend=False, append=False)).reshape(-1, 2) * step
            is_counted = row < estimate.count
            spans = [(start, stop - start) for start, stop in edges]
            axes.broken_barh(spans, (row - 0.35, 0.7), color=BLUE if is_counted else GREY, linewidth=0)
            label = f"Source {row + 1}" if is_counted else "Not counted"
            labels.append(f"{label}\np = {min(chance, 0.99):.2f}, heard {heard.mean():.0%}")
        axes.set_yticks(range(shown), labels)
        axes.set(xlabel="Time (s)", xlim=(0, step * len(estimate.times)), ylim=(max(shown, 1) - 0.5, -0.5))
    return figure


def draw_counts_over_time(
    name: str, method: str, middles: Sequence[float], counts: Sequence[float], unit: str, path: Path
) -> None:
    with drawing(7.2, 2.8) as figure:
        axes = figure.add_subplot()
        axes.step(middles, counts, where="mid", color=BLUE, marker="o" if len(counts) <= 100 else "", markersize=3)
        highest = max(np.nan_to_num(counts).max(), 1)
        axes.set(xlabel=f"Middle of the window ({unit})", ylabel="Sources", ylim=(-0.3, highest + 0.5))
        axes.set_title(f"{name}: count by {method}")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid()
    save(figure, [path])


def _draw_levels(axes: Axes, estimate: Estimate) -> None:
    index, count = np.arange(1, len(estimate.levels_db) + 1), estimate.count
    axes.plot(index[:count], estimate.levels_db[:count], "o", color=VERMILION, label="counted")
    axes.plot(index[count:], estimate.levels_db[count:], ".", color=GREY, label="the rest")
    axes.set(title="Eigenvalues", xlabel="Component", ylabel="Level (dB)")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    _legend_below(axes)


def _draw_scores(axes: Axes, estimate: Estimate) -> None:
    axes.plot(estimate.candidates, estimate.scores, ".-", color=BLUE, label="score")
    axes.axvline(estimate.count, color=VERMILION, linestyle="--", label="count")
    name = {"sedan": "η", "auto": "Log odds against no source"}.get(estimate.method, "Score")
    axes.set(title="Score curve", xlabel="Candidate count k", ylabel=name)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))
    _legend_below(axes)


def _draw_angles(axes: Axes, data: Decomposition, count: int) -> None:
    y = data.coordinates()[0]
    y = y[:, :: math.ceil(y.shape[1] / HISTOGRAM_SNAPSHOTS)]
    for k, colour in {0: GREY, max(count - 1, 0): VERMILION, count: BLUE}.items():
        draw_histogram(axes, pairwise_angles(y[k:]), (0, np.pi), color=colour, label=f"k = {k}")
    axes.set_title("Angles after removing k components")
    _legend_below(axes)


def _legend_below(axes: Axes) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, columnspacing=1)
