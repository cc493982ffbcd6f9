"""What the user chooses about a figure, without running again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sedan_cli.base.names import fold
from sedan_cli.report.labels import estimator_title


@dataclass(frozen=True)
class PlotOptions:
    metric: str | None = None
    x: str | None = None
    only: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    width: float | None = None
    title: bool = True
    bands: bool = True
    log_y: bool = False
    math: bool = False
    formats: Sequence[str] = ("png", "pdf")


def labels_meant(typed: str, results: pd.DataFrame) -> list[str]:
    """The estimators that a name means: that of its label or title, or else all variants of that method or label."""
    rows = results.drop_duplicates("estimator_label")
    named = list(zip(rows["estimator"], rows["estimator_label"], rows["estimator_options"], strict=True))
    exact = [label for name, label, options in named if typed in (label, estimator_title(name, label, options))]
    loose = [
        label
        for name, label, options in named
        if fold(typed) in map(fold, (label, estimator_title(name, label, options)))
    ]
    variants = [label for name, label, _ in named if fold(typed) in (fold(name), fold(label.partition(" (")[0]))]
    return exact or (loose or variants if fold(typed) else [])


def chosen(results: pd.DataFrame, options: PlotOptions) -> pd.DataFrame:
    """The rows of the chosen estimators, in the order given, with each one's ``title``."""
    if options.only:
        order = list(dict.fromkeys(label for typed in options.only for label in labels_meant(typed, results)))
        results = results[results["estimator_label"].isin(order)]
        scene = (results["estimator_label"] == results["estimator_label"].head(1).max()).cumsum()
        places = pd.DataFrame({"scene": scene, "place": results["estimator_label"].map(order.index)})
        results = results.loc[places.sort_values(["scene", "place"]).index].reset_index(drop=True)
    names: dict[str, str] = {}
    for old, new in options.rename.items():
        labels = labels_meant(old, results)
        names |= {label: new + "".join(label.partition(" (")[1:]) * (len(labels) > 1) for label in labels}
    rows = zip(results["estimator"], results["estimator_label"], results["estimator_options"], strict=True)
    return results.assign(title=[estimator_title(name, names.get(label, label), given) for name, label, given in rows])
