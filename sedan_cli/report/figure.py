"""Make figures in the project's look, and save them."""

import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.backend_bases import FigureCanvasBase, RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from sedan_cli.base.errors import InputError
from sedan_cli.base.files import replacing

_SETTINGS: dict[Any, Any] = {
    "text.usetex": False,
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e3e3e3",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.hashsalt": "sedan",
    "savefig.bbox": None,
    "savefig.dpi": 200,
}

# Without a date, the same result gives the same bytes.
_UNDATED: dict[str, dict[str, Any]] = {"pdf": {"metadata": {"CreationDate": None}}, "svg": {"metadata": {"Date": None}}}


# Matplotlib's settings belong to the whole process. Threads that took turns badly would leave ours in place.
_SETTINGS_LOCK = threading.RLock()


@contextmanager
def _our_settings(points: int, further: dict[Any, Any] | None = None) -> Iterator[None]:
    settings: dict[Any, Any] = _SETTINGS | {"font.size": points} | (further or {})
    with _SETTINGS_LOCK, mpl.rc_context(settings):
        yield


class StyledFigure(Figure):
    """Keeps its look when a user edits and saves it later, without any change to Matplotlib's own settings."""

    points = 9

    def draw(self, renderer: RendererBase) -> None:
        with _our_settings(self.points):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with _our_settings(self.points):
            super().savefig(*arguments, **keywords)


@contextmanager
def drawing(width: float, height: float, points: int = 9, math: bool = False) -> Iterator[Figure]:
    """A figure of exactly that size in inches. Without ``math`` a $ is a dollar sign."""
    with _SETTINGS_LOCK:
        figure = _new_figure(figsize=(width, height), layout="constrained")
    figure.points = points
    with _our_settings(points, {"text.parse_math": math}):
        try:
            yield figure
            if math:
                figure.draw_without_rendering()
        except ValueError as error:
            if math and "Parse" in str(error):
                raise InputError(f"--math cannot set a label: {' '.join(str(error).split())}") from error
            raise
        for text in figure.findobj(Text):
            if "$" not in text.get_text():
                text.set_parse_math(True)  # for what a user may put there


def save_figure(figure: Figure, paths: Iterable[Path]) -> None:
    for path in paths:
        kind = path.suffix.lower()[1:]
        with replacing(path) as scratch:
            figure.savefig(scratch, format=kind, **_UNDATED.get(kind, {}))


def require_image_name(path: Path) -> None:
    if path.suffix.lower()[1:] not in FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}:
        raise InputError(f"{path}: name the plot .png, .pdf or .svg")


def png_and_pdf(folder: Path, stem: str) -> list[Path]:
    return [folder / f"{stem}.png", folder / f"{stem}.pdf"]


def _new_figure(**settings: Any) -> StyledFigure:
    """A notebook shows the figures that pyplot knows of. Elsewhere pyplot would only keep them from being freed."""
    if "ipykernel" not in sys.modules or not sys.modules["IPython"].get_ipython():
        return StyledFigure(**settings)
    from matplotlib import pyplot

    figure = pyplot.figure(FigureClass=StyledFigure, **settings)
    assert isinstance(figure, StyledFigure)
    return figure
