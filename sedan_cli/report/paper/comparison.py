"""A run beside the paper, as Markdown."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from scipy.stats import fisher_exact

from sedan_cli.errors import InputError
from sedan_cli.report.labels import estimator_title
from sedan_cli.report.markup import Table, as_markdown
from sedan_cli.report.paper import published, statements
from sedan_cli.report.paper.statements import Curves, Finding
from sedan_cli.result_format import FURTHER_KEYS
from sedan_cli.scenes.noise import Noise
from sedan_cli.scenes.scene import Scene

SIGNIFICANCE = 0.05
NBIC_CEILING = 30  # ⌊3K/4⌋ at N = 40
_TITLES = {name: estimator_title(name) for name in published.ESTIMATORS}
_SETTINGS = list(itertools.product(published.BALANCES, published.NOISES))
_VERDICTS = {True: "holds", False: "does not hold", None: "undecided"}


class Comparison(NamedTuple):
    verdict: list[str]
    details: list[str]


def compare(results: Mapping[Path, pd.DataFrame]) -> Comparison:
    rows = _paper_rows(results)
    case1 = _case(rows, "case1", (rows["snapshots"] == 40) & (rows["sources"] == 8), "snr_db", 3)
    case2 = _case(rows, "case2", (rows["snapshots"] == 40) & (rows["snr_db"] == 0), "sources", 3)
    case2 = case2[(case2["estimator"] != "nbic") | (case2["sources"] != NBIC_CEILING)]
    in_case3 = (rows["sources"] == 8) & (rows["snr_db"] == -3) & rows["snapshots"].isin([40, 80])
    case3 = _case(rows, "case3", in_case3, "snapshots", 1)
    if case1.empty and case2.empty and case3.empty:
        raise InputError("no result has the paper's scenes; run the configs case1, case2 and case3 first")
    findings = [
        *_findings(case1, "snr_db", statements.case1_findings),
        *_findings(case2, "sources", statements.case2_findings),
    ]
    cells = _cells(case3)
    verdict = ["## Verdict", *_verdict(findings, cells)]
    verdict += [f"There are no results for Case {n}." for n, case in enumerate((case1, case2, case3), 1) if case.empty]
    sections = []
    if not case1.empty:
        sections += ["## Case 1: the SNR at PCD 0.5", _by_setting(case1, "snr_db", _half_point_text)]
    if not case2.empty:
        reach = partial(statements.largest_at, pcd=0.95)
        sections += ["## Case 2: the largest r with PCD ≥ 0.95", _by_setting(case2, "sources", reach)]
        sections.append(
            f"{_TITLES['nbic']} is left out at r = {NBIC_CEILING}. That is the top of its range, which it answers "
            "whenever it fails, so it is right there by accident."
        )
    if findings:
        sections += _statement_section(findings)
    if not case3.empty:
        sections += _cell_section(cells)
    return Comparison(verdict, sections)


def _paper_rows(results: Mapping[Path, pd.DataFrame]) -> pd.DataFrame:
    """The rows whose scene and estimator are the paper's, whatever file they are in."""
    rows = pd.concat([frame.assign(file=path.stem) for path, frame in results.items()], ignore_index=True)
    rows = rows[
        (rows["sensors"] == published.SENSORS)
        & rows["noise"].isin(published.NOISES)
        & rows["estimator"].isin(published.ESTIMATORS)
        & rows["estimator_options"].map(lambda options: bool(re.fullmatch(r"(max_sources=60)?", options)))
    ]
    plain_scene = vars(Scene(published.SENSORS, 40, 0))
    for key in FURTHER_KEYS:
        usual = {noise: dict(Noise.of(noise).parameters).get(key, plain_scene.get(key)) for noise in published.NOISES}
        rows = rows[rows[key].isna() | (rows[key] == "") | (rows[key] == rows["noise"].map(usual))]
    return rows


def _case(rows: pd.DataFrame, name: str, belongs: pd.Series, swept: str, fewest_values: int) -> pd.DataFrame:
    """One case from one file, so that runs with different seeds or caps are not mixed."""
    candidates = {file: part for file, part in rows[belongs].groupby("file") if part[swept].nunique() >= fewest_values}
    if not candidates:
        return rows.iloc[:0]
    best = candidates[max(candidates, key=lambda file: (file == name, len(candidates[file])))]
    return best.drop_duplicates(["estimator", "balance", "noise", swept])


def _curves(case: pd.DataFrame, swept: str, balance: str, noise: str) -> Curves:
    part = case[(case["balance"] == balance) & (case["noise"] == noise)]
    return lambda name: part[part["estimator"] == name].set_index(swept)["pcd"].sort_index()


def _findings(
    case: pd.DataFrame, swept: str, find: Callable[[Curves, str], Iterator[Finding]]
) -> Iterator[tuple[str, str, Finding]]:
    for balance, noise in [] if case.empty else _SETTINGS:
        for finding in find(_curves(case, swept, balance, noise), noise):
            yield balance, noise, finding


def _half_point_text(curve: pd.Series) -> str:
    return statements.snr_text(statements.half_point(curve))


def _by_setting(case: pd.DataFrame, swept: str, measure: Callable[[pd.Series], str]) -> str:
    rows = []
    for balance, noise in _SETTINGS:
        curves = map(_curves(case, swept, balance, noise), _TITLES)
        rows.append([balance, noise, *(measure(curve) if len(curve) else "not run" for curve in curves)])
    return as_markdown(Table("", [["Sources", "Noise", *_TITLES.values()]], rows, 2))


def _cells(case3: pd.DataFrame) -> list[list[str]]:
    ours = {(row.estimator, row.balance, row.noise, row.snapshots): row for row in case3.itertuples()}
    rows = []
    for key, pcd in published.CASE3.items():
        measured = ["", "", "not run"]
        if row := ours.get(key):
            theirs = round(pcd * published.TRIALS)
            table = [[theirs, published.TRIALS - theirs], [int(row.correct), int(row.trials - row.correct)]]
            p = fisher_exact(table).pvalue
            explained = (
                "yes" if p >= SIGNIFICANCE else "borderline" if p >= SIGNIFICANCE / len(published.CASE3) else "no"
            )
            measured = [f"{row.pcd:.3f}", f"{row.pcd - pcd:+.3f}", explained]
        rows.append([_TITLES[key[0]], *map(str, key[1:]), f"{pcd:.3f}", *measured])
    return rows


def _verdict(findings: list[tuple[str, str, Finding]], cells: list[list[str]]) -> Iterator[str]:
    by_statement: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for balance, _, finding in findings:
        if finding.holds is not None:
            by_statement[finding.statement][balance].append(finding.holds)
    rows = []
    for statement, by_balance in by_statement.items():
        outcomes = [holds for group in by_balance.values() for holds in group]
        verdict = "holds" if all(outcomes) else "holds only in part" if any(outcomes) else "does not hold"
        tallies = [f"{sum(by_balance[balance])} of {len(by_balance[balance])}" for balance in published.BALANCES]
        rows.append([statement, verdict, *tallies])
    if rows:
        caption = "The paper's statements, and the number of noise models under which each holds here."
        yield as_markdown(Table(caption, [["Statement", "Verdict", "Balanced", "Disparate"]], rows, 2))
    counts = Counter((row[0], row[-1]) for row in cells)
    if any(answer != "not run" for _, answer in counts):
        answers = ("yes", "borderline", "no", "not run")
        rows = [[title, *(str(counts[title, answer]) for answer in answers)] for title in _TITLES.values()]
        caption = "Case 3: does sampling error explain the difference from the published cell?"
        yield as_markdown(Table(caption, [["Estimator", *answers]], rows, 1))
    yield "A reconstruction is not the authors' code, so a difference there says little about the original method."


def _statement_section(findings: list[tuple[str, str, Finding]]) -> list[str]:
    by_statement: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for _, noise, finding in findings:
        row = by_statement[finding.statement].setdefault(noise, [finding.statement, noise, finding.paper])
        row.append(f"{finding.measured}: {_VERDICTS[finding.holds]}")
    rows = [row for by_noise in by_statement.values() for row in by_noise.values()]
    return [
        "## The statements, setting by setting",
        "The paper does not say which balance its statements are about, so both are shown. A lead holds within "
        f'{statements.LEAD_TOLERANCE_DB:g} dB, "about 0.95" is {statements.ABOUT_095:g} or more, and failing is a '
        f"PCD of {statements.FAILING:g} or less.",
        as_markdown(Table("", [["Statement", "Noise", "Paper", "Balanced", "Disparate"]], rows, 5)),
    ]


def _cell_section(cells: list[list[str]]) -> list[str]:
    header = ["Estimator", "Sources", "Noise", "N", "Published", "Ours", "Difference", "Sampling error?"]
    return [
        "## Case 3: the published cells",
        f"Fisher's exact test on both runs' counts: yes for p ≥ {SIGNIFICANCE}, no for p < {SIGNIFICANCE}/"
        f"{len(cells)} (to allow for {len(cells)} comparisons), and borderline between.",
        as_markdown(Table("", [header], cells, 3)),
    ]
