from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click
import pandas as pd

from sedan_cli.base.errors import InputError
from sedan_cli.base.names import resolve
from sedan_cli.commands._common import FOLDER, PATH, note, warn
from sedan_cli.report.labels import estimator_titles
from sedan_cli.report.metrics import METRICS
from sedan_cli.report.options import PlotOptions, chosen, labels_meant
from sedan_cli.report.render import FIGURES_FOLDER, render
from sedan_cli.report.results import read_all

FORMATS = ("png", "pdf", "svg", "eps")


@click.command()
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="DIR_OR_CSV...")
@click.option("--out", type=FOLDER, help="Folder for the figures.  [default: 'figures' beside each CSV]")
@click.option("--metric", type=click.Choice(list(METRICS), False), help="What to show.  [default: pcd]")
@click.option("--x", metavar="KEY", help="The key or variable along the x axis.  [default: the longest]")
@click.option("--only", multiple=True, metavar="LABEL,...", help="Draw these estimators, in this order.")
@click.option("--rename", multiple=True, metavar="OLD=NEW", help="Give an estimator another name.")
@click.option("--width", type=click.FloatRange(2, 40), metavar="INCHES", help="The figure's exact width.")
@click.option("--no-title", "title", flag_value=False, default=True, help="Leave out the caption above a figure.")
@click.option("--no-bands", "bands", flag_value=False, default=True, help="Leave out the 95% bands.")
@click.option("--log-y", is_flag=True, help="A logarithmic y axis.")
@click.option("--math", is_flag=True, help="Set $...$ in labels as mathematics.")
@click.option("--format", "formats", default="png,pdf", show_default=True, metavar="LIST", help=", ".join(FORMATS))
def plot(
    paths: tuple[Path, ...],
    out: Path | None,
    only: tuple[str, ...],
    rename: tuple[str, ...],
    formats: str,
    **flags: Any,
) -> None:
    """Draw results: curves along a swept key, a heat map of labelled scenarios, or else tables.

    Tables are written as Markdown and LaTeX.
    """
    kinds = list(dict.fromkeys(resolve(kind, FORMATS, "format") for kind in formats.split(",")))
    results, errors = read_all(paths, note)
    if results:
        every = pd.concat(results.values())
        names = [name for text in only for name in _listed(text, every)]
        options = PlotOptions(only=names, rename=dict(_renamed(text, every) for text in rename), formats=kinds, **flags)
        errors += _draw(results, out, options)
    if errors:
        raise InputError("\n".join(errors))


def _draw(results: Mapping[Path, pd.DataFrame], out: Path | None, options: PlotOptions) -> list[str]:
    """Returns the errors. A result that cannot be drawn as asked is passed over, if another can."""
    taken: set[Path] = set()
    refusals = []
    for path, frame in results.items():
        try:
            if (frame := chosen(frame, options)).empty:
                raise InputError("it has none of the estimators of --only")
            for written in render(path.stem, frame, out or path.parent / FIGURES_FOLDER, taken, options):
                click.echo(f"wrote {written}")
        except InputError as error:
            refusals.append(f"{path}: {error}")
            continue
        for label, title in estimator_titles(frame, mark_failures=False).items():
            own = frame[frame["estimator_label"] == label]
            if own["failed"].sum():
                warn(f"{path}: {title} failed on {own['failed'].sum():,.0f} of {own['trials'].sum():,.0f} trials")
    if len(refusals) == len(results):
        return refusals
    for refusal in refusals:
        warn(f"passed over {refusal}")
    return []


def _listed(text: str, results: pd.DataFrame) -> Iterator[str]:
    """A label may hold commas itself, so the longest run of parts that is one goes first."""
    parts = text.split(",")
    while parts:
        runs = (",".join(parts[:length]).strip() for length in range(len(parts), 0, -1))
        name = next((run for run in runs if labels_meant(run, results)), None) or _unknown(parts[0], results)
        yield name
        parts = parts[name.count(",") + 1 :]


def _renamed(text: str, results: pd.DataFrame) -> tuple[str, str]:
    """Either name may hold an equals sign."""
    places = [index for index, letter in enumerate(text) if letter == "="]
    if not places or not text[places[-1] + 1 :].strip():
        raise InputError(f"--rename {text}: write OLD=NEW")
    place = next((index for index in places if labels_meant(text[:index].strip(), results)), None)
    if place is None:
        return _unknown(text[: places[0]], results), ""
    return text[:place].strip(), text[place + 1 :].strip()


def _unknown(typed: str, results: pd.DataFrame) -> str:
    """Raises the error that suggests the nearest label."""
    return resolve(typed.strip(), results["estimator_label"].unique(), "estimator")
