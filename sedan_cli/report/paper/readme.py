"""The page that shows a results folder: the comparison, then each figure and table that has been drawn."""

from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from sedan_cli.report.choosing import Choice
from sedan_cli.report.layout import plan
from sedan_cli.report.markup import markdown_page, markdown_text
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.paper import published
from sedan_cli.report.paper.comparison import Comparison
from sedan_cli.report.render import FIGURES_FOLDER

# For each of the paper's cases, its name for the first page of noise models and for the DCN page.
_PAPER_NAMES = {"case1": ("Fig. 1", "Fig. 3"), "case2": ("Fig. 2", "Fig. 4"), "case3": ("Table I", "Table II")}


def results_page(folder: Path, results: Mapping[Path, pd.DataFrame], comparison: Comparison) -> str:
    sections = [
        "# Results",
        "Written by `sedan compare --readme` from the CSVs in this folder. The published values are those of "
        "Muthukrishnan, Shanmugam and Kalyani, arXiv 2409.06563. Each figure is also there as a PDF, and each table "
        "as LaTeX.",
        *comparison.verdict,
    ]
    for path, frame in results.items():
        sections.append(f"## {markdown_text(path.name)}")
        for exhibit in plan(path.stem, Choice().rows(frame), PlotOptions()):
            names = _PAPER_NAMES.get(path.stem)
            title = ""
            if names:
                first_page, dcn_page = names
                title = f"**{dcn_page if exhibit.stem.endswith('_dcn') else first_page}.** "
            table = folder / FIGURES_FOLDER / f"{exhibit.stem}.md"
            if exhibit.kind != "table":
                sections += _image(folder, exhibit.stem, title + markdown_text(exhibit.caption))
            elif table.exists():
                sections.append(title + table.read_text(encoding="utf-8"))
    angles = [
        section
        for number, noise in enumerate(published.NOISES, 5)
        for section in _image(folder, f"angles_{noise}", f"**Fig. {number}.** Angles under `{noise}`")
    ]
    if angles:
        sections += ["## Angles between noise snapshots", *angles]
    return markdown_page([*sections, *comparison.details])


def _image(folder: Path, stem: str, caption: str) -> list[str]:
    link = f"{FIGURES_FOLDER}/{stem}.png"
    return [f"{caption}.", f"![{markdown_text(stem)}]({quote(link)})"] if (folder / link).exists() else []
