"""A figure of an exact width: panels, a caption above them and a legend below, with the height that those need."""

import math
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sedan_cli.report.figure import drawing
from sedan_cli.report.options import PlotOptions

# Inches. A narrower figure has its panels one above the other, and smaller type.
TWO_PANELS_WIDE = 5.0
PANEL_HEIGHT, NARROW_PANEL_HEIGHT = 2.5, 2.35
POINTS, NARROW_POINTS = 9, 8
LETTER_WIDTH = 0.6 / 72  # for each point of type, with room to spare


@dataclass
class Sheet:
    figure: Figure
    panels: list[Axes]
    columns: int
    points: int
    legend: list[tuple[Artist, str]] = field(default_factory=list)

    def wrapped(self, text: str, inches: float) -> str:
        """Lines are never broken inside $…$."""
        held = re.sub(r"\$[^$]*\$", lambda found: found[0].replace(" ", "\0"), text)
        letters = max(8, int(inches / (LETTER_WIDTH * self.points)))
        lines = textwrap.fill(held, letters, break_on_hyphens=False, break_long_words="$" not in text)
        return lines.replace("\0", " ")

    def name_panel(self, index: int, title: str, x: str, y: str) -> None:
        room = self.figure.get_figwidth() / self.columns - 0.6
        self.panels[index].set(title=self.wrapped(title, room), xlabel=self.wrapped(x, room))
        if index % self.columns == 0:
            self.panels[index].set_ylabel(y)


@contextmanager
def sheet(panels: int, caption: str, options: PlotOptions) -> Iterator[Sheet]:
    width = options.width or (7.2 if panels > 1 else 4.2)
    columns = min(panels, 2) if width >= TWO_PANELS_WIDE else 1
    rows, is_narrow = math.ceil(panels / columns), width / columns < 3.55
    height = rows * (NARROW_PANEL_HEIGHT if is_narrow else max(PANEL_HEIGHT, 0.55 * width / columns))
    points = NARROW_POINTS if is_narrow else POINTS
    with drawing(width, height, points=points, math=options.math) as figure:
        page = Sheet(figure, [figure.add_subplot(rows, columns, n + 1) for n in range(panels)], columns, points)
        yield page
        for axis in (axis for axes in page.panels for axis in (axes.xaxis, axes.yaxis) if "log" in axis.get_scale()):
            # The usual labels of a logarithmic axis are mathematics, which may be switched off.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
            if axis.get_scale() == "log" and (limits := axis.get_view_interval())[1] < 30 * limits[0]:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        parts: list[Artist] = []
        if not options.no_title:
            lines = [caption] if columns > 1 else caption.split("; ")
            parts.append(figure.suptitle("\n".join(page.wrapped(line, width) for line in lines)))
        if page.legend:
            parts.append(_fitted_legend(page, width))
        figure.set_figheight(height + sum(part.get_window_extent().height / figure.dpi + 0.08 for part in parts))


def _fitted_legend(page: Sheet, width: float) -> Artist:
    handles, titles = [handle for handle, _ in page.legend], [page.wrapped(t, width - 0.6) for _, t in page.legend]
    for rows in range(1, len(handles) + 1):
        columns = math.ceil(len(handles) / rows)
        legend = page.figure.legend(
            handles, titles, loc="outside lower center", ncols=columns, handlelength=2.8, columnspacing=1.2
        )
        if columns == 1 or legend.get_window_extent().width <= (width - 0.1) * page.figure.dpi:
            break
        legend.remove()
    return legend
