"""Write each exhibit of a result to its files."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import write_text
from sedan_cli.report import distributions, roc, tables
from sedan_cli.report.curves import draw_curves
from sedan_cli.report.heat_map import draw_heat_map
from sedan_cli.report.layout import Exhibit, plan
from sedan_cli.report.markup import as_latex, as_markdown
from sedan_cli.report.metrics import require_measured
from sedan_cli.report.options import PlotOptions

FIGURES_FOLDER = "figures"
_FIGURES: dict[str, Callable[[Exhibit, list[Path], PlotOptions], None]] = {
    "curves": draw_curves,
    "heat map": draw_heat_map,
    "bars": distributions.draw_bars,
    "shares": distributions.draw_shares_along,
    "roc": roc.draw_roc,
}
_TABLES = {"table": tables.grid_table, "heat map": tables.scene_table}


def render(name: str, results: pd.DataFrame, folder: Path, taken: set[Path], options: PlotOptions) -> Iterator[Path]:
    """Yield each file as it is written. ``taken`` keeps exhibits with like names from overwriting each other."""
    require_measured(results, options.metric)
    if options.metric == "roc" and (results := roc.with_false_alarms(results)).empty:
        raise InputError("cannot draw --metric roc: no scenario has a source to detect")
    for exhibit in plan(name, results, options):
        stem, number = exhibit.stem, 1
        while folder / stem.casefold() in taken:
            number += 1
            stem = f"{exhibit.stem}_{number}"
        taken.add(folder / stem.casefold())
        if exhibit.kind in _FIGURES:
            paths = [folder / f"{stem}.{kind}" for kind in options.formats]
            _FIGURES[exhibit.kind](exhibit, paths, options)
            yield from paths
        if exhibit.kind in _TABLES:
            table = _TABLES[exhibit.kind](exhibit)
            for suffix, write in ((".md", as_markdown), (".tex", as_latex)):
                write_text(folder / f"{stem}{suffix}", write(table, options.math))
                yield folder / f"{stem}{suffix}"
