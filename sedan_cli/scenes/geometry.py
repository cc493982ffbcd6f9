"""Sensor positions, in wavelengths, and their response to plane waves."""

import math

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.scenes.keys import Words

GEOMETRIES = Words(
    ("line", "circular", "rectangular"), {"ula": "line", "linear": "line", "uca": "circular", "ura": "rectangular"}
)


def layout(geometry: str, sensors: int, spacing: float, rows: int | None = None) -> Array:
    """Sensors × (x, y). ``spacing`` is the distance between neighbours; a line runs along x."""
    index = np.arange(sensors)
    if geometry == "circular":
        bearing = 2 * np.pi * index / sensors
        return spacing / (2 * math.sin(math.pi / sensors)) * np.column_stack([np.cos(bearing), np.sin(bearing)])
    columns = sensors if geometry == "line" else sensors // (rows or squarest_rows(sensors))
    return spacing * np.column_stack([index % columns, index // columns])


def squarest_rows(sensors: int) -> int:
    return max(rows for rows in range(1, math.isqrt(sensors) + 1) if sensors % rows == 0)


def steering(positions: Array, angles_deg: Array) -> Array:
    """Sensors × sources, for sources in the array's plane. Angles run from the y axis towards x."""
    angles = np.radians(angles_deg)
    return np.exp(2j * np.pi * (positions @ np.array([np.sin(angles), np.cos(angles)])))
