"""A run of Case 3 beside the paper's 80 table cells."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import pandas as pd
from scipy.stats import fisher_exact

from sedan_cli.report.markup import Table, as_markdown, markdown_text
from sedan_cli.report.paper import published
from sedan_cli.report.paper.cases import has_fitted_nbic, titles_of

SIGNIFICANCE = 0.05
NEAR = 0.05
_ANSWERS = ("yes", "borderline", "no")


class Cell(NamedTuple):
    pcd: float
    difference: float
    explained: str  # by sampling error

    @property
    def is_near(self) -> bool:
        return round(abs(self.difference), 9) <= NEAR


Cells = dict[tuple[str, str, str, int], Cell]  # by estimator, balance, noise and snapshots


def measured_cells(case: pd.DataFrame) -> Cells:
    cells = {}
    for row in case.itertuples():
        key = (row.estimator, row.balance, row.noise, int(row.snapshots))
        theirs = round(published.CASE3[key] * published.TRIALS)
        table = [[theirs, published.TRIALS - theirs], [int(row.correct), int(row.trials - row.correct)]]
        p = fisher_exact(table).pvalue
        explained = _ANSWERS[sum(p < level for level in (SIGNIFICANCE, SIGNIFICANCE / len(published.CASE3)))]
        cells[key] = Cell(row.pcd, row.pcd - published.CASE3[key], explained)
    return cells


def _of_estimator(cells: Cells, name: str) -> list[Cell]:
    return [cell for key, cell in cells.items() if key[0] == name]


def _near_tally(cells: Collection[Cell]) -> str:
    return f"{sum(cell.is_near for cell in cells)} of {len(cells)}"


def cell_summary(case3: pd.DataFrame, cells: Cells) -> str:
    titles = titles_of(case3)
    each = ", ".join(f"{markdown_text(titles[name])} {_near_tally(_of_estimator(cells, name))}" for name in titles)
    return (
        f"**Case 3.** {_near_tally(cells.values())} table cells lie within {NEAR} of the published ones: {each}. "
        "These tables guided our choices where the paper is silent, so a match is calibration, not confirmation."
    )


def calibration(case3: pd.DataFrame, cells: Cells, weaker_gmn: pd.DataFrame) -> Iterator[str]:
    titles = titles_of(case3)
    chosen = f"It also chose {titles['nbic']}, from about 25 variants. " if has_fitted_nbic(case3) else ""
    yield "### Calibration: the published table"
    yield (
        f"{sum(cell.is_near for cell in cells.values())} of the {len(cells)} cells that were run lie within {NEAR} of "
        f"the published ones. The table guided our interpretation of the noise models. {chosen}"
        "So a match here is calibration, and confirms nothing."
    )
    rows = []
    for name, title in titles.items():
        own = _of_estimator(cells, name)
        answers = Counter(cell.explained for cell in own)
        rows.append([title, _near_tally(own), *(str(answers[a]) for a in _ANSWERS)])
    caption = "Case 3. The last three columns: does sampling error explain the difference from the published cell?"
    yield as_markdown(Table(caption, [["Estimator", f"Within {NEAR}", *_ANSWERS]], rows, 1))
    weaker = {key: cell for key, cell in measured_cells(weaker_gmn).items() if key in cells}
    if weaker and titles_of(weaker_gmn) == titles:
        before, after = sum(cells[key].is_near for key in weaker), sum(cell.is_near for cell in weaker.values())
        yield (
            f"With `gmn` 1 dB weaker than the paper's definition of SNR makes it, {after} of its {len(weaker)} cells "
            f"would match in place of {before}, a change of {after - before:+}. We keep the definition."
        )


def cell_section(case3: pd.DataFrame, cells: Cells) -> list[str]:
    titles, rows = titles_of(case3), []
    for key, pcd in published.CASE3.items():
        cell = cells.get(key)
        measured = [f"{cell.pcd:.3f}", f"{cell.difference:+.3f}", cell.explained] if cell else ["", "", "not run"]
        rows.append([titles[key[0]], *map(str, key[1:]), f"{pcd:.3f}", *measured])
    header = ["Estimator", "Sources", "Noise", "N", "Published", "Ours", "Difference", "Sampling error?"]
    return [
        "## Case 3: the published cells",
        f"Fisher's exact test on both runs' counts: yes for p ≥ {SIGNIFICANCE}, no for p < {SIGNIFICANCE}/"
        f"{len(rows)} (to allow for {len(rows)} comparisons), and borderline between.",
        as_markdown(Table("", [header], rows, 3)),
    ]
