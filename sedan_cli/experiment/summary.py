"""What a run says when it begins and when it ends."""

import shlex
from collections.abc import Iterator, Sequence

from sedan_cli.config.grid import Axis
from sedan_cli.config.loading import Experiment
from sedan_cli.experiment.store import Tally
from sedan_cli.text import cell_text

MAX_SHOWN = 40


def grid_lines(experiment: Experiment) -> Iterator[str]:
    budget = f"{experiment.trials} trials"
    if experiment.precision is not None:
        budget = f"up to {budget} (precision {experiment.precision:g})"
    yield f"{experiment.name}: {len(experiment.scenarios)} scenarios × {budget}, seed {experiment.seed}"
    for label, axes in list(experiment.grids.items())[:MAX_SHOWN]:
        parts = [f"{key}: {_values(axis)}" for key, axis in axes.items()]
        yield from [f"  {label}: {'; '.join(parts)}"] if label else (f"  {part}" for part in parts)
    if len(experiment.grids) > MAX_SHOWN:
        yield f"  and {len(experiment.grids) - MAX_SHOWN} more labelled scenarios"
    yield "  estimators: " + ", ".join(c.shown for c in experiment.contenders)


def warnings(experiment: Experiment) -> Iterator[str]:
    scenes = [scenario.scene for scenario in experiment.scenarios]
    all_lines = all(scene.layout.is_uniform_line for scene in scenes)
    most_sources = max(scene.sources for scene in scenes)
    for contender in experiment.contenders:
        if not all_lines and contender.method().needs_uniform_line(contender.settings):
            yield f"{contender.label} assumes a uniform line array, which some of these scenes are not"
        if contender.method().geometry == "grid" and not all(scene.layout.lags for scene in scenes):
            yield f"{contender.label} needs sensors on a uniform grid along a line, and fails on the other scenes"
        cap = contender.settings["max_sources"]
        if isinstance(cap, int) and cap < most_sources:
            yield f"{contender.label} is capped at {cap} sources, and some of these scenes have {most_sources}"


def result_lines(experiment: Experiment, tallies: Sequence[Sequence[Tally]]) -> Iterator[str]:
    labels = [contender.shown for contender in experiment.contenders]
    width = max(map(len, [*labels, "estimator"]))
    yield f"  {'estimator':{width}}  mean PCD  under   over  failed"
    for label, column in zip(labels, zip(*tallies, strict=True), strict=True):
        if started := [tally for tally in column if tally.trials]:
            pcd, under, over = (
                sum(getattr(tally, name) / tally.trials for tally in started) / len(started)
                for name in ("correct", "under", "over")
            )
            yield f"  {label:{width}}  {pcd:8.3f}  {under:5.3f}  {over:5.3f}  {sum(t.failed for t in started):6}"
    for label, column in zip(labels, zip(*tallies, strict=True), strict=True):
        for scenario, tally in zip(experiment.scenarios, column, strict=True):
            if failure := tally.first_failure:
                yield f"{label} first failed on trial {failure.trial}: {failure.message}"
                yield (
                    f"  sedan simulate {shlex.quote(str(experiment.path))} --scene {scenario.scene.identity[:12]} "
                    f"--seed {experiment.seed} --trial {failure.trial} --out failed.npy"
                )
                break


def _values(axis: Axis) -> str:
    shown = [cell_text(value) for value in axis.values]
    if len(shown) > MAX_SHOWN:
        return f"{', '.join(shown[:5])}, …, {', '.join(shown[-2:])} ({len(shown)} values)"
    return ", ".join(shown)
