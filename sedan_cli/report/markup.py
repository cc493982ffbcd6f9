"""Tables in Markdown and LaTeX, in which users' text stays text."""

import itertools
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from sedan_cli.report.latex import definitions_for, latex_text


@dataclass(frozen=True)
class Table:
    caption: str
    headers: Sequence[Sequence[str]]  # one or two rows
    rows: Sequence[Sequence[str]]
    text_columns: int
    bold: Collection[tuple[int, int]] = ()


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))


def markdown_page(paragraphs: Iterable[str]) -> str:
    return "\n\n".join(paragraph.rstrip() for paragraph in paragraphs) + "\n"


def _sparing_math(escape: Callable[[str], str]) -> Callable[[str], str]:
    def spare(text: str) -> str:
        parts = re.split(r"( ?\$[^$|]+\$ ?)", text)
        return "".join(part if index % 2 else escape(part) for index, part in enumerate(parts))

    return spare


def as_markdown(table: Table, math: bool = False) -> str:
    escape = _sparing_math(markdown_text) if math else markdown_text
    header = [escape(", ".join(filter(None, column))) for column in zip(*table.headers, strict=True)]
    rule = ["---" if index < table.text_columns else "--:" for index in range(len(header))]
    body = [
        [f"**{cell}**" if (row, column) in table.bold else escape(cell) for column, cell in enumerate(cells)]
        for row, cells in enumerate(table.rows)
    ]
    lines = [f"| {' | '.join(cells)} |\n" for cells in (header, rule, *body)]
    return (f"{escape(table.caption)}\n\n" if table.caption else "") + "".join(lines)


def as_latex(table: Table, math: bool = False) -> str:
    """A float that needs no package."""
    escape = _sparing_math(latex_text) if math else latex_text
    width = len(table.headers[-1])
    lines = [
        r"\begin{table*}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{escape(table.caption)}}}",
        rf"\begin{{tabular}}{{{'l' * table.text_columns}{'c' * (width - table.text_columns)}}}",
        r"\hline",
    ]
    for header in table.headers[:-1]:
        spans = [(len(list(run)), escape(text)) for text, run in itertools.groupby(header)]
        lines.append(" & ".join(rf"\multicolumn{{{span}}}{{c}}{{{text}}}" for span, text in spans) + r" \\")
    lines += [" & ".join(map(escape, table.headers[-1])) + r" \\", r"\hline"]
    for row, cells in enumerate(table.rows):
        if row and table.text_columns > 1 and cells[0]:
            lines.append(r"\hline")
        shown = [
            rf"\textbf{{{escape(cell)}}}" if (row, i) in table.bold else escape(cell) for i, cell in enumerate(cells)
        ]
        lines.append(" & ".join(shown) + r" \\")
    return "\n".join([*definitions_for("".join(lines)), *lines, r"\hline", r"\end{tabular}", r"\end{table*}", ""])
