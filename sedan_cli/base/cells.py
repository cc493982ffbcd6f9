"""Split text into cells, and read a cell as a real or complex number.

The delimiter is the one that leaves most digits inside numbers, on the last lines, unless a line `sep=` names it.
"""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from sedan_cli.base.errors import InputError
from sedan_cli.base.numbers import UNSIGNED

WHITESPACE = " "
_UNSIGNED = rf"(?:{UNSIGNED}|nan|inf(?:inity)?)"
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


def parse_number(cell: str) -> float | complex | None:
    """Read the value of a cell, with a comma or a point as its decimal mark; None if it is not a number."""
    if "_" in cell:  # as in a name such as 2026_12
        return None
    if cell.isascii():
        # The usual spellings, several times faster than the pattern below.
        bare = cell[1:-1] if cell[:1] + cell[-2:] == "(j)" else cell
        is_complex = bare[-1:] in ("i", "j") and bare[-2:-1].isdigit()
        try:
            return complex(bare[:-1] + "j") if is_complex else float(cell)
        except ValueError:
            pass
    text = cell.lower().replace("d", "e")  # Fortran writes 1D2
    text = re.sub(r"(?<=[+-])(?=[ij]$)", "1", text)  # and Excel 8+i
    if pair := _PAIR.fullmatch(text):  # as C++ and Fortran print them
        parts = parse_number(pair[1]), parse_number(pair[2])
        if isinstance(parts[0], float) and isinstance(parts[1], float):
            return complex(parts[0], parts[1])
    # Only a complex number: around a real one, a spreadsheet's brackets mean minus.
    if text[:1] + text[-1:] == "()" and text[:-1].rstrip().endswith(("i", "j")):
        text = text[1:-1].strip()
    match = _NUMBER.fullmatch(text.replace(",", "."))
    if match is None:
        return None
    real, imag, alone = (part and float(part) for part in match.group("real", "imag", "alone"))
    if alone is not None:
        return complex(0.0, float(alone))
    if imag is None:
        return float(real)
    return complex(float(real), -float(imag) if match["sign"].count("-") == 1 else float(imag))


def is_pair(cell: str) -> bool:
    return bool(_PAIR.fullmatch(cell)) and not cell.lower().endswith(("i)", "j)"))


def split_lines(text: str, keeps_gaps: bool) -> tuple[list[Line], str]:
    """Return the cells of each line that has any, without trailing empty ones, and the delimiter."""
    # pandas writes a missing value in a single column as "".
    text = re.sub(r'(?m)^""[,;]?$', "nan", text) if keeps_gaps else text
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
        numbers = [cell for row in rows if len(row) > 1 for cell in row if parse_number(cell) is not None]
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
