"""Where a recording's sensors are: read what the user says of the array, and apply it to the channels in use."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sedan_cli.base.arrays import MAX_SENSORS, Array, is_counter
from sedan_cli.base.errors import InputError, Warn, error_context
from sedan_cli.base.numbers import Number
from sedan_cli.base.positions import Layout, as_points, as_table
from sedan_cli.base.table import UNNAMED, Expected, named_among, words_of
from sedan_cli.base.text import listed
from sedan_cli.estimators.directions.fitting import Field, best_fit
from sedan_cli.estimators.methods.paths.rule import incoherent_sources
from sedan_cli.estimators.spectra.channels import channel_list
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.recordings.formats import open_variables
from sedan_cli.recordings.options import CountOptions
from sedan_cli.recordings.readers.reader import Variable

_COORDINATE = Number(-1e12, 1e12)
_POSITIONS = Expected(
    {
        "x": ("x", "east", "easting"),
        "y": ("y", "north", "northing"),
        "z": ("z", "up", "height"),
        "angle": ("angle", "azimuth", "az", "theta", "phi", "latitude", "lat"),
        "positions": ("positions", "position", "pos", "locations", "coordinates", "xy", "xyz"),
    },
    may_rise=True,
)
_LENGTH_UNITS = {"m", "cm", "mm", "metres", "meters", "km", "ft", "feet", "inch", "inches"}
# One layout is told from another if it leaves so much less of the sources' power unexplained.
CLEARLY_BETTER = 0.1
MAX_COMPARED_WAVES = 4


@dataclass(frozen=True, eq=False)
class Geometry:
    """What the flags say of the array, in wavelengths."""

    positions: Array | None  # as they were given, since the number of sensors may settle their orientation
    spacing: float | None  # of a uniform line; None if nothing was said of one
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, options: CountOptions) -> "Geometry":
        unit = options.wavelength or 1
        if options.positions is None:
            return cls(None, (options.spacing or unit / 2) / unit if options.line_array else None)
        warnings: list[str] = []
        with error_context("--positions"):
            positions = read_positions(options.positions, options.wavelength is None, warnings.append)
        return cls(positions / unit, None, tuple(f"in --positions, {warning}" for warning in warnings))

    @property
    def is_given(self) -> bool:
        return self.positions is not None or self.spacing is not None

    def layouts(self, in_file: int, channels: Sequence[int] | None) -> list[Layout]:
        """Place the sensors: so many ``in_file``, or the ``channels`` that were chosen of them, counted from 0.

        The geometry describes the file's channels. If it could as well describe the chosen ones in their new order,
        that layout comes second.
        """
        indices = np.arange(in_file) if channels is None else np.array(channels)
        chosen = len(indices)
        if self.positions is not None:
            with error_context("--positions"):
                points = as_points(self.positions, (in_file, chosen))
                if channels is None or len(points) == chosen < in_file or len(points) <= indices.max():
                    return [Layout.of(points, chosen)]
            as_listed = Layout(points) if len(points) == chosen else None
        elif self.spacing is not None:
            points, as_listed = Layout.line(in_file, self.spacing).points, Layout.line(chosen, self.spacing)
        else:
            return [Layout.line(chosen)]
        is_reordered = bool((np.diff(indices) < 0).any())
        return [Layout(points[indices]), *([as_listed] if as_listed and is_reordered else [])]

    def notes(self, indices: Array) -> tuple[str, ...]:
        """Say how a spacing was applied to channels with gaps between them."""
        if self.spacing is None or (np.abs(np.diff(indices)) == 1).all() or (np.diff(indices) < 0).any():
            return self.warnings
        return (
            f"the line's spacing is that of the file's channels, so channels {channel_list(indices)} have gaps between "
            f"them; if they are neighbours, give --positions 0:{self.spacing:g}:{self.spacing * (len(indices) - 1):g}",
        )


def better_fitting(layouts: list[Layout], data: Decomposition) -> int | None:
    """Tell which of two layouts the sources fit clearly better as plane waves, if any."""
    if data.is_real or not data.rank:
        return None
    waves = int(np.clip(incoherent_sources(data)[0].argmax(), 1, min(data.n_sensors - 1, MAX_COMPARED_WAVES)))
    first, second = (best_fit(Field.of(replace(data, positions=layout), 0), waves).misfit for layout in layouts)
    leading = data.eigenvalues[0, :waves].sum() / data.eigenvalues[0].sum()
    return int(second < first) if abs(first - second) > CLEARLY_BETTER * leading else None


def read_positions(given: Any, in_wavelengths: bool, warn: Warn) -> Array:
    """Read positions from an array, a file or text."""
    if not isinstance(given, str | os.PathLike):
        return _checked(given)
    if not os.path.isfile(given):
        return _checked(_from_text(os.fspath(given)))
    with error_context(given), open_variables(Path(given), warn, _POSITIONS) as variables:
        chosen = _among(variables)
        if in_wavelengths and (odd := [part.name for part in chosen.values() if words_of(part.name) & _LENGTH_UNITS]):
            raise InputError(f"'{odd[0]}' names a unit of length; give the wavelength in that unit with --wavelength")
        return _checked(_joined(chosen, warn))


def _checked(positions: Any) -> Array:
    as_points(positions)
    return as_table(positions)


def _among(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Find the positions among a file's variables or a table's columns: a vector for each axis, or one array."""
    arrays = {name: variable for name, variable in variables.items() if variable.size > 1}
    names = list(arrays)
    named = {key: arrays[names[place]] for key, place in named_among(names, _POSITIONS.names).items()}
    axes = {axis: named[axis] for axis in "xyz" if axis in named and len(named[axis].sides) == 1}
    if len(axes) > 1 and len({axis.size for axis in axes.values()}) == 1:
        return axes
    if "angle" in named and UNNAMED in arrays:
        raise InputError("it holds angles; give each sensor's x and y")
    if "positions" in named and (UNNAMED not in arrays or len(arrays) == 1):
        return {"positions": named["positions"]}
    likely = [variable for variable in arrays.values() if len(variable.sides) == 1 or variable.sides[0] <= 3]
    if len(likely) != 1:
        raise InputError(f"call the positions 'positions', or 'x' and 'y'; it has {listed(names) or 'none'}")
    return axes if likely[0] in axes.values() else {"positions": likely[0]}


def _joined(parts: Mapping[str, Variable], warn: Warn) -> Array:
    """Make one array of what `_among` found, and say where that took a guess."""
    (key, first), *others = parts.items()
    if others:
        columns = [parts[axis].values().ravel() if axis in parts else np.zeros(first.size) for axis in "xyz"]
        return as_points(np.column_stack(columns), is_by_rows=True)
    values = first.values().squeeze()
    if key in ("y", "z"):
        warn(f"the positions have only '{first.name}', which is taken as x, so 0° is the line's broadside")
    elif first.name == UNNAMED and values.ndim == 2 and _may_number_the_sensors(values):
        raise InputError(
            "its first column may be x, or only number the sensors; name the columns in a header, as in sensor,x or x,y"
        )
    return values


def _may_number_the_sensors(table: Array) -> bool:
    return len(table) > 3 and is_counter(table[:, 0]) and bool(np.diff(table[:, 1]).any())


def _from_text(typed: str) -> Array:
    """Read ``0,0.5,1.5`` or ``0:0.5:3`` along a line, or ``0,0; 0.5,0`` or ``[[0,0], [0.5,0]]`` in a plane."""
    if re.search(r"[a-df-zA-DF-Z/]", typed):
        raise InputError(f"{typed[:60]!r} is neither a file nor a list of numbers such as 0,0.5,1.5")
    rows = [_numbers(row) for row in re.split(r";|\]\s*,?\s*\[", typed.strip("[] ;"))]
    if len(set(map(len, rows))) > 1:
        raise InputError("give each sensor as x,y with semicolons between, or all as plain numbers along a line")
    return np.array(rows)


def _numbers(text: str) -> list[float]:
    ranges = [item for word in re.split(r"[,\s]+", text.strip()) for item in _COORDINATE.ranges(word)]
    if sum(item.length for item in ranges) > MAX_SENSORS:
        raise InputError(f"more positions than the limit of {MAX_SENSORS} sensors")
    return [_COORDINATE.checked(start + index * step) for start, step, length in ranges for index in range(length)]
