"""A run beside the paper, as Markdown."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sedan_cli.base.errors import InputError
from sedan_cli.report.markup import Table, as_markdown, markdown_text
from sedan_cli.report.paper import published, statements
from sedan_cli.report.paper.cases import PLAIN_NBIC_CEILING, find_cases, has_fitted_nbic, titles_of
from sedan_cli.report.paper.cells import calibration, cell_section, cell_summary, measured_cells
from sedan_cli.report.paper.statements import Curves, Finding

_SETTINGS = list(itertools.product(published.BALANCES, published.NOISES))
_HOLDS, _HOLDS_IN_PART, _FAILS = "holds", "holds only in part", "does not hold"
_VERDICTS = {True: _HOLDS, False: _FAILS, None: "undecided"}


class Comparison(NamedTuple):
    summary: list[str]  # a line for each point
    verdict: list[str]
    details: list[str]


def compare(results: Mapping[Path, pd.DataFrame]) -> Comparison:
    case1, case2, case3, weaker_gmn = find_cases(results)
    if case1.empty and case2.empty and case3.empty:
        raise InputError("no result has the paper's scenes; run the configs case1, case2 and case3 first")
    findings = [
        *_findings(case1, "snr_db", statements.case1_findings),
        *_findings(case2, "sources", statements.case2_findings),
    ]
    caveats = [
        "A reconstruction is our stand-in for a method whose code we could not obtain, so a difference there says "
        "little about the original.",
        *(f"There are no results for Case {n}." for n, case in enumerate((case1, case2, case3), 1) if case.empty),
    ]
    rows = _verdict_rows(findings)
    summary = list(_statement_summary(rows))
    verdict = ["## Verdict", *_confirmation(rows)]
    sections = []
    if not case1.empty:
        sections += ["## Case 1: the SNR at PCD 0.5", _by_setting(case1, "snr_db", _half_point_text)]
    if not case2.empty:
        reach = partial(statements.largest_at, pcd=0.95)
        sections += ["## Case 2: the largest r with PCD ≥ 0.95", _by_setting(case2, "sources", reach)]
    if not case2.empty and not has_fitted_nbic(case2):
        sections.append(
            f"{titles_of(case2)['nbic']} is left out at r = {PLAIN_NBIC_CEILING}. That is the top of its range, which "
            "it answers whenever it fails, so it is right there by accident."
        )
    if findings:
        sections += _statement_section(findings)
    if not case3.empty:
        cells = measured_cells(case3)
        summary.append(cell_summary(case3, cells))
        verdict += calibration(case3, cells, weaker_gmn)
        sections += cell_section(case3, cells)
    return Comparison([*summary, *caveats], [*verdict, *caveats], sections)


def _curves(case: pd.DataFrame, swept: str, balance: str, noise: str) -> Curves:
    part = case[(case["balance"] == balance) & (case["noise"] == noise)]
    return lambda name: part[part["estimator"] == name].set_index(swept)["pcd"].sort_index()


def _findings(
    case: pd.DataFrame, swept: str, find: Callable[[Curves, str, Mapping[str, str]], Iterator[Finding]]
) -> Iterator[tuple[str, str, Finding]]:
    for balance, noise in [] if case.empty else _SETTINGS:
        for finding in find(_curves(case, swept, balance, noise), noise, titles_of(case)):
            yield balance, noise, finding


def _half_point_text(curve: pd.Series) -> str:
    return statements.snr_text(statements.half_point(curve))


def _by_setting(case: pd.DataFrame, swept: str, measure: Callable[[pd.Series], str]) -> str:
    rows, titles = [], titles_of(case)
    for balance, noise in _SETTINGS:
        curves = map(_curves(case, swept, balance, noise), titles)
        rows.append([balance, noise, *(measure(curve) if len(curve) else "not run" for curve in curves)])
    return as_markdown(Table("", [["Sources", "Noise", *titles.values()]], rows, 2))


def _verdict_rows(findings: list[tuple[str, str, Finding]]) -> list[list[str]]:
    """Each statement, its verdict, and a tally for each balance."""
    by_statement: dict[str, dict[str, list[bool]]] = defaultdict(lambda: defaultdict(list))
    for balance, _, finding in findings:
        if finding.holds is not None:
            by_statement[finding.statement][balance].append(finding.holds)
    rows = []
    for statement, by_balance in by_statement.items():
        outcomes = [holds for group in by_balance.values() for holds in group]
        verdict = _HOLDS if all(outcomes) else _HOLDS_IN_PART if any(outcomes) else _FAILS
        tallies = [f"{sum(by_balance[balance])} of {len(by_balance[balance])}" for balance in published.BALANCES]
        rows.append([statement, verdict, *tallies])
    return rows


def _statement_summary(rows: list[list[str]]) -> Iterator[str]:
    if rows:
        verdicts = Counter(verdict for _, verdict, *_ in rows)
        yield (
            f"**Cases 1 and 2.** The paper's statements: {verdicts[_HOLDS]} confirmed in every setting, "
            f"{verdicts[_HOLDS_IN_PART]} in some, and {verdicts[_FAILS]} in none."
        )
    for title, wanted in (("Confirmed", _HOLDS), ("Not confirmed", _FAILS)):
        if quoted := [f'"{markdown_text(statement)}"' for statement, verdict, *_ in rows if verdict == wanted]:
            yield f"**{title}:** {'; '.join(quoted)}."


def _confirmation(rows: list[list[str]]) -> Iterator[str]:
    if rows:
        yield "### Confirmation: the statements on Cases 1 and 2"
        yield "These played no part in how we interpreted the paper, so they are the independent check."
        caption = "The paper's statements, and the number of noise models under which each holds here."
        yield as_markdown(Table(caption, [["Statement", "Verdict", "Balanced", "Disparate"]], rows, 2))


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
