"""Which estimators a figure shows, and under what names."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import fold, resolve
from sedan_cli.report.labels import estimator_title
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.rows import METHOD


@dataclass(frozen=True)
class Choice:
    """Each name is as the user typed it, and means some estimator of some result."""

    only: tuple[str, ...] = ()
    rename: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, options: PlotOptions, every_result: pd.DataFrame) -> "Choice":
        only = tuple(name for typed in options.only or () for name in _listed(typed, every_result))
        if isinstance(options.rename, Mapping):
            return cls(only, {_known(old, every_result): new for old, new in options.rename.items()})
        return cls(only, dict(_old_and_new(typed, every_result) for typed in options.rename or ()))

    def rows(self, results: pd.DataFrame) -> pd.DataFrame:
        """Those of the chosen estimators, in the order given, with each one's ``title``."""
        if self.only:
            labels = [label for typed in self.only for label in _labels_meant(typed, results)]
            results = _in_order(results, list(dict.fromkeys(labels)))
        new_labels = self._new_labels(results)
        named = zip(results[METHOD], results["estimator_label"], results["estimator_options"], strict=True)
        titles = [estimator_title(method, new_labels.get(label, label), options) for method, label, options in named]
        return results.assign(title=titles)

    def _new_labels(self, results: pd.DataFrame) -> dict[str, str]:
        new_labels = {}
        for old, new in self.rename.items():
            labels = _labels_meant(old, results)
            for label in labels:
                # Variants of one method keep what tells them apart.
                _, bracket, settings = label.partition(" (")
                new_labels[label] = new + bracket + settings if len(labels) > 1 else new
        return new_labels


def _labels_meant(typed: str, results: pd.DataFrame) -> list[str]:
    """The estimators that a name means: that of its label or title, or else all variants of that method or label."""
    exact, loose, variants = [], [], []
    columns = ["estimator", METHOD, "estimator_label", "estimator_options"]
    for name, method, label, options in results.drop_duplicates("estimator_label")[columns].to_numpy():
        title = estimator_title(method, label, options)
        if typed in (label, title):
            exact.append(label)
        if fold(typed) in (fold(label), fold(title)):
            loose.append(label)
        if fold(typed) in (fold(name), fold(label.partition(" (")[0])):
            variants.append(label)
    if exact or not fold(typed):
        return exact
    return loose or variants


def _in_order(results: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The scenes keep their order. Each begins where the first estimator comes round again."""
    results = results[results["estimator_label"].isin(labels)]
    if results.empty:
        return results
    scene = (results["estimator_label"] == results["estimator_label"].iloc[0]).cumsum()
    places = pd.DataFrame({"scene": scene, "place": results["estimator_label"].map(labels.index)})
    return results.loc[places.sort_values(["scene", "place"]).index].reset_index(drop=True)


def _listed(text: str, results: pd.DataFrame) -> Iterator[str]:
    """A label may hold commas itself, so the longest run of parts that is one goes first."""
    parts = text.split(",")
    while parts:
        runs = (",".join(parts[:length]).strip() for length in range(len(parts), 0, -1))
        name = next((run for run in runs if _labels_meant(run, results)), None) or _known(parts[0], results)
        yield name
        parts = parts[name.count(",") + 1 :]


def _old_and_new(text: str, results: pd.DataFrame) -> tuple[str, str]:
    """Either name may hold an equals sign."""
    places = [index for index, letter in enumerate(text) if letter == "="]
    if not places or not text[places[-1] + 1 :].strip():
        raise InputError(f"--rename {text}: write OLD=NEW")
    place = next((index for index in places if _labels_meant(text[:index].strip(), results)), places[0])
    return _known(text[:place], results), text[place + 1 :].strip()


def _known(typed: str, results: pd.DataFrame) -> str:
    """The name, or an error that suggests the nearest label."""
    if _labels_meant(typed.strip(), results):
        return typed.strip()
    return resolve(typed.strip(), results["estimator_label"].unique(), "estimator")
