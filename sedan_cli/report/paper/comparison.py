"""A run beside the paper's table cells and statements, as Markdown."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from scipy.stats import fisher_exact

from sedan_cli.base.errors import InputError
from sedan_cli.report.crossing import Interval
from sedan_cli.report.markup import Table, as_markdown, markdown_text
from sedan_cli.report.paper import published
from sedan_cli.report.paper.cases import PLAIN_NBIC_CEILING, find_cases, has_fitted_nbic, titles_of
from sedan_cli.report.thresholds import curve_crossing, threshold_text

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


def _measured_cells(case: pd.DataFrame) -> Cells:
    cells = {}
    for row in case.to_dict("records"):
        key = (row["estimator"], row["balance"], row["noise"], int(row["snapshots"]))
        theirs = round(published.CASE3[key] * published.TRIALS)
        table = [[theirs, published.TRIALS - theirs], [int(row["correct"]), int(row["trials"] - row["correct"])]]
        p = fisher_exact(table).pvalue
        explained = _ANSWERS[sum(p < level for level in (SIGNIFICANCE, SIGNIFICANCE / len(published.CASE3)))]
        cells[key] = Cell(row["pcd"], row["pcd"] - published.CASE3[key], explained)
    return cells


def _of_estimator(cells: Cells, name: str) -> list[Cell]:
    return [cell for key, cell in cells.items() if key[0] == name]


def _near_tally(cells: Collection[Cell]) -> str:
    return f"{sum(cell.is_near for cell in cells)} of {len(cells)}"


def _cell_summary(case3: pd.DataFrame, cells: Cells) -> str:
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
    weaker = {key: cell for key, cell in _measured_cells(weaker_gmn).items() if key in cells}
    if weaker and titles_of(weaker_gmn) == titles:
        before, after = sum(cells[key].is_near for key in weaker), sum(cell.is_near for cell in weaker.values())
        yield (
            f"With `gmn` 1 dB weaker than the paper's definition of SNR makes it, {after} of its {len(weaker)} cells "
            f"would match in place of {before}, a change of {after - before:+}. We keep the definition."
        )


def _cell_section(case3: pd.DataFrame, cells: Cells) -> list[str]:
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


# Our reading of the paper's "about" and "totally fail".
LEAD_TOLERANCE_DB = 1.0
ABOUT_095 = 0.90
FAILING = 0.05

# A sweep that ends below this SNR cannot show that an estimator never reaches a level.
HIGH_SNR_DB = 10

# An estimator's rows in one noise and balance, indexed by the swept key.
Curves = Callable[[str], pd.DataFrame]


@dataclass(frozen=True)
class Finding:
    statement: str
    paper: str
    measured: str
    holds: bool | None  # None where the run does not decide it


def half_point(curve: pd.DataFrame) -> Interval:
    """Find the SNR at which the PCD rises through 0.5. It is inf if it never does, and NaN if the sweep cannot tell."""
    found = curve_crossing(curve.reset_index(drop=True), "snr_db", 0.5, usually_rises=True)
    if len(curve) and curve["pcd"].max() < 0.5 and curve["snr_db"].max() >= HIGH_SNR_DB:
        return found.threshold._replace(value=math.inf)
    return found.threshold if found.is_rising else found.threshold._replace(value=math.nan)


def _largest_at(curve: pd.DataFrame, pcd: float) -> str:
    good = curve[curve["pcd"] >= pcd]
    return f"{good.index.max():g}" if len(good) else "none"


def _snr_text(snr: Interval) -> str:
    if math.isfinite(snr.value):
        return f"{threshold_text(snr, 1)} dB"
    return "not measured" if math.isnan(snr.value) else "never"


def _case1_findings(curves: Curves, noise: str, titles: Mapping[str, str]) -> Iterator[Finding]:
    snr = {name: half_point(curves(name)) for name in published.ESTIMATORS}
    for name, leads in published.LEAD_DB.items():
        lead = snr[name].minus(snr["sedan"])
        measured = "it never reaches 0.5" if lead.value == math.inf else _snr_text(lead)
        holds = None if math.isnan(lead.value) else abs(lead.value - leads[noise]) <= LEAD_TOLERANCE_DB
        yield Finding(f"Case 1: SEDAN's stated lead over {titles[name]}", f"{leads[noise]} dB", measured, holds)
    adlls = snr["adlls"]
    holds = None if math.isnan(adlls.value) else math.isinf(adlls.value)
    yield Finding(f"Case 1: {titles['adlls']} fails to reach PCD 0.5", "never", _snr_text(adlls), holds)
    # ADLLS is unmatched, so the claim is also judged without it.
    for rivals in (("adlls", "issm", "nbic"), ("issm", "nbic")):
        among = "" if "adlls" in rivals else f", against {titles['issm']} and {titles['nbic']} alone"
        statement, entrants = f"Case 1: SEDAN is the first to reach PCD 0.5{among}", ("sedan", *rivals)
        first = min(entrants, key=lambda name: snr[name].value)
        if any(math.isnan(snr[name].value) for name in entrants):
            yield Finding(statement, "SEDAN", "not measured", None)
        else:
            yield Finding(statement, "SEDAN", titles[first], first == "sedan")


def _case2_findings(curves: Curves, noise: str, titles: Mapping[str, str]) -> Iterator[Finding]:
    reach = published.SEDAN_REACH[noise]
    pcd = curves("sedan")["pcd"].get(reach)
    measured, holds = ("not measured", None) if pcd is None else (f"{pcd:.3f}", bool(pcd >= ABOUT_095))
    yield Finding("Case 2: SEDAN keeps a PCD of about 0.95 with many sources", f"0.95 at r = {reach}", measured, holds)
    for name, limit in published.FAILS_ABOVE.items():
        curve = curves(name)["pcd"]
        beyond = curve[curve.index > limit]
        statement = f"Case 2: {titles[name]} fails above {limit} sources"
        if beyond.empty:
            yield Finding(statement, f"r > {limit}", "not measured", None)
            continue
        working = curve[curve > FAILING]
        if working.empty:
            measured = "every r"
        else:
            last = working.index.max()
            measured = f"works at r = {last:g}" if last == curve.index.max() else f"r > {last:g}"
        yield Finding(statement, f"r > {limit}", measured, bool(beyond.max() <= FAILING))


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
        *_findings(case1, "snr_db", _case1_findings),
        *_findings(case2, "sources", _case2_findings),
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
        heading = "## Case 1: the SNR at PCD 0.5, with 95% intervals"
        sections += [heading, _by_setting(case1, "snr_db", _half_point_text)]
    if not case2.empty:
        reach = partial(_largest_at, pcd=0.95)
        sections += ["## Case 2: the largest r with PCD ≥ 0.95", _by_setting(case2, "sources", reach)]
    if not case2.empty and not has_fitted_nbic(case2):
        sections.append(
            f"{titles_of(case2)['nbic']} is left out at r = {PLAIN_NBIC_CEILING}. That is the top of its range, which "
            "it answers whenever it fails, so it is right there by accident."
        )
    if findings:
        sections += _statement_section(findings)
    if not case3.empty:
        cells = _measured_cells(case3)
        summary.append(_cell_summary(case3, cells))
        verdict += calibration(case3, cells, weaker_gmn)
        sections += _cell_section(case3, cells)
    return Comparison([*summary, *caveats], [*verdict, *caveats], sections)


def _curves(case: pd.DataFrame, swept: str, balance: str, noise: str) -> Curves:
    part = case[(case["balance"] == balance) & (case["noise"] == noise)]
    return lambda name: part[part["estimator"] == name].set_index(swept, drop=False).sort_index()


def _findings(
    case: pd.DataFrame, swept: str, find: Callable[[Curves, str, Mapping[str, str]], Iterator[Finding]]
) -> Iterator[tuple[str, str, Finding]]:
    for balance, noise in [] if case.empty else _SETTINGS:
        for finding in find(_curves(case, swept, balance, noise), noise, titles_of(case)):
            yield balance, noise, finding


def _half_point_text(curve: pd.DataFrame) -> str:
    return _snr_text(half_point(curve))


def _by_setting(case: pd.DataFrame, swept: str, measure: Callable[[pd.DataFrame], str]) -> str:
    rows, titles = [], titles_of(case)
    for balance, noise in _SETTINGS:
        curves = map(_curves(case, swept, balance, noise), titles)
        rows.append([balance, noise, *(measure(curve) if len(curve) else "not run" for curve in curves)])
    return as_markdown(Table("", [["Sources", "Noise", *titles.values()]], rows, 2))


def _verdict_rows(findings: list[tuple[str, str, Finding]]) -> list[list[str]]:
    """Return each statement, its verdict, and a tally for each balance."""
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
        f'{LEAD_TOLERANCE_DB:g} dB, "about 0.95" is {ABOUT_095:g} or more, and failing is a '
        f"PCD of {FAILING:g} or less.",
        as_markdown(Table("", [["Statement", "Noise", "Paper", "Balanced", "Disparate"]], rows, 5)),
    ]
