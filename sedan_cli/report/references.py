"""Curves from elsewhere, such as a theory's, to draw beside the results."""

import csv
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, error_context
from sedan_cli.base.files import read_text
from sedan_cli.base.keywords import several, text
from sedan_cli.base.text import plain

MAX_BYTES = 1 << 26
_DASHES = ("-", "--", ":", "-.")


class Reference(NamedTuple):
    label: str
    points: Array  # a row of x and y for each


def read_references(given: Any) -> tuple[Reference, ...]:
    """Read references from texts such as LABEL=FILE, or from a mapping of labels to files or to pairs (x, y)."""
    pairs = given.items() if isinstance(given, Mapping) else map(_label_and_file, several(text)(given) or ())
    return tuple(Reference(text(label), _points(source)) for label, source in pairs)


def draw_references(axes: Axes, references: Sequence[Reference]) -> Iterator[tuple[str, Artist]]:
    """Draw the references, and yield each label with its line. The axes keep the range of the results."""
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for number, (label, points) in enumerate(references):
        (line,) = axes.plot(*points.T, color="#444444", linewidth=0.9, linestyle=_DASHES[number % len(_DASHES)])
        yield label, line


def _label_and_file(pair: str) -> tuple[str, str]:
    """Split LABEL=FILE. Either may hold an equals sign."""
    splits = [(pair[:place].strip(), pair[place + 1 :].strip()) for place, letter in enumerate(pair) if letter == "="]
    if not splits or not splits[-1][0] or not splits[-1][1]:
        raise InputError(f"write LABEL=FILE, not {pair!r}")
    return next((split for split in splits if os.path.isfile(split[1])), splits[-1])


def _points(source: Any) -> Array:
    if isinstance(source, str | os.PathLike):
        with error_context(source):
            return _parsed(read_text(Path(source), MAX_BYTES))
    try:
        x, y = source
        return np.column_stack([np.ravel(x), np.ravel(y)]).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"expected a file's name, or x and y of one length, not {source!r:.60}") from None


def _parsed(content: str) -> Array:
    """Read the points.

    Lines without a number above the first point are a header. An empty y leaves a gap in the curve.
    """
    points: list[tuple[float, float]] = []
    lines = [(number, plain(line).strip()) for number, line in enumerate(content.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(",;") and line[0] not in "#%"]
    delimiter = _delimiter([line for _, line in lines])
    for number, line in lines:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
        values = [_number(cell) for cell in (*cells, "")]
        if not points and all(value is None or not cell for value, cell in zip(values, cells, strict=False)):
            continue
        if values[0] is None or values[1] is None or not cells[0] or any(cells[2:]):
            raise InputError(f"line {number}: {line[:40]!r} is not two numbers, x and y")
        points.append((values[0], values[1]))
    if np.isfinite(points).all(axis=-1).sum() < 2:
        raise InputError("a reference needs at least two points, as two columns: x and y")
    return np.array(points)


def _delimiter(lines: list[str]) -> str:
    """Find the delimiter. Where another one separates the columns, a comma is a decimal one."""
    numeric = "\n".join(line for line in lines if re.match(r'"?[-+.\d]', line))
    if mark := next((mark for mark in "\t;|" if mark in numeric), None):
        return mark
    return " " if re.search(r'[\d"] +[-+."\d]', numeric) else ","


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".") or "nan")
    except ValueError:
        return None
