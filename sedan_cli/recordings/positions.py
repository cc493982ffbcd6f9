"""Sensor positions from a flag: a list of numbers, or a file of them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from sedan_cli.base.arrays import MAX_SENSORS, Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.numbers import Number
from sedan_cli.base.positions import as_points
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.options import ReadOptions

_COORDINATE = Number(-1e12, 1e12)


def read_positions(given: Any) -> Array:
    """From an array, a file with a row a sensor, or text."""
    if not isinstance(given, str | os.PathLike):
        return as_points(given)
    if not os.path.isfile(given):
        return _from_text(os.fspath(given))
    options = ReadOptions(sensors_in="columns", may_rise=True)
    with open_recording([Path(given)], options, lambda message: None) as table:
        return table.read(0, table.snapshots).T


def _from_text(typed: str) -> Array:
    """``0,0.5,1.5`` or ``0:0.5:3`` along a line, or ``0,0; 0.5,0; 0,0.5`` in a plane."""
    if re.search(r"[a-df-zA-DF-Z/]", typed):
        raise InputError(f"{typed[:60]!r} is neither a file nor a list of numbers such as 0,0.5,1.5")
    rows = [_numbers(row) for row in typed.strip("[] ;").split(";")]
    if len(set(map(len, rows))) > 1:
        raise InputError("give each sensor as x,y with semicolons between, or all as plain numbers along a line")
    return np.array(rows)


def _numbers(text: str) -> list[float]:
    ranges = [item for word in re.split(r"[,\s]+", text.strip()) for item in _COORDINATE.ranges(word)]
    if sum(item.length for item in ranges) > MAX_SENSORS:
        raise InputError(f"more positions than the limit of {MAX_SENSORS} sensors")
    return [_COORDINATE.checked(start + index * step) for start, step, length in ranges for index in range(length)]
