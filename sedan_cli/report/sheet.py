"""A figure of an exact width: panels, a caption above them and a legend below, with the height that those need."""

import math
import string
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sedan_cli.base.errors import InputError
from sedan_cli.report.figure import drawing
from sedan_cli.report.options import PlotOptions
from sedan_cli.report.wrapping import wrapped

# Inches. A narrower figure has two or three panels one above the other, and four in two rows.
TWO_PANELS_WIDE, FOUR_PANELS_WIDE = 5.0, 3.0
# A panel below the first width has smaller type, and one below the second shares its neighbour's scale.
NARROW_PANEL, SMALL_PANEL = 3.55, 2.4
PANEL_HEIGHT, NARROW_PANEL_HEIGHT, STACKED_PANEL_HEIGHT, SMALL_PANEL_HEIGHT = 2.6, 2.35, 1.85, 1.55
POINTS, NARROW_POINTS = 9, 8
LETTER_WIDTH = 0.6 / 72  # for each point of type, with room to spare


@dataclass
class Sheet:
    figure: Figure
    panels: list[Axes]
    columns: int
    points: int
    legend: list[tuple[Artist, str]] = field(default_factory=list)

    @property
    def panel_width(self) -> float:
        return self.figure.get_figwidth() / self.columns

    def wrapped(self, text: str, inches: float) -> str:
        return wrapped(text, max(8, int(inches / (LETTER_WIDTH * self.points))))

    def name_panel(self, index: int, title: str, x: str, y: str) -> None:
        """All panels have the same axes, so only the outer ones name them."""
        axes, room = self.panels[index], max(self.panel_width - 0.6, 0.85 * self.panel_width)
        if 1 < len(self.panels) <= len(string.ascii_lowercase):
            title = f"({string.ascii_lowercase[index]}) {title}"
        axes.set_title(self.wrapped(title, room))
        if index + self.columns >= len(self.panels):
            axes.set_xlabel(self.wrapped(x, room))
        if index % self.columns == 0:
            rows = math.ceil(len(self.panels) / self.columns)
            axes.set_ylabel(self.wrapped(y, self.figure.get_figheight() / rows))
        elif self.panel_width < SMALL_PANEL:
            axes.tick_params(labelleft=False)


@contextmanager
def sheet(panels: int, caption: str, options: PlotOptions) -> Iterator[Sheet]:
    width = options.width or (7.2 if panels > 1 else 4.2)
    columns = min(
        panels, options.columns or (2 if width >= (TWO_PANELS_WIDE if panels < 4 else FOUR_PANELS_WIDE) else 1)
    )
    if width / columns < 1:
        raise InputError(f"--columns {columns} leaves each panel less than an inch; give fewer, or a larger --width")
    rows = math.ceil(panels / columns)
    height = rows * _panel_height(width / columns, rows)
    points = NARROW_POINTS if width / columns < NARROW_PANEL else POINTS
    with drawing(width, height, points=points, math=options.math) as figure:
        page = Sheet(figure, [figure.add_subplot(rows, columns, n + 1) for n in range(panels)], columns, points)
        yield page
        for axes in page.panels:
            _label_logarithmic_axes(axes)
        parts: list[Artist] = []
        if not options.no_title:
            lines = [caption] if width >= TWO_PANELS_WIDE else caption.split("; ")
            parts.append(figure.suptitle("\n".join(page.wrapped(line, width) for line in lines)))
        if page.legend:
            parts.append(_fitted_legend(page, width))
        figure.set_figheight(height + sum(part.get_window_extent().height / figure.dpi + 0.08 for part in parts))


def _panel_height(width: float, rows: int) -> float:
    if width >= NARROW_PANEL:
        return max(PANEL_HEIGHT, 0.55 * width)
    if width < SMALL_PANEL:
        return SMALL_PANEL_HEIGHT + 0.3 / rows  # the lowest row has the axis title too
    return NARROW_PANEL_HEIGHT if rows == 1 else STACKED_PANEL_HEIGHT


def _label_logarithmic_axes(axes: Axes) -> None:
    """The usual labels are mathematics, which may be switched off."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter(_power_of_ten)
            axis.set_minor_formatter("")
            if (limits := axis.get_view_interval())[1] < 30 * limits[0]:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _power_of_ten(value: float, position: float) -> str:
    mantissa, _, exponent = f"{value:g}".partition("e")
    if not exponent:
        return mantissa
    power = "10" + str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return power if mantissa == "1" else f"{mantissa}×{power}"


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
