"""Scores as a result CSV, and as lines for a terminal."""

import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import mean

from sedan_cli.base.positions import Layout
from sedan_cli.base.text import guard, plural
from sedan_cli.config.result_format import COLUMNS, FORMAT_VERSION, LATER_KEYS, SCORE_COLUMNS, wilson
from sedan_cli.experiment.tables import tally_cells
from sedan_cli.scoring.scores import Score
from sedan_cli.scoring.stacks import Stack

OUTSIDE_COUNTS = "counts"  # in place of an estimator's name
_HEADINGS = "  PCD   95% interval  under   over  failed  sure but wrong"


def csv_text(scores: Sequence[Score]) -> str:
    text, names = io.StringIO(), _scenario_names(scores)
    later_keys = [key for key in LATER_KEYS if any(key in stack.scene_columns for stack in names)]
    writer = csv.DictWriter(text, [*COLUMNS, *later_keys, *SCORE_COLUMNS], lineterminator="\n")
    writer.writeheader()
    for score in scores:
        writer.writerow(
            {
                **score.stack.columns,
                "scenario": guard(names[score.stack]),
                "estimator": score.contender.name if score.contender else OUTSIDE_COUNTS,
                "estimator_label": guard(score.label),
                "estimator_options": score.contender.options if score.contender else "",
                **tally_cells(score.tally),
                "max_count": _largest_count(score),
                "format_version": FORMAT_VERSION,
                "sure_wrong": score.sure_wrong,
                "file": guard(score.stack.path.name),
            }
        )
    return text.getvalue()


def summary_lines(scores: Sequence[Score]) -> Iterator[str]:
    names = _scenario_names(scores)
    width = max(len(score.shown) for score in scores)
    yield f"  {'':{width}}  {_HEADINGS}"
    for stack, name in names.items():
        yield f"{name}: {plural(len(stack.sources), 'case')}"
        for score in scores:
            if score.stack is stack:
                low, high = wilson(score.tally.correct, score.tally.trials)
                yield f"  {score.shown:{width}}  {_figures([score], f'{low:.3f} – {high:.3f}')}"
    if len(names) > 1:
        yield f"mean over {len(names)} files"
        for shown in dict.fromkeys(score.shown for score in scores):
            yield f"  {shown:{width}}  {_figures([score for score in scores if score.shown == shown], '')}"


def failure_warnings(scores: Sequence[Score]) -> Iterator[str]:
    for score in scores:
        if failure := score.tally.first_failure:
            yield (
                f"{score.stack.path}: {score.shown} failed on {score.tally.failed:,} of "
                f"{plural(score.tally.trials, 'case')}, which count as wrong; first on case {failure.trial + 1} "
                f"(counting from 1): {failure.message}"
            )


def _figures(scores: Sequence[Score], interval: str) -> str:
    """Each file weighs the same."""
    pcd, under, over = (
        mean(getattr(score.tally, name) / score.tally.trials for score in scores)
        for name in ("correct", "under", "over")
    )
    line = f"{pcd:5.3f}  {interval:13}  {under:5.3f}  {over:5.3f}  {sum(score.tally.failed for score in scores):6}"
    if any(score.sure_wrong is not None for score in scores):
        line += f"  {mean((score.sure_wrong or 0) / score.tally.trials for score in scores):14.3f}"
    return line


def _scenario_names(scores: Sequence[Score]) -> dict[Stack, str]:
    """Each file's stem, or its whole path where stems are alike."""
    stacks = dict.fromkeys(score.stack for score in scores)
    uses = Counter(stack.path.stem for stack in stacks)
    return {stack: stack.path.stem if uses[stack.path.stem] == 1 else stack.path.as_posix() for stack in stacks}


def _largest_count(score: Score) -> int | None:
    stack = score.stack
    if score.contender is None:
        return None
    snapshots = stack.sensors if stack.snapshots is None else int(stack.snapshots.min())
    layout = stack.layout or Layout.line(stack.sensors)
    return score.contender.method().largest_count(layout, snapshots, score.contender.settings)
