"""Sensor positions from a flag: a list of numbers, or a file of them."""

import os
import re
from pathlib import Path

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.numbers import Number
from sedan_cli.recordings.formats import open_recording
from sedan_cli.recordings.readers.text import TEXT, open_text
from sedan_cli.recordings.recording import MAX_SENSORS, ReadOptions

_COORDINATE = Number(-1e12, 1e12)


def read_positions(typed: str) -> Array:
    """``0,0.5,1.5`` or ``0:0.5:3`` along a line; ``0,0; 0.5,0; 0,0.5`` in a plane; or a file with a row a sensor."""
    if (
        os.path.isfile(typed)
        and Path(typed).suffix.lower() in (*TEXT.suffixes, ".dat", "")
        and os.access(typed, os.R_OK)
    ):
        return open_text(Path(typed), False, may_rise=True).corner(MAX_SENSORS + 1)
    if os.path.isfile(typed):
        with open_recording([Path(typed)], ReadOptions(sensors_in="columns"), lambda message: None) as table:
            return table.read(0, table.snapshots).T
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
