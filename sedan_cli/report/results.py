"""Read result CSVs, also after a spreadsheet has saved them again."""

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import pandas as pd

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.files import read_text
from sedan_cli.base.names import fold
from sedan_cli.base.text import guard, plain, unguard
from sedan_cli.config.result_format import (
    COLUMNS,
    COUNTS,
    DIRECTION_COLUMNS,
    FORMAT_VERSION,
    FURTHER_KEYS,
    LABEL_COLUMNS,
    LATER_KEYS,
    NUMERIC_KEYS,
    SCORE_COLUMNS,
    SWEEP_COLUMNS,
    TIMES_SUFFIX,
    TRIALS_SUFFIX,
    result_digest,
    wilson,
)
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.scenes.keys import NoiseChoice, Words
from sedan_cli.scenes.scene import KEYS, MAIN_KEYS

MAX_BYTES = 1 << 30
_TALLIES = (*COUNTS, "mean_count", "max_count", "format_version", *DIRECTION_COLUMNS)
_REQUIRED = ("estimator", *MAIN_KEYS, "trials", "correct")
_NAMES = {fold(column): column for column in (*COLUMNS, *SWEEP_COLUMNS)}
# A variable of one of these names goes first.
_OPTIONAL_NAMES = {fold(column): column for column in (*LATER_KEYS, *DIRECTION_COLUMNS, *SCORE_COLUMNS)}
_KEYWORDS = [name for name, key in KEYS.items() if isinstance(key.takes, Words | NoiseChoice)]


class NotAResultError(InputError):
    """A file that has nothing to do with us, as opposed to a damaged result."""


def variables(results: pd.DataFrame | None) -> dict[str, str]:
    """The label of each variable of the config's sweep."""
    return {} if results is None or results.empty else described(results["sweep_labels"].iloc[0])


def numeric_keys(results: pd.DataFrame) -> list[str]:
    return list(dict.fromkeys([*variables(results), *NUMERIC_KEYS]))


def scene_columns(results: pd.DataFrame | None) -> list[str]:
    return list(dict.fromkeys(["scenario", *MAIN_KEYS[:2], *variables(results), *MAIN_KEYS[2:], *FURTHER_KEYS]))


@lru_cache(maxsize=256)
def described(cell: str) -> dict[str, str]:
    """The names and texts in a cell of `SWEEP_COLUMNS`."""
    with suppress(ValueError):
        texts = json.loads(cell.replace("\xa0", " ") or "{}")
        if isinstance(texts, dict) and all(isinstance(text, str) for text in texts.values()):
            return texts
    raise InputError(f"{cell[:60]!r} is not the JSON that a run writes there")


def read_all(paths: Iterable[Path], note: Callable[[str], None]) -> tuple[dict[Path, pd.DataFrame], list[str]]:
    """The results in the given files and folders, and an error message for each damaged one."""
    paths = list(paths)
    frames, errors = {}, []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        for file in sorted(f for f in path.iterdir() if f.suffix.lower() == ".csv") if path.is_dir() else [path]:
            if file != path and file.name.endswith(TRIALS_SUFFIX) and file.with_suffix("").with_suffix(".csv").exists():
                continue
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
    times = ""
    with suppress(OSError, ValueError):
        times = path.with_name(path.stem + TIMES_SUFFIX).read_text(encoding="utf-8")
    return _parse(text, times, path)


def results_of(table: pd.DataFrame) -> pd.DataFrame:
    """What `read_results` gives for the CSV of a table, such as `sedan_cli.run` returns."""
    table = table.reset_index(drop=True)
    labels = {name: table[name].dropna().map(str).map(guard) for name in LABEL_COLUMNS if name in table}
    text = table.assign(**labels).to_csv(index=False, lineterminator="\n")
    return _parse(text, table.attrs.get("times", ""), "the table")


def out_of_reach(rows: pd.DataFrame) -> pd.Series:
    """Where a built-in estimator gave no count, since the scene is too small for it."""
    smallest = rows["estimator"].map({name: method.min_size for name, method in BUILT_IN.items()})
    return (rows[["sensors", "snapshots"]].min(axis=1) < smallest) & (rows["failed"] == rows["trials"])


def _parse(text: str, times: str, where: object) -> pd.DataFrame:
    """``times`` is the JSON that a run writes beside its CSV, if there is any."""
    header, lines = _split(text)
    with blaming(where):
        header, own = _named_columns(header, lines)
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
                row = _read_row(header, own, cells, decimal_comma)
                identity = tuple(str(row[name]) for name in ("estimator_label", *own, *scene_columns(None)))
                if identity in rows:
                    raise InputError(f"repeats the scenario and estimator of line {rows[identity]['line']}")
                rows[identity] = row | {"line": line}
    frame = pd.DataFrame(rows.values())
    return frame.assign(milliseconds=_milliseconds(times, frame))


def _milliseconds(times: str, frame: pd.DataFrame) -> pd.Series | float:
    with suppress(ValueError, KeyError, TypeError):
        record = json.loads(times)
        if record["rows"] == result_digest(frame["estimator_label"], frame["correct"]):
            return 1000 * pd.Series(record["seconds_a_trial"], frame.index, float)
    return math.nan


def _named_columns(folded: list[str], lines: list[tuple[int, list[str]]]) -> tuple[list[str], list[str]]:
    """Each column's proper name, or none for a stranger's; and the names of the config's variables."""
    first = dict(zip(folded, lines[0][1], strict=False)) if lines else {}
    with blaming("column sweep_labels"):
        own = list(described(first.get(fold("sweep_labels"), "").strip()))
    names = _OPTIONAL_NAMES | {fold(name): name for name in own} | _NAMES
    header = [names.get(name, "") for name in folded]
    if lost := [name for name in own if name not in header or fold(name) in _NAMES]:
        raise InputError(f"the result has lost its column {lost[0]!r}")
    return header, own


def _split(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header's folded names, wherever it is among the first lines, and the numbered rows below it."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:30]):
        for delimiter in ",;\t|":
            header = list(map(fold, line.split(delimiter)))
            if {"estimator", "trials"} <= set(header) and {"correct", "pcdlow"} & set(header):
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


def _read_row(header: list[str], own: list[str], cells: list[str], decimal_comma: bool) -> dict[str, object]:
    last_named = max(index for index, name in enumerate(header) if name)
    if len(cells) <= last_named or "".join(cells[len(header) :]).strip():
        raise InputError(f"has {len(cells)} cells under a header of {len(header)}")
    given = dict.fromkeys([*_NAMES.values(), *_OPTIONAL_NAMES.values()], "") | {
        name: cell.strip() for name, cell in zip(header, cells, strict=False) if name
    }
    numbers = {name: _number(name, given[name], decimal_comma) for name in (*own, *NUMERIC_KEYS, *_TALLIES)}
    if numbers["format_version"] > FORMAT_VERSION:
        raise InputError(f"format {given['format_version']} is newer than this sedan reads; upgrade sedan")
    needs_snr = numbers["sources"] > 0 and "source_snr_db" in header and not given["source_snr_db"]
    is_score = all(name in header and name not in own for name in SCORE_COLUMNS)
    for name in _REQUIRED:
        may_be_blank = name in MAIN_KEYS if is_score else name == "snr_db" and not needs_snr
        if not given[name] and not may_be_blank:
            raise InputError(f"column {name}: the cell is empty")
    trials, correct = numbers["trials"], numbers["correct"]
    total = sum(numbers[name] for name in COUNTS[1:])
    if trials < 1 or trials % 1 or correct % 1 or not 0 <= correct <= trials or abs(total - trials) > 0:
        raise InputError("the counts do not add up: " + ", ".join(f"{name} {given[name]}" for name in COUNTS))
    low, high = wilson(int(correct), int(trials))
    texts = {name: cell.lower() if name in _KEYWORDS else unguard(cell) for name, cell in given.items()}
    texts["estimator_label"] = texts["estimator_label"] or texts["estimator"]
    if not re.fullmatch(r"(\d+=\d+(\s+|$))*", given["histogram"]):
        raise InputError(f"column histogram: {given['histogram'][:40]!r} is not pairs such as 2=90 3=10")
    with blaming("column formulas"):
        described(given["formulas"])
    histogram = tuple((int(count), int(times)) for count, times in re.findall(r"(\d+)=(\d+)", given["histogram"]))
    return {**texts, **numbers, "pcd": correct / trials, "pcd_low": low, "pcd_high": high, "histogram": histogram}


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
