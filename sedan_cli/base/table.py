"""A table of numbers in CSV or other text, and its columns by name.

1. Comments, and the lines above the first row of numbers, are no data. Those with a cell for each column name them.
2. A column is no data if it is text, rises in equal steps, or rises under the name of an index or of time.
3. Rows that a column numbers by sensor or case are put in that order.
4. All cells have one decimal mark. Where it could be a thousands separator, the table is refused.
5. Any other cell that is not a number is an error, with its row and column.

Whatever is not taken as data is reported.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array, is_counter, is_ramp
from sedan_cli.base.cells import WHITESPACE, Line, is_pair, parse_number, split_lines
from sedan_cli.base.errors import InputError
from sedan_cli.base.files import read_text
from sedan_cli.base.text import fold, numbered, plain, plural

MAX_TEXT_BYTES = 512 << 20
_COMMENT = re.compile(r"(?m)^[ \t]*(?:%|#(?![A-Z/0]+[!?,;\t]|N/A|##+[,;\t])).*$")  # but not a sheet's #DIV/0!
_PERCENT = re.compile(r'(?m)(?<=\d) ?%(?=[ ]*(?:[,;|\t"]|$)| +[-+.\d])')
_TIME_INDEX, _TEXT = "a time index", "text"
_INDEX_NAME = re.compile(
    r"(unnamed0|index|idx|row|sample|snapshot|sensor|channel|element|antenna|mic|case|trial|t|time(stamp)?(s|ms|us|sec)?|n)?"
)
_TIME_NAME = re.compile(r"t|(date)?time|timestamp|(t|time|timestamp|elapsed)(s|ms|us|ns|sec|secs|seconds)|seconds")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FAILED_NUMBER = re.compile(r"\(?[+-]?[\d.,][eE+\-\s\d.,]*[a-zA-Z]?\)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d\.\d\d\.\d{4}")
_WHOLE = re.compile(r"[+-]?\d+")
_BRACKETED = r"\s*[(\[][^()\[\]]*[)\]]"  # as a unit after a name
# Names with a delimiter between them, and no space but after one. Each text can match in one way only, so it is quick.
_DELIMITED = re.compile(r"(?=.+[,;|\t].)\S+(?:(?:\t ?|(?<=\S[,;|]) )\S+)*")
_LONG_WORD = re.compile(r"[^\W\d_]{4,}")
# A shorter run of consecutive numbers could well be samples.
_SHORTEST_RAMP = 4
# Samples fall about as often as they rise.
_RISES_TO_A_FALL = 8


_GAPS = ("", "na", "n/a", "#n/a")
# Columns that say which sensor or case a row belongs to.
_ORDER_NAMES = ("sensor", "channel", "element", "antenna", "mic", "case", "trial")
UNNAMED = "table"


class Expected(NamedTuple):
    """What a kind of table holds."""

    names: Mapping[str, Collection[str]] = {}  # the words by which a header may call each column that is looked for
    may_rise: bool = False  # in equal steps, as positions do. Such data have an index only where the header names one
    may_have_gaps: bool = False  # then an empty cell is NaN
    min_columns: int = 0  # so many columns of numbers stay, even if they are called as an index is


class Column(NamedTuple):
    name: str  # as the header has it
    values: Array


class Table(NamedTuple):
    values: Array  # rows × columns
    headers: list[list[str]]  # for each line of the header, a name for each of those columns
    notes: list[str]  # on how it was read
    warnings: list[str]  # those of them that a user may not expect
    has_time_index: bool

    def by_name(self, expected: Expected) -> dict[str, Column]:
        """Return each column that is looked for and named, and under `UNNAMED` a matrix of any others."""
        header = next((header for header in self.headers if named_among(header, expected.names)), [])
        places = named_among(header, expected.names)
        columns = {key: Column(header[place], self.values[:, place]) for key, place in places.items()}
        others = np.delete(self.values, list(places.values()), axis=1)
        return columns | ({UNNAMED: Column(UNNAMED, others)} if others.size else {})


def words_of(name: str) -> set[str]:
    """Split a name such as "pos_x", "PosX" or "X (m)" into words in lower case."""
    return set(map(str.lower, re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)))


def named_among(names: Sequence[str], wanted: Mapping[str, Collection[str]]) -> dict[str, int]:
    """Find the one column or variable that each key's words name, as in "x", "pos_x" or "X (m)", but not "f(x)".

    A name that is just such a word goes before one that contains it, and an earlier key before a later one.
    """
    words = [words_of(re.sub(_BRACKETED, "", name)) for name in names]
    places: dict[str, int] = {}
    for key, aliases in wanted.items():
        free = [place for place in range(len(names)) if place not in places.values()]
        exact = [place for place in free if fold(names[place]) in aliases]
        found = exact or [place for place in free if not words[place].isdisjoint(aliases)]
        if len(found) == 1:
            places[key] = found[0]
    return places


def read_table(path: Path, expected: Expected) -> Table:
    with_comments = plain(read_text(path, MAX_TEXT_BYTES))
    text, comments = _COMMENT.subn("", with_comments)
    text = _PERCENT.sub("e-2", text)
    lines, delimiter = split_lines(text, expected.may_have_gaps)
    lines = _with_names_on_top(lines, expected)
    headings, rows = _take_headings(lines, expected)
    width = _width(rows, expected)
    if all(len(line.cells) != width for line in headings):
        headings += _loose_header(with_comments, rows[0].number, width)
    notes = []
    if comments:
        notes.append(f"skipped {plural(comments, 'comment line')}")
    if headings:
        notes.append(f"title or header in {numbered('row', sorted({line.number for line in headings}))}")
        if delimiter != WHITESPACE and len(headings[-1].cells) > width:
            notes.append(f"no values under {', '.join(map(repr, headings[-1].cells[width:][:5]))}")
            if named_among(headings[-1].cells[width:], expected.names):
                raise InputError(f"it has {notes[-1]}")
            del headings[-1].cells[width:]

    may_be_numbered = expected.names and width > expected.min_columns
    rows, warnings = _in_named_order(headings, rows, width) if may_be_numbered else (rows, [])
    left_out = _other_columns(headings, rows, width, expected)
    notes += (f"column {column + 1} is {kind}, not data" for column, kind in left_out.items())
    warnings += (f"column {column + 1} is text, and was left out" for column in left_out if left_out[column] == _TEXT)
    columns = [column for column in range(width) if column not in left_out] or list(range(1, width))
    if _has_decimal_commas(rows, columns, delimiter):
        notes.append("decimal commas")
    values = _parse(rows, columns, width, expected.may_have_gaps)

    # A header may lack a name for the index, so its names are matched to the columns from the right.
    headers = [line.cells for line in headings if width - columns[0] <= len(line.cells) <= width]
    names = [[header[column - width] for column in columns] for header in headers]
    return Table(values, names, notes, warnings, _TIME_INDEX in left_out.values())


def _with_names_on_top(lines: list[Line], expected: Expected) -> list[Line]:
    """Transpose a table whose rows begin with the names that are looked for."""
    if len(lines) > 2 * len(expected.names):
        return lines
    places = named_among([line.cells[0] for line in lines], expected.names)
    rows = [lines[place].cells for place in places.values()]
    if len(rows) < 2 or len(set(map(len, rows))) > 1:
        return lines
    return [Line(number, list(cells)) for number, cells in enumerate(zip(*rows, strict=True), 1)]


def _loose_header(text: str, first_row: int, width: int) -> list[Line]:
    """Find names just above the data in a comment, or with another delimiter, as NumPy's savetxt writes them."""
    above = "\n".join(text.split("\n", first_row)[: first_row - 1]).rstrip()
    line = above.rpartition("\n")[2].lstrip("#% \t")
    names = re.findall(rf"[^\s,;|(\[]+(?:{_BRACKETED})?", line)
    # A remark may happen to have a word for each column.
    is_prose = not _DELIMITED.fullmatch(re.sub(_BRACKETED, "", line)) and any(
        _LONG_WORD.fullmatch(name) and not _INDEX_NAME.fullmatch(fold(name)) for name in names
    )
    if len(names) != width or is_prose or any(parse_number(name) is not None for name in names):
        return []
    return [Line(above.count("\n") + 1, names)]


def _in_named_order(headings: list[Line], rows: list[Line], width: int) -> tuple[list[Line], list[str]]:
    """Sort the rows by a column that numbers their sensors or cases."""
    names = headings[-1].cells if headings and len(headings[-1].cells) == width else []
    for column, name in enumerate(names):
        if fold(name) in _ORDER_NAMES and _are_whole(rows, column):
            numbers = np.array([parse_number(row.cells[column]) for row in rows])
            if (np.diff(np.sort(numbers)) == 1).all() and (np.diff(numbers) < 0).any():
                return [rows[row] for row in numbers.argsort()], [f"the rows were put in the order of {name!r}"]
    return rows, []


def _other_columns(headings: list[Line], rows: list[Line], width: int, expected: Expected) -> dict[int, str]:
    """Find the columns that number, time or label the rows, and what each is."""
    headers = [line.cells for line in headings if len(line.cells) == width]
    if width == 1:
        if expected.names and headers and fold(headers[-1][0]) in _ORDER_NAMES:
            raise InputError(f"its one column, {headers[-1][0]!r}, only numbers the rows")
        return {}
    wanted = {place for header in headers for place in named_among(header, expected.names).values()}
    texts = [column for column in range(width) if column not in wanted and _is_text(rows, column)]
    others, spare = {}, width - len(texts) - expected.min_columns
    for column in sorted(set(range(width)) - wanted):
        names = [header[column] for header in headers]
        is_named_index = bool(names and _INDEX_NAME.fullmatch(fold(names[0])))
        may_be_index = not expected.may_rise or (is_named_index and _are_whole(rows, column))
        kind = _TIME_INDEX if any(_TIME_NAME.fullmatch(fold(name)) for name in names) else "an index"
        if column in texts:
            others[column] = kind if not column or kind == _TIME_INDEX else _TEXT
        elif spare > 0 and may_be_index and _is_index(names, rows, column):
            others[column], spare = kind, spare - 1
    return others


def _are_whole(rows: list[Line], place: int) -> bool:
    values = (parse_number(row.cells[place]) if place < len(row.cells) else None for row in rows)
    return all(isinstance(value, float) and value.is_integer() for value in values)


def _is_text(rows: list[Line], place: int) -> bool:
    """Recognise a column of names, labels or clock times, as opposed to numbers that failed to read."""
    cells = (row.cells[place] for row in rows if place < len(row.cells) and row.cells[place])
    found = 0
    for cell in cells:
        if parse_number(cell) is not None or (_FAILED_NUMBER.fullmatch(cell) and not _DATE.fullmatch(cell)):
            return False
        if cell[0] == "#":  # a spreadsheet's error
            return False
        found += 1
    return found > 1 and (found == len(rows) or place > 0)


def _width(rows: Sequence[Line], expected: Expected) -> int:
    counts = Counter(len(row.cells) for row in rows)
    if expected.may_have_gaps:
        return max(counts)
    return max(counts, key=lambda width: (counts[width], width))


def _take_headings(lines: list[Line], expected: Expected) -> tuple[list[Line], list[Line]]:
    """Separate the titles and header from the data. A row of data with a bad cell is neither, and is refused later."""
    width = _width(lines[len(lines) // 2 :], expected)
    start = _after_the_names(lines, width, expected)
    is_named = start > 0
    while start < len(lines) and _is_heading(cells := lines[start].cells, width):
        is_a_gap = expected.may_have_gaps and all(cell.lower() in _GAPS for cell in cells)
        if is_a_gap or (is_named and re.search(r"\d", "".join(cells))):
            break
        start += 1
    if start == len(lines):
        raise InputError(f"it is text without a table of numbers; it begins {' '.join(lines[0].cells)[:40]!r}")
    has_header = start > 0 and len(lines[start - 1].cells) == width
    # A curve may well begin with the point (0, 1), and a header with a blank has row numbers under that.
    if all(lines[start].cells):
        is_a_point = expected.may_rise and expected.may_have_gaps
    else:
        is_a_point = expected.may_rise and not all(_WHOLE.fullmatch(line.cells[0]) for line in lines[start + 1 :])
    if (
        not (has_header or is_a_point)
        and start + 1 < len(lines)
        and _numbers_the_columns(lines[start].cells, lines[start + 1 :])
    ):
        start += 1
    return lines[:start], lines[start:]


def _after_the_names(lines: list[Line], width: int, expected: Expected) -> int:
    """Return the place after the line that names a looked-for column, if that is above all numbers; or else 0."""
    wanted = {alias for aliases in expected.names.values() for alias in aliases}
    for place, line in enumerate(lines, 1):
        if any(cell != "nan" and parse_number(cell) is not None for cell in line.cells):
            break
        if len(line.cells) == width and not wanted.isdisjoint(map(fold, line.cells)):
            return place
    return 0


def _is_heading(cells: list[str], width: int) -> bool:
    filled = [cell for cell in cells if cell]
    numeric = [parse_number(cell) is not None for cell in filled]
    if not any(numeric):
        # Cells such as 1.5x, 1+2k or #DIV/0! are failed numbers, not names.
        return len(cells) != width or not all(re.match(r"\(?[+-]?\d*[.,]\d|#[A-Z]", cell) for cell in filled)
    return not numeric[0] and len(cells) != width and (len(cells) <= width / 2 or sum(numeric) <= len(filled) / 2)


def _numbers_the_columns(cells: list[str], below: list[Line]) -> bool:
    """Recognise pandas' default header: 0, 1, 2, …, perhaps after the index's empty name."""
    named_index = parse_number(cells[0]) is None
    labels = cells[1:] if named_index else cells
    if not labels or not all(map(_WHOLE.fullmatch, labels)):
        return False
    counting = labels[0] in ("0", "1") and list(map(int, labels)) == list(range(int(labels[0]), int(labels[-1]) + 1))
    if named_index:
        return bool(_INDEX_NAME.fullmatch(fold(cells[0]))) and (counting or _counts_up([r.cells[0] for r in below], 2))
    integer_data = all(_WHOLE.fullmatch(cell) for row in below[:5] for cell in row.cells)
    return counting and len(labels) >= (_SHORTEST_RAMP if integer_data else 2)


def _is_index(names: list[str], rows: list[Line], place: int) -> bool:
    """Recognise a column of row numbers or times. ``names`` are the header cells above it: its name and unit."""
    is_named = any(_INDEX_NAME.fullmatch(fold(name)) or _TIME_NAME.fullmatch(fold(name)) for name in names)
    if place and not is_named and not _counts_up([row.cells[place] for row in rows[:16] if place < len(row.cells)], 8):
        return False  # as for most columns, without reading them
    column = [row.cells[place] if place < len(row.cells) else "" for row in rows]
    values = [parse_number(cell) for cell in column]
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
    values = [parse_number(cell) for cell in column]
    numbers = [value for value in values if isinstance(value, float)]
    if len(numbers) < max(len(values), shortest):
        return False
    return is_counter(numbers) or is_ramp(numbers, 2 * shortest)


def _has_decimal_commas(rows: list[Line], columns: list[int], delimiter: str) -> bool:
    """Refuse a file in which a comma or point could be a thousands separator."""
    first: dict[str, tuple[int, int, str]] = {}
    only_grouped, any_whole = True, False
    for row in rows:
        for column, cell in ((place + 1, row.cells[place]) for place in columns if place < len(row.cells)):
            marks = [mark for mark in ",." if mark in cell]
            if not marks:
                any_whole = any_whole or bool(_WHOLE.fullmatch(cell))
            elif not (cell[0] == "(" and is_pair(cell)):
                only_grouped = only_grouped and bool(_GROUPED.fullmatch(cell))
                if marks[0] not in first and parse_number(cell) is not None:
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


def _parse(rows: list[Line], columns: list[int], width: int, may_have_gaps: bool) -> Array:
    parsed = []
    for row in rows:
        if len(row.cells) > width:
            raise InputError(f"row {row.number}, column {width + 1}: a cell beyond the other rows' {width} columns")
        cells = row.cells + [""] * (width - len(row.cells))
        # Only among the data is a lone i a number, and no name.
        values = [1j if cells[column] in ("i", "j") else parse_number(cells[column]) for column in columns]
        if may_have_gaps:
            values = [
                math.nan if cells[c].lower() in _GAPS else value for c, value in zip(columns, values, strict=True)
            ]
        if None in values:
            column = columns[values.index(None)]
            cell = cells[column]
            problem = f"{cell[:40]!r} is not a number" if cell else "the cell is empty or missing"
            raise InputError(f"row {row.number}, column {column + 1}: {problem}")
        parsed.append(np.array(values))
    return np.array(parsed)
