"""Scores from Python."""

import io
import os
import time
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from sedan_cli.base.keywords import from_keywords, path, several
from sedan_cli.experiment.tables import as_table
from sedan_cli.scoring.scoring import ScoreOptions, score_files
from sedan_cli.scoring.tables import csv_text

if TYPE_CHECKING:
    import pandas as pd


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
