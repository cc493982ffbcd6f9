"""Read one row of a result CSV."""

import json
import math
import re
from contextlib import suppress
from functools import lru_cache

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.text import fold, plain, unguard
from sedan_cli.config.result_format import (
    COLUMNS,
    CONFUSION,
    COUNTS,
    DIRECTION_COLUMNS,
    FORMAT_VERSION,
    LATER_KEYS,
    NO_COUNT,
    NUMERIC_KEYS,
    ORIGIN,
    SCORE_COLUMNS,
    SWEEP_COLUMNS,
    wilson,
)
from sedan_cli.estimators.deciding import FAILED
from sedan_cli.scenes.keys import NoiseChoice, Words
from sedan_cli.scenes.scene import KEYS, MAIN_KEYS, RANDOM_KEYS

_TALLIES = (*COUNTS, "mean_count", "max_count", "format_version", *DIRECTION_COLUMNS)
REQUIRED = ("estimator", *MAIN_KEYS, "trials", "correct")
NAMES = {fold(column): column for column in (*COLUMNS, *SWEEP_COLUMNS)}
# A variable of one of these names goes first.
OPTIONAL_NAMES = {
    fold(column): column for column in (*LATER_KEYS, *DIRECTION_COLUMNS, *SCORE_COLUMNS, CONFUSION, ORIGIN)
}
# Columns that a row gains. No variable can have a name with a space.
SPANS = {key: f"{key} span" for key in RANDOM_KEYS}  # the text of a random key, which has no number
PAIRS, MEAN_SOURCES = "true and given", "mean sources"
METHOD = "built-in method"  # its name, or "" for a user's estimator
# From the files beside the CSV.
TIMES = ("median ms", "lower quartile ms", "upper quartile ms", "timed trials")
VERSION, HAS_WRONG_OSPA = "code version", "has wrong OSPA"
_KEYWORDS = [name for name, key in KEYS.items() if isinstance(key.takes, Words | NoiseChoice)]


Pairs = tuple[tuple[int, int, int], ...]  # a true count, a count given or `FAILED`, and how often


@lru_cache(maxsize=256)
def described(cell: str) -> dict[str, str]:
    """The names and texts in a cell of `SWEEP_COLUMNS`."""
    with suppress(ValueError):
        texts = json.loads(cell.replace("\xa0", " ") or "{}")
        if isinstance(texts, dict) and all(isinstance(text, str) for text in texts.values()):
            return texts
    raise InputError(f"{cell[:60]!r} is not the JSON that a run writes there")


def read_row(header: list[str], own: list[str], cells: list[str], decimal_comma: bool) -> dict[str, object]:
    last_named = max(index for index, name in enumerate(header) if name)
    if len(cells) <= last_named or "".join(cells[len(header) :]).strip():
        raise InputError(f"has {len(cells)} cells under a header of {len(header)}")
    given = dict.fromkeys([*NAMES.values(), *OPTIONAL_NAMES.values()], "") | {
        name: cell.strip() for name, cell in zip(header, cells, strict=False) if name
    }
    spans = {key: _span(given[key]) for key in SPANS}
    numeric = (*own, *NUMERIC_KEYS, *_TALLIES)
    numbers = {name: _number(name, "" if spans.get(name) else given[name], decimal_comma) for name in numeric}
    if numbers["format_version"] > FORMAT_VERSION:
        raise InputError(f"format {given['format_version']} is newer than this sedan reads; upgrade sedan")
    needs_snr = numbers["sources"] > 0 and "source_snr_db" in header and not given["source_snr_db"]
    is_score = all(name in header and name not in own for name in SCORE_COLUMNS)
    for name in REQUIRED:
        may_be_blank = name in MAIN_KEYS if is_score else name == "snr_db" and not needs_snr
        if not given[name] and not may_be_blank:
            raise InputError(f"column {name}: the cell is empty")
    trials, correct = numbers["trials"], numbers["correct"]
    total = sum(numbers[name] for name in COUNTS[1:])
    if trials < 1 or trials % 1 or correct % 1 or not 0 <= correct <= trials or abs(total - trials) > 0:
        raise InputError("the counts do not add up: " + ", ".join(f"{name} {given[name]}" for name in COUNTS))
    texts = {name: cell.lower() if name in _KEYWORDS else unguard(cell) for name, cell in given.items()}
    texts["estimator_label"] = texts["estimator_label"] or texts["estimator"]
    with blaming("column formulas"):
        described(given["formulas"])
    histogram = _histogram(given["histogram"])
    pairs = _confusion("" if CONFUSION in own else given[CONFUSION]) or _one_true_count(numbers, histogram)
    mean_sources = sum(true * times for true, _, times in pairs) / trials if pairs else numbers["sources"]
    return {
        **texts,
        **numbers,
        **{SPANS[key]: span for key, span in spans.items()},
        **dict(zip(("pcd_low", "pcd_high"), wilson(int(correct), int(trials)), strict=True)),
        "pcd": correct / trials,
        "histogram": histogram,
        PAIRS: pairs,
        MEAN_SOURCES: mean_sources,
    }


def _span(cell: str) -> str:
    text = plain(cell).lower()
    return text if re.fullmatch(r"random \[\S+ \S+\]", text) else ""


def _histogram(cell: str) -> tuple[tuple[int, int], ...]:
    if not re.fullmatch(r"(\d+=\d+(\s+|$))*", cell):
        raise InputError(f"column histogram: {cell[:40]!r} is not pairs such as 2=90 3=10")
    return tuple((int(count), int(times)) for count, times in re.findall(r"(\d+)=(\d+)", cell))


def _confusion(cell: str) -> Pairs:
    entry = rf"(\d+):(\d+|{NO_COUNT})=(\d+)"
    if not re.fullmatch(rf"({entry}(\s+|$))*", cell):
        raise InputError(f"column {CONFUSION}: {cell[:40]!r} is not entries such as 2:2=90 2:1=10")
    entries = re.findall(entry, cell)
    return tuple((int(true), FAILED if count == NO_COUNT else int(count), int(times)) for true, count, times in entries)


def _one_true_count(numbers: dict[str, float], histogram: tuple[tuple[int, int], ...]) -> Pairs:
    if numbers["failed"] > 0:
        histogram += ((FAILED, int(numbers["failed"])),)
    if math.isnan(numbers["sources"]) or sum(times for _, times in histogram) != numbers["trials"]:
        return ()
    return tuple((int(numbers["sources"]), count, times) for count, times in histogram)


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
