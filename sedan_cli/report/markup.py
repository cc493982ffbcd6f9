"""Tables in Markdown and LaTeX, in which users' text stays text."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

_RESERVED = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    # After a row's \\, these would be read as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "…": r"\dots{}",
}
# Each character, and then its command in mathematics.
_SYMBOLS = r"""
    −- ∓\mp ∗\ast ⋅\cdot ∙\bullet ∘\circ ⊗\otimes ⊕\oplus ⊙\odot ∕/ ⁄/ ∶: ′{}' ″{}'\!' †\dagger ⋆\star ★\star
    ≥\geq ≤\leq ⩾\geq ⩽\leq ≠\neq ≈\approx ≃\simeq ≅\cong ∼\sim ≡\equiv ∝\propto ≪\ll ≫\gg ≺\prec ≻\succ ≐\doteq
    ∈\in ∉\notin ⊂\subset ⊆\subseteq ⊃\supset ⊇\supseteq ∪\cup ∩\cap ∖\setminus ∅\emptyset ∀\forall ∃\exists
    ∞\infty ∂\partial ∇\nabla √\surd ∑\sum ∏\prod ∫\int ∠\angle ⊥\perp ⊤\top ∥\parallel ‖\| ∣\mid ∆\Delta ℓ\ell ℏ\hbar
    ℜ\Re ℑ\Im →\rightarrow ←\leftarrow ↔\leftrightarrow ↑\uparrow ↓\downarrow ⇒\Rightarrow ⇐\Leftarrow ↦\mapsto
    ⇔\Leftrightarrow ⟨\langle ⟩\rangle ⌊\lfloor ⌋\rfloor ⌈\lceil ⌉\rceil ⋯\cdots ∧\wedge ∨\vee
    ϕ\phi ϵ\epsilon ϑ\vartheta ϱ\varrho ϖ\varpi ς\varsigma οo
"""
_MATH = {entry[0]: entry[1:] for entry in _SYMBOLS.split()}
for _letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].replace("LAMDA", "LAMBDA")
    _MATH[_letter] = f"\\{_name.lower() if _letter.islower() else _name.title()}"
_MATH |= {greek: rf"\mathrm{{{latin}}}" for greek, latin in zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0305": "bar", "\u0307": "dot", "\u20d7": "vec"}
# LaTeX reads the first as they are, and has the second in its T1 fonts alone.
_PLAIN = re.compile("[ -~¡-ª¬®-±´-¸º¼-ÏÑ-Ýß-ïñ-ýÿ-ăĆ-ďĒ-ėĚ-ģĨ-ĭİ-ķĹ-ľŁ-ňŌ-ťŨ-űŴ-žȘ-ț–—‘’“”•‰€™]")
_IN_T1 = re.compile("[«»‹›‚„ÐðÞþĐđĄąĘęĮįŲųŊŋǪǫ˛]")
_OTHER = r"\sedancharacter"
# The character itself where the engine or the document can set it, and else its code.
_DEFINITION = (
    rf"\providecommand{{{_OTHER}}}[2]{{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else{[U+#2]}\fi\fi}"
)


def latex_text(text: str) -> str:
    characters = re.findall(f".[{''.join(_ACCENTS)}]?", unicodedata.normalize("NFC", " ".join(text.split())))
    return re.sub("-(?=-)", "-{}", "".join(map(_escaped, characters)))


def _definitions_for(latex: str) -> list[str]:
    return [_DEFINITION] if _OTHER in latex else []


def _escaped(character: str) -> str:
    """Escape one character, perhaps with an accent after it."""
    if character in _RESERVED:
        return _RESERVED[character]
    if _PLAIN.fullmatch(character):
        return character
    if _IN_T1.fullmatch(character):
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    if math := _in_math(character):
        return f"${math}$"
    if len(character) > 1:
        return "".join(map(_escaped, character))
    if unicodedata.category(character) in ("Cc", "Cf"):  # not printed
        return ""
    if (plainer := unicodedata.normalize("NFKC", character)) != character:
        return latex_text(plainer)
    return rf"{_OTHER}{{{character}}}{{{ord(character):04X}}}"


def _in_math(character: str) -> str | None:
    if character in _MATH:
        return _MATH[character]
    if len(character) > 1:
        base = _in_math(character[0])
        return base and rf"\{_ACCENTS[character[1]]}{{{base}}}"
    kind, _, code = unicodedata.decomposition(character).partition(" ")
    if kind in ("<sub>", "<super>") and " " not in code:
        inner = _in_math(chr(int(code, 16)))
        return inner and f"{'_' if kind == '<sub>' else '^'}{inner if len(inner) == 1 else f'{{{inner}}}'}"
    return character if re.fullmatch(r"[A-Za-z0-9+=()]", character) else None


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
    """Write a float that needs no package."""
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
    return "\n".join([*_definitions_for("".join(lines)), *lines, r"\hline", r"\end{tabular}", r"\end{table*}", ""])
