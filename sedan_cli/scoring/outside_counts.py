"""Counts that were computed elsewhere, as in MATLAB."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn, error_context
from sedan_cli.base.keywords import path
from sedan_cli.base.text import cell_text, listed, plural
from sedan_cli.estimators.deciding import FAILED
from sedan_cli.recordings.formats import open_variables
from sedan_cli.recordings.recording import shape_text
from sedan_cli.scoring.stacks import are_whole

_NAMES = ("counts", "count")


def read_counts(given: Mapping[str, Any] | Iterable[str], cases: int, warn: Warn) -> dict[str, Array]:
    """Read by label a count or `FAILED` for each case of all stacks in turn. The parts of one label are joined."""
    counts = {}
    for label, parts in _parts_by_label(given).items():
        with error_context(f"--counts {label}"):
            counts[label] = _checked(np.concatenate([_numbers(part, warn) for part in parts]), cases)
    return counts


def _parts_by_label(given: Mapping[str, Any] | Iterable[str]) -> dict[str, list[Any]]:
    if isinstance(given, Mapping):
        return {str(label): _as_parts(value) for label, value in given.items()}
    parts: dict[str, list[Any]] = {}
    for pair in [given] if isinstance(given, str) else given:
        label, _, file = str(pair).partition("=")
        if not (isinstance(pair, str) and label.strip() and file):
            raise InputError(f"--counts: write LABEL=FILE, not {pair!r:.60}")
        parts.setdefault(label.strip(), []).append(file)
    return parts


def _as_parts(value: Any) -> list[Any]:
    """Make a list of a file or an array, or of several."""
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return list(value) if is_list and (_is_file(value[0]) or np.ndim(value[0])) else [value]


def _is_file(part: Any) -> bool:
    return isinstance(part, str | Path)


def _numbers(part: Any, warn: Warn) -> Array:
    if _is_file(part):
        with error_context(part):
            values = _from_file(path(part), warn)
    else:
        try:
            values = np.asarray(part, float)
        except (TypeError, ValueError):
            raise InputError(f"expected a file's name or numbers, not {part!r:.60}") from None
    if values.size != max(values.shape, default=1):
        raise InputError(f"it is {shape_text(values.shape)}; give one row or column, with a count for each case")
    return values.ravel()


def _from_file(file: Path, warn: Warn) -> Array:
    with open_variables(file, lambda message: warn(f"{file}: {message}")) as variables:
        named: Sequence[str] = [name for name in variables if name.casefold() in _NAMES] or list(variables)
        if len(named) != 1:
            raise InputError(f"save the counts alone, or under the name 'counts'; it has {listed(named) or 'none'}")
        return variables[named[0]].values()


def _checked(values: Array, cases: int) -> Array:
    """Check the counts. NaN and −1 mark a case on which the estimator failed."""
    if len(values) != cases:
        raise InputError(f"{plural(len(values), 'count')} for {plural(cases, 'case')}; write NaN where there is none")
    values = np.where(np.isnan(values), FAILED, values)
    is_good = are_whole(values, FAILED)
    if not is_good.all():
        case = int(is_good.argmin())
        raise InputError(
            f"case {case + 1} (counting from 1) has {cell_text(values[case].item())}, which is not a count"
        )
    return values.real.astype(int)
