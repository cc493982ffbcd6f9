"""Decide, from a result alone, which figures and tables show it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import pandas as pd

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import cell_text, resolve
from sedan_cli.report.labels import file_stem, phrase, phrases
from sedan_cli.report.metrics import TIME, Metric, measured, metric_for
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.results import SPANS, TIMES, described, numeric_keys, scene_columns
from sedan_cli.scenes.noise import NOISE_MODELS, NOISE_PARAMETERS
from sedan_cli.scenes.scene import ALIASES, MAIN_KEYS, Scene

PANELS_PER_PAGE = 4
_UNREMARKABLE = {item.name: item.default for item in fields(Scene) if item.name not in MAIN_KEYS}

Kind = Literal["curves", "table", "heat map", "bars", "shares", "roc", "confusion"]


@dataclass(frozen=True)
class PlotSpec:
    """One figure or table."""

    kind: Kind
    stem: str
    caption: str
    frame: pd.DataFrame  # with the metric's value
    metric: Metric
    keys: Sequence[str]  # those that vary within it, apart from the swept one
    swept: str = ""


def plan(name: str, results: pd.DataFrame, options: PlotOptions) -> Iterator[PlotSpec]:
    by_sweep = _by_swept_key(results, options)
    for swept, part in by_sweep.items():
        frame = _with_noise_parameters(part, swept)
        stem = [name, "" if options.metric == "pcd" else options.metric or "", swept if len(by_sweep) > 1 else ""]
        for kind, tags, page, keys in _pages_of(frame, swept, options.metric):
            metric = metric_for(options.metric, page)
            if kind == "confusion":
                caption = _pooled_caption(page, swept)
            else:
                caption = _caption(page, [] if kind in ("table", "heat map") else [*keys, swept], metric is TIME)
            yield PlotSpec(kind, file_stem([*stem, *tags]), caption, measured(page, metric), metric, keys, swept)


def groups(frame: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield the rows for each combination of values, in the order of the CSV."""
    for values, part in frame.groupby(list(keys), sort=False) if keys else [((), frame)]:
        yield dict(zip(keys, values, strict=True)), part


def _by_swept_key(results: pd.DataFrame, options: PlotOptions) -> dict[str, pd.DataFrame]:
    """Split the rows by the key along their x axis. Each scenario and noise model may sweep a key of its own."""
    if options.metric == "roc":
        return {"": results}
    wanted = options.x and _varying_key(options.x, results)
    by_sweep = defaultdict(list)
    # A random key has no place on its own axis.
    is_random = [results[span] != "" for span in SPANS.values()]
    for _, part in results.groupby(["scenario", "noise", *is_random], sort=False):
        longest = _longest_key(part, but="sources" if options.metric == "confusion" else "")
        by_sweep[wanted if wanted and part[wanted].notna().all() else longest].append(part)
    return {swept: pd.concat(parts).sort_index() for swept, parts in by_sweep.items()}


def _varying_key(typed: str, results: pd.DataFrame) -> str:
    varying = [key for key in numeric_keys(results) if results[key].nunique() > 1]
    try:
        return resolve(typed, varying, "x axis", ALIASES)
    except InputError:
        raise InputError(f"--x {typed}: the keys that vary here are {', '.join(varying) or 'none'}") from None


def _derived(frame: pd.DataFrame) -> dict[str, str]:
    """Return the formula of each key that follows from others in some row."""
    return {key: text for cell in frame["formulas"].unique() for key, text in described(cell).items()}


def _longest_key(frame: pd.DataFrame, but: str) -> str:
    passed_over = {*_derived(frame), but}
    longest = max((key for key in numeric_keys(frame) if key not in passed_over), key=lambda key: frame[key].nunique())
    return longest if frame[longest].nunique() > 2 else ""


def _with_noise_parameters(frame: pd.DataFrame, swept: str) -> pd.DataFrame:
    """Fold unusual noise parameters into the noise's name, and put text where a key has no number."""
    blanked = {key: frame[key].astype(object).where(frame[key].notna(), "") for key in numeric_keys(frame)}
    frame = frame.assign(**blanked)
    frame = frame.assign(**{key: frame[key].mask(frame[span] != "", frame[span]) for key, span in SPANS.items()})
    if "noise" in _derived(frame):
        return frame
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
    """Find the keys that tell rows apart. One that follows from earlier ones, or from the swept one, is left out."""
    keys: list[str] = []
    if swept and frame["scenario"].nunique() > 1 and frame.groupby("scenario")[swept].nunique().max() > 1:
        keys.append("scenario")  # each has a curve of its own, even where no two share a point
    for key in scene_columns(frame):
        held = [*keys, swept] if swept and key != "noise" else keys
        varies = key not in (*held, swept) and frame[key].nunique() > 1
        if varies and any(part[key].nunique() > 1 for _, part in groups(frame, held)):
            keys.append(key)
    return keys


def _pages_of(
    frame: pd.DataFrame, swept: str, metric: str | None
) -> Iterator[tuple[Kind, list[str], pd.DataFrame, list[str]]]:
    """Yield each plot's kind, the parts of its name, its rows and its keys."""
    keys = _independent_keys(frame, swept)
    if swept or metric in ("histogram", "roc", "confusion"):
        kind = _kind_of_panels(swept, metric)
        if kind == "confusion":
            keys = [key for key in keys if key != "sources"]
        panel = [] if kind in ("shares", "confusion") else keys[:1]  # those have a panel for each estimator
        for values, part in groups(frame, keys[len(panel) :]):
            tags = [
                f"{key}{cell_text(value)}" if key in numeric_keys(frame) else value for key, value in values.items()
            ]
            for suffix, page in _pages(part, panel[0]) if panel else [("", part)]:
                yield kind, [*tags, suffix], page, panel
    elif (frame["scenario"] != "").all():
        yield "heat map", [], frame, list(dict.fromkeys(["scenario", *keys]))
    else:
        for suffix, page in _pages(frame, "noise"):
            yield "table", [suffix], page, _independent_keys(page, "")


def _kind_of_panels(swept: str, metric: str | None) -> Kind:
    if metric == "histogram":
        return "shares" if swept else "bars"
    if metric == "confusion":
        return "confusion"
    return "roc" if metric == "roc" else "curves"


def _pages(frame: pd.DataFrame, key: str) -> Iterator[tuple[str, pd.DataFrame]]:
    values = list(frame[key].unique())
    for start in range(0, len(values), PANELS_PER_PAGE):
        shown = values[start : start + PANELS_PER_PAGE]
        suffix = "-".join(map(cell_text, shown)) if len(values) > PANELS_PER_PAGE else ""
        yield suffix, frame[frame[key].isin(shown)]


def _caption(frame: pd.DataFrame, apart_from: Sequence[str] = (), of_times: bool = False) -> str:
    """Say what all rows have in common, and on how many trials their values rest."""
    fixed = {
        key: frame[key].iloc[0] for key in scene_columns(frame) if key not in apart_from and frame[key].nunique() == 1
    }
    if frame["formulas"].nunique() == 1:
        fixed |= {key: text for key, text in _derived(frame).items() if key not in (*fixed, *apart_from, "noise")}
    if (frame["source_snr_db"] != "").any() or (frame["sources"] == 0).all():
        fixed.pop("balance", None)
    if (frame["sources"] == 0).all():
        fixed.pop("snr_db", None)
    text = phrases({key: v for key, v in fixed.items() if v != _UNREMARKABLE.get(key) and key != "positions"}, frame)
    return "; ".join(filter(None, [text, _timed_trials(frame) if of_times else f"{_span(frame['trials'])} trials"]))


def _timed_trials(frame: pd.DataFrame) -> str:
    timed = frame[TIMES[-1]].dropna()
    return f"median of {_span(timed)} timed trials" if len(timed) else "best of a few timed trials"


def _span(counts: pd.Series) -> str:
    fewest, most = int(counts.min()), int(counts.max())
    return f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"


def _pooled_caption(frame: pd.DataFrame, swept: str) -> str:
    totals = frame.assign(trials=frame.groupby("estimator_label")["trials"].transform("sum"))
    if not swept or frame[swept].nunique() == 1:
        return _caption(totals)
    span = phrase(swept, (frame[swept].min(), frame[swept].max()), frame).replace(" = [", " in [")
    return f"{_caption(totals, [swept])}, pooled over {span}"
