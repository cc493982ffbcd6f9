"""Read result CSVs, also after a spreadsheet has saved them again."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from sedan_cli.errors import InputError, blaming
from sedan_cli.files import read_text
from sedan_cli.names import fold
from sedan_cli.result_format import COLUMNS, COUNTS, FORMAT_VERSION, FURTHER_KEYS, NUMERIC_KEYS, unguard, wilson
from sedan_cli.scenes.keys import NoiseChoice, Words
from sedan_cli.scenes.scene import KEYS, MAIN_KEYS
from sedan_cli.text import plain

MAX_BYTES = 1 << 30
SCENE_COLUMNS = ("scenario", *MAIN_KEYS, *FURTHER_KEYS)
_NUMERIC = {*NUMERIC_KEYS, *COUNTS, "mean_count", "max_count", "format_version"}
_REQUIRED = ("estimator", *MAIN_KEYS, "trials", "correct")
_NAMES = {fold(column): column for column in COLUMNS}
_KEYWORDS = [name for name, key in KEYS.items() if isinstance(key.takes, Words | NoiseChoice)]


class NotAResultError(InputError):
    """A file that has nothing to do with us, as opposed to a damaged result."""


def read_all(paths: Iterable[Path], note: Callable[[str], None]) -> tuple[dict[Path, pd.DataFrame], list[str]]:
    """The results in the given files and folders, and an error message for each damaged one."""
    paths = list(paths)
    frames, errors = {}, []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        for file in sorted(f for f in path.iterdir() if f.suffix.lower() == ".csv") if path.is_dir() else [path]:
            try:
                frames[file] = read_results(file)
            except NotAResultError as error:
                note(f"passed over {file}: {error}")
            except InputError as error:
                errors.append(str(error))
    if not frames and not errors:
        raise InputError(f"{', '.join(map(str, paths))}: found no result CSV; 'sedan run' writes them")
    return frames, errors


def read_results(path: Path) -> pd.DataFrame:
    """One row a scenario and estimator. The rates come from the counts, which no number format rounds."""
    try:
        text = read_text(path, MAX_BYTES)
    except InputError as error:
        raise NotAResultError(str(error)) from error
    header, lines = _split(text)
    with blaming(path):
        if missing := [name for name in _REQUIRED if name not in header]:
            raise InputError(f"the result has lost its column {missing[0]!r}")
        if twice := [name for name in header if name and header.count(name) > 1]:
            raise InputError(f"the column {twice[0]!r} appears twice")
        if not lines:
            raise InputError("the result has a header but no rows")
        rates = [cell for _, cells in lines for name, cell in zip(header, cells, strict=False) if name[:3] == "pcd"]
        decimal_comma = any("," in cell for cell in rates)
        rows: dict[tuple[str, ...], dict[str, object]] = {}
        for line, cells in lines:
            with blaming(f"line {line}"):
                row = _read_row(header, cells, decimal_comma)
                identity = tuple(str(row[name]) for name in ("estimator_label", *SCENE_COLUMNS))
                if identity in rows:
                    raise InputError(f"repeats the scenario and estimator of line {rows[identity]['line']}")
                rows[identity] = row | {"line": line}
    return pd.DataFrame(rows.values())


def _split(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, wherever it is among the first lines, and the numbered rows below it."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:30]):
        for delimiter in ",;\t|":
            header = [_NAMES.get(fold(cell), "") for cell in line.split(delimiter)]
            if {"estimator", "trials"} <= set(header) and {"correct", "pcd_low"} & set(header):
                reader = csv.reader(
                    io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True
                )
                try:
                    rows = [(start + 1 + reader.line_num, row) for row in reader]
                except csv.Error as error:
                    raise NotAResultError(f"it is not a whole CSV: {error}") from error
                kept = [(number, row) for number, row in rows if "".join(row).strip() and lines[number - 1] != line]
                return header, kept
    raise NotAResultError("it is not a result CSV (no estimator, trials and correct columns)")


def _read_row(header: list[str], cells: list[str], decimal_comma: bool) -> dict[str, object]:
    last_named = max(index for index, name in enumerate(header) if name)
    if len(cells) <= last_named or "".join(cells[len(header) :]).strip():
        raise InputError(f"has {len(cells)} cells under a header of {len(header)}")
    given = dict.fromkeys(COLUMNS, "") | {name: cell.strip() for name, cell in zip(header, cells, strict=False) if name}
    numbers = {name: _number(name, given[name], decimal_comma) for name in _NUMERIC}
    if numbers["format_version"] > FORMAT_VERSION:
        raise InputError(f"format {given['format_version']} is newer than this sedan reads; upgrade sedan")
    needs_snr = numbers["sources"] > 0 and "source_snr_db" in header and not given["source_snr_db"]
    for name in _REQUIRED:
        if not given[name] and (name != "snr_db" or needs_snr):
            raise InputError(f"column {name}: the cell is empty")
    trials, correct = numbers["trials"], numbers["correct"]
    total = sum(numbers[name] for name in COUNTS[1:])
    if trials < 1 or trials % 1 or correct % 1 or not 0 <= correct <= trials or abs(total - trials) > 0:
        raise InputError("the counts do not add up: " + ", ".join(f"{name} {given[name]}" for name in COUNTS))
    low, high = wilson(int(correct), int(trials))
    texts = {name: cell.lower() if name in _KEYWORDS else unguard(cell) for name, cell in given.items()}
    texts["estimator_label"] = texts["estimator_label"] or texts["estimator"]
    return {**texts, **numbers, "pcd": correct / trials, "pcd_low": low, "pcd_high": high}


def _number(name: str, cell: str, decimal_comma: bool) -> float:
    if not cell:
        return math.nan
    text = plain(cell).removeprefix("'")
    grouping = "." if decimal_comma else ","
    if re.fullmatch(rf"-?[1-9]\d{{0,2}}([{grouping} '’]\d{{3}})+([.,]\d+)?", text):
        text = re.sub(f"[{grouping} '’]", "", text)
    text = text.replace(",", ".")
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", text):
        raise InputError(f"column {name}: {cell[:40]!r} is not a number")
    return float(text)
