import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sedan_cli.report.markup import Table, as_latex, latex_text

# Latin, Greek, Cyrillic, punctuation, scripts, arrows and mathematics, and a few others.
BLOCKS = [(0x20, 0x460), (0x1D2C, 0x1D6B), (0x1E00, 0x1F00), (0x2000, 0x2330), (0x4E2D, 0x4E30), (0x1D6FC, 0x1D71C)]


@pytest.mark.parametrize(
    "text, latex",
    [
        ("SNR ≈ 0", r"SNR $\approx$ 0"),
        ("ℓ₁ → ∞", r"$\ell$$_1$ $\rightarrow$ $\infty$"),
        ("ϕ φ Δ Α", r"$\phi$ $\phi$ $\Delta$ $\mathrm{A}$"),
        ("10⁻³ Xᴴ", "10$^-$$^3$ X$^H$"),
        ("θ̂ 𝛼", r"$\hat{\theta}$ $\alpha$"),
        ("Muñoz 5°", "Muñoz 5°"),
        ("中", r"\sedancharacter{中}{4E2D}"),
    ],
)
def test_symbols_become_commands(text, latex):
    assert latex_text(text) == latex


@given(st.text())
def test_any_text_leaves_its_braces_and_dollars_paired(text):
    latex = latex_text(text).replace(r"\{", "").replace(r"\}", "").replace(r"\$", "")
    assert latex.count("{") == latex.count("}")
    assert latex.count("$") % 2 == 0


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_every_character_compiles():
    characters = "".join(chr(code) for block in BLOCKS for code in range(*block))
    rows = [[characters[start : start + 40]] for start in range(0, len(characters), 40)]
    table = as_latex(Table("ϕ ≈ ∞, ą, 中", [["é"]], rows, 1, {(3, 0)}), "é_1")
    Path("paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{table}\end{{document}}", "utf-8")
    finished = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], capture_output=True)
    assert finished.returncode == 0, finished.stdout[-600:]
