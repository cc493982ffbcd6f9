"""Decide, from a result alone, which figures and tables show it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import pandas as pd

from sedan_cli.report.labels import file_stem, phrases
from sedan_cli.report.results import SCENE_COLUMNS
from sedan_cli.result_format import NUMERIC_KEYS
from sedan_cli.scenes.noise import NOISE_MODELS, NOISE_PARAMETERS
from sedan_cli.scenes.scene import MAIN_KEYS, Scene
from sedan_cli.text import cell_text

PANELS_PER_PAGE = 4
_UNREMARKABLE = {item.name: item.default for item in fields(Scene) if item.name not in MAIN_KEYS}


@dataclass(frozen=True)
class Exhibit:
    """One figure or table."""

    kind: Literal["curves", "table", "heat map"]
    stem: str
    caption: str
    frame: pd.DataFrame
    keys: Sequence[str]  # those that vary within it, apart from the swept one
    swept: str = ""


def plan(name: str, results: pd.DataFrame) -> Iterator[Exhibit]:
    # Each scenario and noise model may sweep a key of its own.
    by_sweep = defaultdict(list)
    for _, part in results.groupby(["scenario", "noise"], sort=False):
        by_sweep[_swept_key(part)].append(part)
    for swept, parts in by_sweep.items():
        frame = _with_noise_parameters(pd.concat(parts).sort_index(), swept)
        keys = _independent_keys(frame, swept)
        stem = [name, swept if len(by_sweep) > 1 else ""]
        if swept:
            yield from _curves(stem, frame, keys, swept)
        elif (frame["scenario"] != "").all():
            keys = list(dict.fromkeys(["scenario", *keys]))
            yield Exhibit("heat map", file_stem(stem), _caption(frame), frame, keys)
        else:
            for suffix, page in _pages(frame, "noise"):
                yield Exhibit("table", file_stem([*stem, suffix]), _caption(page), page, _independent_keys(page, ""))


def groups(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """The rows for each combination of values, in the order of the CSV."""
    for values, part in frame.groupby(list(keys), sort=False) if keys else [((), frame)]:
        yield dict(zip(keys, values, strict=True)), part


def _swept_key(frame: pd.DataFrame) -> str:
    longest = max(NUMERIC_KEYS, key=lambda key: frame[key].nunique())
    return longest if frame[longest].nunique() > 2 else ""


def _with_noise_parameters(frame: pd.DataFrame, swept: str) -> pd.DataFrame:
    """Fold unusual noise parameters into the noise's name, and make blank cells comparable."""
    frame = frame.assign(**{key: frame[key].astype(object).where(frame[key].notna(), "") for key in NUMERIC_KEYS})
    for key in NOISE_PARAMETERS:
        if key != swept:
            usual = {
                name: model.parameters[key].default for name, model in NOISE_MODELS.items() if key in model.parameters
            }
            frame["noise"] = [
                noise if value in ("", usual.get(noise.partition(" ")[0])) else f"{noise} {key}={cell_text(value)}"
                for noise, value in zip(frame["noise"], frame[key], strict=True)
            ]
            frame[key] = ""
    return frame


def _independent_keys(frame: pd.DataFrame, swept: str) -> list[str]:
    """The keys that tell rows apart. One that follows from earlier ones, as from a scenario's label, is left out."""
    keys: list[str] = []
    for key in SCENE_COLUMNS:
        if key != swept and any(part[key].nunique() > 1 for _, part in groups(frame, keys)):
            keys.append(key)
    return keys


def _curves(stem: list[str], frame: pd.DataFrame, keys: list[str], swept: str) -> Iterator[Exhibit]:
    panel, split = keys[:1], keys[1:]
    for values, part in groups(frame, split):
        tags = [f"{key}{cell_text(value)}" if key in NUMERIC_KEYS else value for key, value in values.items()]
        for suffix, page in _pages(part, panel[0]) if panel else [("", part)]:
            caption = _caption(page, [*panel, swept])
            yield Exhibit("curves", file_stem([*stem, *tags, suffix]), caption, page, panel, swept)


def _pages(frame: pd.DataFrame, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    values = list(frame[key].unique())
    for start in range(0, len(values), PANELS_PER_PAGE):
        shown = values[start : start + PANELS_PER_PAGE]
        suffix = "-".join(map(cell_text, shown)) if len(values) > PANELS_PER_PAGE else ""
        yield suffix, frame[frame[key].isin(shown)]


def _caption(frame: pd.DataFrame, apart_from: Sequence[str] = ()) -> str:
    """What all rows have in common."""
    fixed = {key: frame[key].iloc[0] for key in SCENE_COLUMNS if key not in apart_from and frame[key].nunique() == 1}
    if (frame["source_snr_db"] != "").any() or (frame["sources"] == 0).all():
        fixed.pop("balance", None)
    text = phrases({key: v for key, v in fixed.items() if v != _UNREMARKABLE.get(key) and key != "positions"})
    fewest, most = int(frame["trials"].min()), int(frame["trials"].max())
    trials = f"{fewest:,} trials" if fewest == most else f"{fewest:,} to {most:,} trials"
    return f"{text}; {trials}" if text else trials
