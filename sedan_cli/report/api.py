"""Figures from Python."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
from matplotlib.figure import Figure

from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.keywords import from_keywords, path, several
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.render import render_all
from sedan_cli.report.results import read_all, results_of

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
    frames, errors = read_all(several(path)(results) or (), note)
    if errors:
        raise InputError("\n".join(errors))
    return frames
