"""From results to their figures and tables: `plot`, and all that it has in common with ``sedan plot``."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from sedan_cli.base import keywords as parsers
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.files import write_text
from sedan_cli.base.keywords import as_flag, from_keywords, several
from sedan_cli.report import distributions, roc, tables
from sedan_cli.report.curves import draw_curves
from sedan_cli.report.figure import save_figure
from sedan_cli.report.labels import Choice, estimator_titles
from sedan_cli.report.markup import Table, as_latex, as_markdown
from sedan_cli.report.metrics import require_measured
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.outdated import mixed_versions, outdated_values, superseded_files
from sedan_cli.report.plan import PlotSpec, plan
from sedan_cli.report.results import PAIRS, inapplicable, read_all, results_of
from sedan_cli.report.tables import draw_heat_map

FIGURES_FOLDER = "figures"
_FIGURES: dict[str, Callable[[PlotSpec, PlotOptions], Figure]] = {
    "curves": draw_curves,
    "heat map": draw_heat_map,
    "bars": distributions.draw_bars,
    "shares": distributions.draw_shares_along,
    "roc": roc.draw_roc,
    "confusion": distributions.draw_confusion,
}
_TABLES = {"table": tables.grid_table, "heat map": tables.scene_table, "confusion": distributions.confusion_table}
# The kinds of plot that each of these flags acts on.
_ACTS_ON = {
    "reference": {"curves", "roc"},
    "log_x": {"curves", "roc"},
    "y_range": {"curves", "roc", "bars", "shares"},
    "columns": {"curves", "roc", "bars", "shares", "confusion"},
}


@dataclass(frozen=True)
class Rendered:
    """One plot: a figure, a table, or both."""

    kind: str
    stem: Path  # its files' folder and name
    figure: Figure | None
    table: Table | None
    written: Sequence[Path] = ()

    def write(self, options: PlotOptions) -> list[Path]:
        paths = []
        if self.figure:
            paths = [Path(f"{self.stem}.{kind}") for kind in options.format]
            save_figure(self.figure, paths)
        if self.table:
            for kind, markup in (("md", as_markdown), ("tex", as_latex)):
                paths.append(Path(f"{self.stem}.{kind}"))
                write_text(paths[-1], markup(self.table, options.math))
        return paths


def render_all(
    results: Mapping[Path, pd.DataFrame], options: PlotOptions, warn: Warn, save: bool
) -> Iterator[Rendered]:
    """Draw each result, and with ``save`` write its files. One that cannot be drawn is passed over, if another can."""
    choice = Choice.of(options, pd.concat(results.values()))
    taken: set[Path] = set()
    all_written: set[Path] = set()
    refusals, kinds, shown = [], set(), {}
    for path, frame in results.items():
        rows = choice.rows(frame)
        try:
            for rendered in _render(path, rows, options):
                kinds.add(rendered.kind)
                rendered = replace(rendered, stem=_unused(rendered.stem, taken))
                written = rendered.write(options) if save else []
                all_written.update(written)
                yield replace(rendered, written=written)
        except InputError as error:
            refusals.append(f"{path}: {error}")
            continue
        shown[path] = rows
        for message in (*_failures(rows), *outdated_values(rows, options.metric)):
            warn(f"{path}: {message}")
    if len(refusals) == len(results):
        raise InputError("\n".join(refusals))
    for refusal in refusals:
        warn(f"passed over {refusal}")
    for message in mixed_versions(shown):
        warn(message)
    for path in shown if save else ():
        for message in superseded_files(
            path, results[path].attrs["saved_at"], _folder_for(path, options), all_written, results
        ):
            warn(message)
    for name, acted_on in _ACTS_ON.items():
        if getattr(options, name) and not kinds & acted_on:
            warn(f"{as_flag(name)} has no effect on these figures and tables")


def _render(path: Path, rows: pd.DataFrame, options: PlotOptions) -> Iterator[Rendered]:
    if rows.empty:
        raise InputError("it has none of the estimators of --only")
    require_measured(rows, options.metric)
    if options.metric == "roc":
        rows = roc.with_false_alarms(rows)
        if rows.empty:
            raise InputError("cannot draw --metric roc: no scenario has a source to detect")
    if options.metric == "confusion":
        rows = rows[rows[PAIRS].map(bool)]
        if rows.empty:
            raise InputError("cannot draw --metric confusion: it does not say which true count each answer belongs to")
    for spec in plan(path.stem, rows, options):
        figure = _FIGURES[spec.kind](spec, options) if spec.kind in _FIGURES else None
        table = _TABLES[spec.kind](spec) if spec.kind in _TABLES else None
        yield Rendered(spec.kind, _folder_for(path, options) / spec.stem, figure, table)


def _folder_for(result: Path, options: PlotOptions) -> Path:
    return options.out or result.parent / FIGURES_FOLDER


def _unused(wanted: Path, taken: set[Path]) -> Path:
    """Number a name that is taken, so that no plot overwrites another, also where a file system ignores case."""
    stem, number = wanted, 1
    while stem.with_name(stem.name.casefold()) in taken:
        number += 1
        stem = wanted.with_name(f"{wanted.name}_{number}")
    taken.add(stem.with_name(stem.name.casefold()))
    return stem


def _failures(rows: pd.DataFrame) -> Iterator[str]:
    """Warn of failed trials. That an estimator does not apply to some scenes is no fault, and the plots show it."""
    for label, title in estimator_titles(rows, mark_failures=False).items():
        own = rows[rows["estimator_label"] == label]
        is_expected = inapplicable(own)
        if is_expected.all() or own["failed"][~is_expected].sum():
            yield f"{title} failed on {own['failed'].sum():,.0f} of {own['trials'].sum():,.0f} trials"


Results: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def plot(results: Results, **keywords: Any) -> list[Figure]:
    """Draw results as ``sedan plot`` does, and return the Matplotlib figures. A notebook shows them.

    ``results`` is the table that `run` returns, or result CSVs, or their folder. The ``keywords`` are that command's
    flags, with underscores: ``metric``, ``x``, ``only``, ``rename``, ``width``, ``columns``, ``no_title``,
    ``no_bands``, ``log_x``, ``log_y``, ``y_range``, ``reference``, ``math``, ``format`` and ``out``. ``reference`` may
    map a label to a pair (x, y). Figures and tables are saved only if ``out`` names a folder.
    """
    options = from_keywords(PlotOptions, keywords)
    messages: list[str] = []
    figures = []
    for rendered in render_all(_read(results, messages.append), options, messages.append, save=bool(options.out)):
        if rendered.figure:
            figures.append(rendered.figure)
        elif not options.out:
            messages.append(
                f"{rendered.stem.name} gives a table and not a figure, since no key has more than two values; x= draws "
                "along a key anyway, and out= writes the table"
            )
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return figures


def _read(results: Results, note: Warn) -> dict[Path, pd.DataFrame]:
    if isinstance(results, pd.DataFrame):
        return {Path(f"{results.attrs.get('name', 'result')}.csv"): results_of(results)}
    frames, errors = read_all(several(parsers.path)(results) or (), note)
    if errors:
        raise InputError("\n".join(errors))
    return frames
