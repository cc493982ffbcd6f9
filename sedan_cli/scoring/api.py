"""Score estimators on labelled files: `score`, and all that it has in common with ``sedan score``."""

import io
import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.files import make_folder
from sedan_cli.base.keywords import from_keywords, path, several, text, unchecked
from sedan_cli.base.progress import Progress
from sedan_cli.base.text import listed
from sedan_cli.config.estimators import EstimatorSpec, read_estimators
from sedan_cli.config.loading import checked_name
from sedan_cli.config.tree import as_node
from sedan_cli.experiment.export import as_table, require_replaceable, write_result
from sedan_cli.plugins.loading import LocalFunction, read_plugins
from sedan_cli.scoring.outside_counts import read_counts
from sedan_cli.scoring.scores import Score, score_counts, score_estimators
from sedan_cli.scoring.stacks import read_stack
from sedan_cli.scoring.tables import csv_text, failure_warnings

if TYPE_CHECKING:
    import pandas as pd

# The default, and the two rules of thumb that it has to beat.
USUAL_ESTIMATORS = ("auto", "ratio", "growth-ratio")


@dataclass(frozen=True)
class ScoreOptions:
    estimators: Annotated[Any, unchecked] = USUAL_ESTIMATORS
    plugin: Annotated[tuple[Path, ...] | None, several(path)] = None
    counts: Annotated[Any, unchecked] = ()
    out: Annotated[Path | None, path] = None
    name: Annotated[str, lambda value: checked_name(text(value))] = "score"

    @property
    def csv(self) -> Path | None:
        return self.out and self.out / f"{self.name}.csv"


def score_files(paths: Sequence[Path], options: ScoreOptions, warn: Warn) -> list[Score]:
    """Score the estimators on each file. Every input is checked before anything is counted."""
    if not paths:
        raise InputError("no file was given")
    estimators = _estimators(options)
    stacks = [read_stack(file, warn) for file in dict.fromkeys(paths)]
    cases = sum(len(stack.sources) for stack in stacks)
    outside = read_counts(options.counts, cases, warn)
    if not estimators and not outside:
        raise InputError("there is nothing to score; give estimators or counts")
    if taken := [estimator.label for estimator in estimators if estimator.label in outside]:
        raise InputError(f"--counts {taken[0]}: an estimator has that label already; choose another")
    if options.csv:
        require_replaceable([options.csv])
        make_folder(options.csv.parent)

    scores: list[Score] = []
    start = 0
    with Progress(options.name, cases, "case") as progress:
        for stack in stacks:
            own = slice(start, start + len(stack.sources))
            scores += score_estimators(stack, estimators, progress.advance)
            scores += (score_counts(stack, label, counts[own]) for label, counts in outside.items())
            start = own.stop
    if options.csv and (lost := write_result(options.csv, csv_text(scores))):
        warn(
            f"{options.csv} no longer has the earlier score's {listed(lost)}; if this is not meant, score again with "
            "that --plugin, --estimators or --counts"
        )
    for message in failure_warnings(scores):
        warn(message)
    return scores


def _estimators(options: ScoreOptions) -> list[EstimatorSpec]:
    functions: dict[Callable[..., Any], LocalFunction] = {}

    def name_of(function: Callable[..., Any]) -> str:
        return functions.setdefault(function, LocalFunction(function)).name

    named = as_node(options.estimators, name_of)
    plugins = [*read_plugins(options.plugin or ()), *functions.values()]
    return read_estimators(None if named.items == () else named, None, {}, plugins)


def score(files: str | os.PathLike[str] | Iterable[str | os.PathLike[str]], **keywords: Any) -> "pd.DataFrame":
    """Score estimators on labelled ``files``, as ``sedan score`` does, and return a row for each file and estimator.

    A file holds ``X`` (cases × sensors × snapshots) or ``R`` (covariances), and the true counts in ``sources``. The
    ``keywords`` are the command's flags. ``estimators`` are names, mappings with options, or functions of your own, and
    ``plugin`` names files of such functions. ``counts`` maps a label to counts that were computed elsewhere, as an
    array or a file. A CSV called ``name`` is written only if ``out`` names a folder.

    A case that cannot be counted is scored as wrong, with a warning. Raises `InputError` for a file without usable
    labels.
    """
    if "plugins" in keywords:  # as `run` spells it
        keywords["plugin"] = keywords.pop("plugins")
    options = from_keywords(ScoreOptions, keywords)
    messages: list[str] = []
    scores = score_files(several(path)(files) or (), options, messages.append)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    table = as_table(io.StringIO(csv_text(scores)))
    table.attrs = {"name": options.name, "saved_at": time.time()}  # for `plot`
    return table
