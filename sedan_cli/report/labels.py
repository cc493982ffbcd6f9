"""How estimators, axes and files are named to a reader."""

import re
from collections.abc import Sequence

import pandas as pd

from sedan_cli.estimators.registry import BUILT_IN
from sedan_cli.report.results import inapplicable, variables
from sedan_cli.scenes.noise import NOISE_PARAMETERS
from sedan_cli.scenes.scene import KEYS

AXIS_TITLES = {name: key.axis for name, key in KEYS.items()} | {name: p.axis for name, p in NOISE_PARAMETERS.items()}


def estimator_title(name: str, label: str | None = None, options: str = "") -> str:
    """Return an estimator's title. ``name`` is "" for a user's own, and ``options`` are as the CSV has them."""
    label = label or name
    method = BUILT_IN.get(name)
    if method is None:
        return label
    if label == name or label.startswith(f"{name} ("):
        label = method.title + label.removeprefix(name)
    return method.under(dict(re.findall(r"(\w+)=(\S+)", options))).marked(label)


def estimator_titles(frame: pd.DataFrame, mark_failures: bool = True) -> dict[str, str]:
    """By label, in the order of the rows. That an estimator does not apply to some scenes is no failure."""
    titles = {}
    for label, own in frame.groupby("estimator_label", sort=False):
        never, excused = own["failed"] == own["trials"], inapplicable(own)
        mark = ""
        if excused.all():
            mark = " (not applicable)"
        elif never.all():
            mark = " (failed)"
        elif (never & ~excused).any():
            mark = " (failed at some points)"
        titles[label] = own["title"].iloc[0] + (mark if mark_failures else "")
    return titles


def axis_title(key: str, frame: pd.DataFrame) -> str:
    return variables(frame).get(key) or AXIS_TITLES.get(key) or key


def file_stem(parts: Sequence[str]) -> str:
    """A name that is safe on every file system, whatever the labels hold."""
    stem = "_".join(re.sub(r"[^\w.+-]+", "-", part).strip(".") for part in parts if part)
    return stem.encode()[:180].decode(errors="ignore") or "result"
