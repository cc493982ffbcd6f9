"""Which estimators of a result were compared trial by trial, as `run` and `score` do with --against."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import label_text, unguard
from sedan_cli.results.paired import DIFFERENCE_COLUMNS, Difference

LEAD = "paired difference"  # a column with each row's `Difference` from the reference, or None
_OF_THE_REFERENCE = Difference(0, 0)


def leads_in_table(table: pd.DataFrame) -> list[Difference | None]:
    """Read the columns that a DataFrame gains with ``against``."""
    numbers = table.reindex(columns=DIFFERENCE_COLUMNS).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    return [Difference.from_interval(*row) if np.isfinite(row).all() else None for row in numbers]


def leads_in_file(lines: Sequence[Mapping[str, str]], cells: pd.DataFrame) -> list[Difference | None]:
    """Find the line of an .against.csv for each row of a result, whose ``cells`` may have been sorted since."""
    with suppress(IndexError, KeyError, ValueError):  # the file is missing, or not as we wrote it
        keys = [key for key in lines[0] if key not in (*DIFFERENCE_COLUMNS, "against_label", "format_version")]
        leads = {
            tuple(_comparable(unguard(line[key])) for key in keys): Difference.from_interval(
                *(float(line[name]) for name in DIFFERENCE_COLUMNS)
            )
            for line in lines
        }
        reference = label_text(unguard(lines[0]["against_label"]))
        return [
            _OF_THE_REFERENCE if label == reference else leads.get(tuple(map(_comparable, row)))
            for label, row in zip(
                cells["estimator_label"], cells[keys].astype(object).fillna("").to_numpy(), strict=True
            )
        ]
    return [None] * len(cells)


def differing_trials(own: pd.DataFrame, other: pd.DataFrame) -> Array | None:
    """Count the trials at each point of two curves that just one of them got right. None if they are not paired."""
    if own[LEAD].isna().any() or other[LEAD].isna().any():
        return None
    differing = []
    for one, two in zip(own.to_dict("records"), other.to_dict("records"), strict=True):
        reference, rival = (one, two) if one[LEAD] == _OF_THE_REFERENCE else (two, one)
        # Differences that do not fit the counts are of another run.
        fits = one["trials"] == two["trials"] and abs(rival["pcd"] - reference["pcd"] - rival[LEAD].value) < 1e-9
        if reference[LEAD] != _OF_THE_REFERENCE or not fits:
            return None
        differing.append(rival[LEAD].differing(one["trials"]))
    return np.array(differing)


def _comparable(cell: object) -> str:
    with suppress(ValueError):
        return f"{float(str(cell)) + 0.0:.12g}"
    return label_text(str(cell))
