"""The paper's statements on Cases 1 and 2, each beside what a run measures."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from sedan_cli.report.paper import published

# Our reading of the paper's "about" and "totally fail".
LEAD_TOLERANCE_DB = 1.0
ABOUT_095 = 0.90
FAILING = 0.05

# An estimator's PCD by the swept key, in one noise and balance.
Curves = Callable[[str], pd.Series]


@dataclass(frozen=True)
class Finding:
    statement: str
    paper: str
    measured: str
    holds: bool | None  # None where the run does not decide it


def half_point(curve: pd.Series) -> float:
    """The SNR at which the PCD first reaches 0.5: inf if it never does, NaN if the sweep cannot tell."""
    reached = curve.to_numpy() >= 0.5
    if not reached.any():
        return math.inf if len(curve) and curve.index[-1] >= 10 else math.nan
    above = int(reached.argmax())
    if above == 0:
        return math.nan
    (x0, x1), (y0, y1) = curve.index[above - 1 : above + 1], curve.iloc[above - 1 : above + 1]
    return float(x0 + (0.5 - y0) * (x1 - x0) / (y1 - y0))


def largest_at(curve: pd.Series, pcd: float) -> str:
    good = curve[curve >= pcd]
    return f"{good.index.max():g}" if len(good) else "none"


def snr_text(snr: float) -> str:
    return "not measured" if math.isnan(snr) else "never" if math.isinf(snr) else f"{snr:.1f} dB"


def case1_findings(curves: Curves, noise: str, titles: Mapping[str, str]) -> Iterator[Finding]:
    snr = {name: half_point(curves(name)) for name in published.ESTIMATORS}
    for name, leads in published.LEAD_DB.items():
        lead = snr[name] - snr["sedan"]
        measured = "it never reaches 0.5" if lead == math.inf else snr_text(lead)
        holds = None if math.isnan(lead) else abs(lead - leads[noise]) <= LEAD_TOLERANCE_DB
        yield Finding(f"Case 1: SEDAN's stated lead over {titles[name]}", f"{leads[noise]} dB", measured, holds)
    adlls = snr["adlls"]
    holds = None if math.isnan(adlls) else math.isinf(adlls)
    yield Finding(f"Case 1: {titles['adlls']} fails to reach PCD 0.5", "never", snr_text(adlls), holds)
    # ADLLS is unmatched, so the claim is also judged without it.
    for rivals in (("adlls", "issm", "nbic"), ("issm", "nbic")):
        among = "" if "adlls" in rivals else f", against {titles['issm']} and {titles['nbic']} alone"
        statement, entrants = f"Case 1: SEDAN is the first to reach PCD 0.5{among}", ("sedan", *rivals)
        first = min(entrants, key=snr.__getitem__)
        if any(math.isnan(snr[name]) for name in entrants):
            yield Finding(statement, "SEDAN", "not measured", None)
        else:
            yield Finding(statement, "SEDAN", titles[first], first == "sedan")


def case2_findings(curves: Curves, noise: str, titles: Mapping[str, str]) -> Iterator[Finding]:
    reach = published.SEDAN_REACH[noise]
    pcd = curves("sedan").get(reach)
    measured, holds = ("not measured", None) if pcd is None else (f"{pcd:.3f}", bool(pcd >= ABOUT_095))
    yield Finding("Case 2: SEDAN keeps a PCD of about 0.95 with many sources", f"0.95 at r = {reach}", measured, holds)
    for name, limit in published.FAILS_ABOVE.items():
        curve = curves(name)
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
