"""Warn of old numbers that a reader of the figures would take for new ones."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd

from sedan_cli.base.text import listed
from sedan_cli.report.labels import file_stem
from sedan_cli.report.options import FORMATS
from sedan_cli.report.results import HAS_WRONG_OSPA, TIMES, VERSION

_SUFFIXES = {f".{kind}" for kind in (*FORMATS, "md", "tex")}


def outdated_values(rows: pd.DataFrame, metric: str | None) -> Iterator[str]:
    """Warn of values that an earlier release measured wrongly."""
    if metric == "ospa" and rows[HAS_WRONG_OSPA].any():
        yield "an earlier release computed these OSPA errors, and some are too large; run the config again"
    if metric == "time" and (rows[TIMES[0]].notna() & rows[TIMES[-1]].isna()).any():
        yield "an earlier release took these times, and made the first estimator seem slower; run again with --fresh"


def mixed_versions(results: Mapping[Path, pd.DataFrame]) -> Iterator[str]:
    """Warn where the records show that one name stands for different code in different results."""
    files: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path, rows in results.items():
        for label, version in rows[["estimator_label", VERSION]].drop_duplicates().to_numpy():
            if version:
                files[label][version].append(path)
    for label, by_version in files.items():
        if len(by_version) > 1:
            versions = "; ".join(
                f"{version} in {listed(list(map(str, paths)))}" for version, paths in by_version.items()
            )
            yield (
                f"different versions of {label} are drawn under one name: {versions}. Run the older configs again, or "
                "give each version its own label"
            )


def superseded_files(
    result: Path, saved_at: float, folder: Path, written: Collection[Path], others: Iterable[Path]
) -> Iterator[str]:
    """Warn of the figures and tables that are named after a result, and older than it. They may be the user's own."""
    names = {file_stem([path.stem]) for path in (result, *others, *result.parent.glob("*.csv"))}
    old = [
        file.name
        for file in sorted(folder.iterdir() if folder.is_dir() else ())
        if file.suffix in _SUFFIXES
        and file not in written
        and _named_after(file, names) == file_stem([result.stem])
        and file.is_file()
        and file.stat().st_mtime < saved_at
    ]
    if old:
        yield (
            f"{folder} also has {listed(old)}, from before {result.name} last changed. They may show old numbers: "
            "draw them again, or delete them"
        )


def _named_after(file: Path, names: Iterable[str]) -> str:
    """Pick the longest of the names that the file's begins with."""
    return max((name for name in names if f"{file.stem}_".startswith(f"{name}_")), key=len, default="")
