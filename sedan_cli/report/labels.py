"""How estimators and scene values are named to a reader."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sedan_cli.base.text import cell_text
from sedan_cli.config.result_format import NUMERIC_KEYS
from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.report.results import variables
from sedan_cli.scenes.noise import NOISE_MODELS, NOISE_PARAMETERS
from sedan_cli.scenes.scene import KEYS

AXIS_TITLES = {name: key.axis for name, key in KEYS.items()} | {name: p.axis for name, p in NOISE_PARAMETERS.items()}
_PHRASES = {"scenario": "{}"} | {name: key.phrase for name, key in KEYS.items() if key.phrase}


def estimator_title(name: str, label: str | None = None, options: str = "") -> str:
    """``options`` are as the CSV has them."""
    label = label or name
    method = BUILT_IN.get(name)
    if method is None:
        return label
    if label == name or label.startswith(f"{name} ("):
        label = method.title + label.removeprefix(name)
    return method.under(dict(re.findall(r"(\w+)=(\S+)", options))).marked(label)


def estimator_titles(frame: pd.DataFrame, mark_failures: bool = True) -> dict[str, str]:
    """By label, in the order of the rows."""
    titles = {}
    for label, own in frame.groupby("estimator_label", sort=False):
        never = (own["failed"] == own["trials"]) & mark_failures
        mark = " (failed)" if never.all() else " (failed at some points)" if never.any() else ""
        titles[label] = own["title"].iloc[0] + mark
    return titles


def axis_title(key: str, frame: pd.DataFrame) -> str:
    return variables(frame).get(key) or AXIS_TITLES.get(key) or key


def phrase(key: str, value: Any, frame: pd.DataFrame | None = None) -> str:
    text = cell_text(value)
    if key == "noise":
        model, space, parameters = text.partition(" ")
        text = (NOISE_MODELS[model].title if model in NOISE_MODELS else model) + space + parameters
    elif key in NUMERIC_KEYS or key in variables(frame):
        text = text.replace("-", "−")
    return _PHRASES[key].format(text) if key in _PHRASES else f"{variables(frame).get(key, key)} = {text}"


def phrases(values: Mapping[str, Any], frame: pd.DataFrame | None = None) -> str:
    return ", ".join(phrase(key, value, frame) for key, value in values.items() if value != "")


def file_stem(parts: Sequence[str]) -> str:
    """A name that is safe on every file system, whatever the labels hold."""
    stem = "_".join(re.sub(r"[^\w.+-]+", "-", part).strip(".") for part in parts if part)
    return stem.encode()[:180].decode(errors="ignore") or "result"
