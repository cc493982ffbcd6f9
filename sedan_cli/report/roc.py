"""Detection against false alarms, as an estimator's option is swept."""

import math
import re

import pandas as pd
from matplotlib.figure import Figure

from sedan_cli.report.labels import estimator_titles, phrases
from sedan_cli.report.layout import Exhibit, groups
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.results import scene_columns
from sedan_cli.report.sheet import sheet
from sedan_cli.report.style import estimator_styles

# The keys that say nothing about a scene without sources.
_OF_THE_SOURCES = {
    *("scenario", "sources", "snr_db", "balance", "angles_deg", "source_snr_db", "signal", "correlation"),
    *("gain_error_db", "phase_error_deg", "bandwidth", "duty", "echoes", "echo_db", "coupling", "coupling_phase_deg"),
    *("groups", "position_error"),
}


def with_false_alarms(results: pd.DataFrame) -> pd.DataFrame:
    """The rows with sources. ``alarms`` is the rate on the same array and noise without any, if all have such a
    scene; else it is their own rate of overcounting."""
    rates = results.assign(
        alarms=results["over"] / results["trials"], alarms_title="Rate of overcounting, P(count > r)"
    )
    variables = set(scene_columns(results)) - set(scene_columns(None))
    keys = ["estimator_label", *(key for key in scene_columns(results) if key not in _OF_THE_SOURCES | variables)]
    setting = rates[keys].map(str).agg("|".join, axis=1)
    empty = rates["sources"] == 0
    in_noise = setting[~empty].map(dict(zip(setting[empty], rates["alarms"][empty], strict=True)))
    if in_noise.notna().all():
        return rates[~empty].assign(alarms=in_noise, alarms_title="False-alarm rate, with no source")
    return rates[~empty]


def draw_roc(exhibit: Exhibit, options: PlotOptions) -> Figure:
    frame = exhibit.frame.assign(family=_families(exhibit.frame))
    panels, names = list(groups(frame, exhibit.keys)), frame.groupby("family")["estimator"].first()
    # A method with one curve keeps its usual look.
    labels = {family: name if list(names).count(name) == 1 else family for family, name in names.items()}
    by_label = estimator_styles(labels.values())
    styles = {family: by_label[label] for family, label in labels.items()}
    with sheet(len(panels), exhibit.caption, options) as page:
        for index, (axes, (values, panel)) in enumerate(zip(page.panels, panels, strict=True)):
            for family, curve in panel.groupby("family", sort=False):
                detected = 1 - curve["value"] - curve["failed"].fillna(0) / curve["trials"]
                points = pd.DataFrame({"x": curve["alarms"], "y": detected}).sort_values(["x", "y"])
                axes.plot(points["x"], points["y"], markerfacecolor="none", clip_on=False, **styles[family]._asdict())
            # Logarithmic down to one trial, and linear below, so that a rate of 0 has its place.
            axes.set_xscale(
                "symlog", linthresh=10.0 ** -math.floor(math.log10(max(panel["trials"].max(), 10))), linscale=0.4
            )
            axes.set(xlim=(0, 1), **({"yscale": "log"} if options.log_y else {"ylim": (-0.03, 1.03)}))
            axes.grid()
            page.name_panel(index, phrases(values, frame), panel["alarms_title"].iloc[0], exhibit.metric.title)
        titles = estimator_titles(frame.assign(estimator_label=frame["family"], title=frame["family"]))
        page.legend += [(styles[family].handle(), title) for family, title in titles.items()]
    return page.figure


def _families(frame: pd.DataFrame) -> pd.Series:
    """Each title without the option that takes most values among the estimators of its name."""
    titles, families = frame["title"], frame["title"].copy()
    for _, own in titles.groupby(titles.str.partition(" (")[0]):
        settings = set(re.findall(r"(\w+)=([^ )]+)", " ".join(own.unique())))
        names = sorted(name for name, _ in settings)
        if names and names.count(swept := max(names, key=names.count)) > 1:
            without = own.str.replace(rf" ?\b{swept}=[^ )]+", "", regex=True)
            families[own.index] = without.str.replace(" ()", "").str.replace("( ", "(")
    return families
