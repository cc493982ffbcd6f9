"""CSV and other text. Whatever is not taken as data is reported."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.files import NotTextError, read_text
from sedan_cli.base.text import fold, listed, numbered, plain, plural
from sedan_cli.estimators.spectra.channels import is_ramp
from sedan_cli.recordings.readers.reader import ARRAY_FLAGS, Opening, Reader
from sedan_cli.recordings.readers.samples import iq_pairs_by_name, joined
from sedan_cli.recordings.recording import StoredArray

WHITESPACE = " "
_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_UNSIGNED})(?:\s*(?P<sign>[+-]\s*[+-]?)\s*(?P<imag>{_UNSIGNED})\s*\*?\s*(?:im|[ij]))?"
    rf"|(?P<alone>[+-]?{_UNSIGNED})\*?(?:im|[ij])",
    re.ASCII,
)
_PAIR = re.compile(r"\(([^,()]+),([^,()]+)\)")
# In "1 + 2i   3 - 4i", the spaces around a sign do not part two cells.
_SPACED_SIGN = re.compile(rf"(?<=[\d.nf])\s*([+-])\s*([+-]?)\s*(?={_UNSIGNED}\*?[ij](?!nf))", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[str]


def _parse_number(cell: str) -> float | complex | None:
    """Read the value of a cell, with a comma or a point as its decimal mark; None if it is not a number."""
    if cell.isascii() and "_" not in cell:
        # The usual spellings, several times faster than the pattern below.
        bare = cell[1:-1] if cell[:1] + cell[-2:] == "(j)" else cell
        is_complex = bare[-1:] in ("i", "j") and bare[-2:-1].isdigit()
        try:
            return complex(bare[:-1] + "j") if is_complex else float(cell)
        except ValueError:
            pass
    text = cell.lower()
    if pair := _PAIR.fullmatch(text):  # as C++ and Fortran print them
        parts = _parse_number(pair[1]), _parse_number(pair[2])
        if isinstance(parts[0], float) and isinstance(parts[1], float):
            return complex(parts[0], parts[1])
    # Only a complex number: around a real one, a spreadsheet's brackets mean minus.
    if text[:1] + text[-1:] == "()" and text[:-1].rstrip().endswith(("i", "j")):
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text.replace(",", "."))
    if match is None:
        return None
    real, imag, alone = (part and float(part.replace("d", "e")) for part in match.group("real", "imag", "alone"))
    if alone is not None:
        return complex(0.0, float(alone))
    if imag is None:
        return float(real)
    return complex(float(real), -float(imag) if match["sign"].count("-") == 1 else float(imag))


def _is_pair(cell: str) -> bool:
    return bool(_PAIR.fullmatch(cell)) and not cell.lower().endswith(("i)", "j)"))


def _split_lines(text: str) -> tuple[list[Line], str]:
    """Return the cells of each line that has any, without trailing empty ones, and the delimiter."""
    numbered = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', numbered[0][1]) if numbered else None
    if declared:
        numbered = numbered[1:]
    if not numbered:
        raise InputError("it is empty")
    # The last lines are data, whatever the first ones are.
    last_lines = [line[:20_000] for _, line in numbered[len(numbered) // 2 :][-20:]]
    delimiter = declared[1] if declared else _best_delimiter(last_lines)
    lines = []
    for number, line in numbered:
        try:
            lines.append(Line(number, _split(line, delimiter)))
        except csv.Error as error:
            raise InputError(f"row {number}: a quote is not closed ({error})") from error
    return [line for line in lines if line.cells], delimiter


def _best_delimiter(lines: Sequence[str]) -> str:
    """Choose the delimiter that leaves most of the text inside numbers.

    Earlier ones win ties: "1,5;2,5" has decimal commas.
    """

    def score(delimiter: str) -> int:
        rows = [_split(line, delimiter) for line in lines]
        if delimiter == WHITESPACE and len(set(map(len, rows))) > 1 and all("\t" in line for line in lines):
            return 0  # the spaces lie inside cells, as in "1 255"
        numbers = [cell for row in rows if len(row) > 1 for cell in row if _parse_number(cell) is not None]
        # "1, 2, 3" also splits at its spaces, into cells that only look like "1.".
        return sum(sum(map(str.isdigit, cell)) for cell in numbers if not cell.endswith(","))

    return max((";", "\t", "|", ",", WHITESPACE), key=score) if any(map(score, ";\t|, ")) else ","


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\([^()]*\)|\S+', _SPACED_SIGN.sub(r"\1\2", line))]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    elif "(" in line:
        cells = re.split(rf"{re.escape(delimiter)}(?![^()]*\))", line) if _PAIR.search(line) else line.split(delimiter)
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


MAX_TEXT_BYTES = 512 << 20
_COMMENT = re.compile(r"(?m)^[ \t]*(?:%|#(?![A-Z/0]+[!?,;\t]|N/A|##+[,;\t])).*$")  # but not a sheet's #DIV/0!
_TIME_INDEX = "a time index"
_INDEX_NAME = re.compile(r"(unnamed0|index|idx|row|sample|snapshot|sensor|channel|t|time(stamp)?(s|ms|us|sec)?|n)?")
_TIME_NAME = re.compile(r"t|(date)?time|timestamp|(t|time|timestamp|elapsed)(s|ms|us|ns|sec|secs|seconds)|seconds")
_POLAR_NAMES = [
    (size, turn) for size in ("mag", "magnitude", "amp", "amplitude", "abs") for turn in ("phase", "angle", "arg")
]
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FAILED_NUMBER = re.compile(r"\(?[+-]?[\d.,][eE+\-\s\d.,]*[a-zA-Z]?\)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d\.\d\d\.\d{4}")
_WHOLE = re.compile(r"[+-]?\d+")
# A shorter run of consecutive numbers could well be samples.
_SHORTEST_RAMP = 4
# Samples fall about as often as they rise.
_RISES_TO_A_FALL = 8


def open_text(path: Path, iq_pairs: bool, may_rise: bool = False) -> StoredArray:
    """Read a table of numbers.

    Data that ``may_rise`` in equal steps, as positions do, have an index only where the header names one.
    """
    text, comments = _COMMENT.subn("", plain(read_text(path, MAX_TEXT_BYTES)))
    lines, delimiter = _split_lines(text)
    headings, rows = _take_headings(lines)
    width = _width(rows)
    notes_on = []
    if comments:
        notes_on.append(f"skipped {plural(comments, 'comment line')}")
    if headings:
        notes_on.append(f"title or header in {numbered('row', (line.number for line in headings))}")
        if delimiter != WHITESPACE and len(headings[-1].cells) > width:
            notes_on.append(f"no values under {', '.join(map(repr, headings[-1].cells[width:][:5]))}")
            del headings[-1].cells[width:]

    indices = _index_columns(headings, rows, width, may_rise)
    notes_on += (f"column {column + 1} is {kind}, not data" for column, kind in indices.items())
    columns = [column for column in range(width) if column not in indices] or list(range(1, width))
    if _has_decimal_commas(rows, columns, delimiter):
        notes_on.append("decimal commas")
    matrix = _parse(rows, columns, width)

    # A header may lack a name for the index, so its names are matched to the columns from the right.
    headers = [line.cells for line in headings if width - columns[0] <= len(line.cells) <= width]
    names = [[header[column - width] for column in columns] for header in headers]
    if pairs := _iq_columns(names, matrix, iq_pairs):
        matrix = joined(matrix[:, [i for i, _ in pairs]], matrix[:, [q for _, q in pairs]])
        notes_on.append("I and Q in paired columns")
    stored = StoredArray.of(matrix, f"text ({'; '.join(notes_on)})" if notes_on else "text")
    return replace(stored, sensors_in="columns" if _TIME_INDEX in indices.values() else None)


def _index_columns(headings: list[Line], rows: list[Line], width: int, only_named: bool) -> dict[int, str]:
    """Find the columns that number, name or time the rows, and what each is."""
    if width == 1:
        return {}
    indices = {}
    for column in range(width):
        names = [line.cells[column] for line in headings if len(line.cells) == width]
        if only_named and not (names and _INDEX_NAME.fullmatch(fold(names[0]))):
            continue
        if _is_index(names, rows, column):
            indices[column] = _TIME_INDEX if any(_TIME_NAME.fullmatch(fold(name)) for name in names) else "an index"
    return indices


def _iq_columns(headers: list[list[str]], matrix: Array, asked: bool) -> list[tuple[int, int]]:
    width = matrix.shape[1]
    for names in headers if matrix.dtype.kind != "c" else ():
        if 2 * len(iq_pairs_by_name(names, _POLAR_NAMES)) == width:
            raise InputError("its columns are magnitudes and phases, which are not read; save I and Q")
        pairs = iq_pairs_by_name(names)
        paired = {column for pair in pairs for column in pair}
        if len(paired) == width == 2 * len(pairs):
            return pairs
        if len(paired) > max(width / 2, 2):
            alone = [repr(name) for column, name in enumerate(names) if column not in paired]
            raise InputError(f"its header pairs I and Q, but not for {listed(alone)}; remove or complete those columns")
    if asked and (matrix.dtype.kind == "c" or width % 2):
        raise InputError(f"I/Q pairs need an even number of real columns, not {width} of {matrix.dtype}")
    return [(column, column + 1) for column in range(0, width, 2)] if asked else []


def _width(rows: Sequence[Line]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _take_headings(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """Separate the titles and header from the data. A row of data with a bad cell is neither, and is refused later."""
    width = _width(lines[len(lines) // 2 :])
    start = 0
    while start < len(lines) and _is_heading(lines[start].cells, width):
        start += 1
    if start == len(lines):
        raise InputError(f"it is text without a table of numbers; it begins {' '.join(lines[0].cells)[:40]!r}")
    has_header = start > 0 and len(lines[start - 1].cells) == width
    if not has_header and start + 1 < len(lines) and _numbers_the_columns(lines[start].cells, lines[start + 1 :]):
        start += 1
    return lines[:start], lines[start:]


def _is_heading(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    numeric = [_parse_number(cell) is not None for cell in filled]
    if not any(numeric):
        # Cells such as 1.5x or 1+2k are failed numbers, not names.
        return len(cells) != width or not all(re.match(r"\(?[+-]?\d*[.,]\d", cell) for cell in filled)
    return not numeric[0] and len(cells) != width and (len(cells) <= width / 2 or sum(numeric) <= len(filled) / 2)


def _numbers_the_columns(cells: list[str], below: list[Line]) -> bool:
    """Recognise pandas' default header: 0, 1, 2, …, perhaps after the index's empty name."""
    named_index = _parse_number(cells[0]) is None
    labels = cells[1:] if named_index else cells
    if not labels or not all(map(_WHOLE.fullmatch, labels)):
        return False
    counting = labels[0] in ("0", "1") and list(map(int, labels)) == list(range(int(labels[0]), int(labels[-1]) + 1))
    if named_index:
        return bool(_INDEX_NAME.fullmatch(fold(cells[0]))) and (counting or _counts_up([r.cells[0] for r in below], 2))
    integer_data = all(_WHOLE.fullmatch(cell) for row in below[:5] for cell in row.cells)
    return counting and len(labels) >= (_SHORTEST_RAMP if integer_data else 2)


def _is_index(names: list[str], rows: list[Line], place: int) -> bool:
    """Recognise a column of row numbers, names or times. ``names`` are the header cells above it: its name and unit."""
    is_named = any(_INDEX_NAME.fullmatch(fold(name)) or _TIME_NAME.fullmatch(fold(name)) for name in names)
    if place and not is_named and not _counts_up([row.cells[place] for row in rows[:16] if place < len(row.cells)], 8):
        return False  # as for most columns, without reading them
    column = [row.cells[place] if place < len(row.cells) else "" for row in rows]
    values = [_parse_number(cell) for cell in column]
    if all(value is None for value in values) and all(column):
        # Row names or clock times, unless they are numbers that failed to read.
        return len(rows) > 1 and all(_DATE.fullmatch(cell) or not _FAILED_NUMBER.fullmatch(cell) for cell in column)
    if is_named and all(isinstance(value, float) for value in values):
        if any(_TIME_NAME.fullmatch(fold(name)) and len(fold(name)) >= len("time") for name in names):
            return True
        reordered = all(map(str.isdigit, column)) and len(set(column)) == len(column)
        # A shorter name could also be a sensor's, or a blank unit. A clock may repeat itself, or start again.
        steps = np.diff(np.array(values))
        rises = (steps > 0).all() or (len(steps) > 16 and (steps > 0).sum() > _RISES_TO_A_FALL * (steps < 0).sum())
        return bool(rises) or (reordered and names in ([""], ["Unnamed: 0"]))
    return _counts_up(column, _SHORTEST_RAMP)


def _counts_up(column: list[str], shortest: int) -> bool:
    """Recognise a counter or a time axis: real numbers that rise in equal steps."""
    values = [_parse_number(cell) for cell in column]
    numbers = [value for value in values if isinstance(value, float)]
    if len(numbers) < max(len(values), shortest):
        return False
    is_counter = numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
    return is_counter or is_ramp(numbers, 2 * shortest)


def _has_decimal_commas(rows: list[Line], columns: list[int], delimiter: str) -> bool:
    """Refuse a file in which a comma or point could be a thousands separator."""
    first: dict[str, tuple[int, int, str]] = {}
    only_grouped, any_whole = True, False
    for row in rows:
        for column, cell in ((place + 1, row.cells[place]) for place in columns if place < len(row.cells)):
            marks = [mark for mark in ",." if mark in cell]
            if not marks:
                any_whole = any_whole or bool(_WHOLE.fullmatch(cell))
            elif not (cell[0] == "(" and _is_pair(cell)):
                only_grouped = only_grouped and bool(_GROUPED.fullmatch(cell))
                if marks[0] not in first and _parse_number(cell) is not None:
                    first[marks[0]] = (row.number, column, cell)
    if len(first) == 2:
        (row_a, column_a, a), (row_b, column_b, b) = sorted(first.values())
        raise InputError(
            f"row {row_b}, column {column_b}: {b!r} has another decimal mark than {a!r} at row {row_a}, "
            f"column {column_a}; save it with one kind, and no thousands separators"
        )
    if first and only_grouped and any_whole and ("," in first or delimiter in ";\t|"):
        ((number, column, cell),) = first.values()
        raise InputError(
            f"row {number}, column {column}: {cell!r} is ambiguous, as its mark may be a thousands separator; "
            "save it without those, or with the same number of decimals in every cell"
        )
    return "," in first


def _parse(rows: list[Line], columns: list[int], width: int) -> Array:
    parsed = []
    for row in rows:
        if len(row.cells) > width:
            raise InputError(f"row {row.number}, column {width + 1}: a cell beyond the other rows' {width} columns")
        cells = row.cells + [""] * (width - len(row.cells))
        values = [_parse_number(cells[column]) for column in columns]
        if None in values:
            column = columns[values.index(None)]
            cell = cells[column]
            problem = f"{cell[:40]!r} is not a number" if cell else "the cell is empty or missing"
            raise InputError(f"row {row.number}, column {column + 1}: {problem}")
        parsed.append(np.array(values))
    return np.array(parsed)


def _open(path: Path, opening: Opening) -> StoredArray:
    try:
        return open_text(path, opening.options.iq_pairs, opening.options.may_rise)
    except NotTextError as error:
        raise InputError(f"{error}; for raw samples, pass --dtype and --sensors") from error


TEXT = Reader("text", _open, (".csv", ".tsv", ".txt"), flags=ARRAY_FLAGS, may_be_unsigned=True, pairs_iq=True)
