"""Sensor positions, in wavelengths, and their response to plane waves."""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.scenes.keys import Words

GEOMETRIES = Words(
    ("line", "circular", "rectangular", "nested", "coprime"),
    {"ula": "line", "linear": "line", "uca": "circular", "ura": "rectangular"},
)
SMALLEST_COPRIME = 6


def layout(geometry: str, sensors: int, spacing: float, rows: int | None = None) -> Array:
    """Place the sensors, as sensors × (x, y).

    ``spacing`` is the distance between the closest two; a line runs along x.
    """
    index = np.arange(sensors)
    if geometry == "circular":
        bearing = 2 * np.pi * index / sensors
        return spacing / (2 * math.sin(math.pi / sensors)) * np.column_stack([np.cos(bearing), np.sin(bearing)])
    if geometry in ("nested", "coprime"):
        grid = _nested(sensors) if geometry == "nested" else _coprime(sensors)
        return spacing * np.column_stack([grid, np.zeros(sensors)])
    columns = sensors if geometry == "line" else sensors // (rows or squarest_rows(sensors))
    return spacing * np.column_stack([index % columns, index // columns])


def _nested(sensors: int) -> Array:
    """Lay out Pal and Vaidyanathan's two levels: half side by side, and the rest that far apart, plus one."""
    inner = sensors // 2
    return np.append(np.arange(inner), (inner + 1) * np.arange(1, sensors - inner + 1) - 1)


def _coprime(sensors: int) -> Array:
    """Lay out Q sensors P apart and 2P sensors Q apart, which share the first. The pair is that with the most lags."""
    pairs = [(p, q) for p in range(2, (sensors + 1) // 2) if math.gcd(p, q := sensors + 1 - 2 * p) == 1]
    p, q = max(pairs, key=lambda pair: pair[0] * (pair[1] + 1))
    return np.union1d(p * np.arange(q), q * np.arange(2 * p))


def squarest_rows(sensors: int) -> int:
    return max(rows for rows in range(1, math.isqrt(sensors) + 1) if sensors % rows == 0)


def steering(positions: Array, angles_deg: Array) -> Array:
    """Return the steering vectors of sources in the array's plane, as sensors × sources or a stack of them.

    Angles run from the y axis towards x.
    """
    angles = np.radians(angles_deg)
    return np.exp(2j * np.pi * (positions @ np.stack([np.sin(angles), np.cos(angles)], axis=-2)))


def coupling_matrix(positions: Array, strength: float, phase_deg: float) -> Array:
    """Return the mutual coupling.

    Sensors l times as far apart as the closest two couple by c/l, turned by a further −π/8 for each step.
    """
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    steps = np.maximum(distances / distances[distances > 0].min(initial=np.inf), 1)
    matrix = strength / steps * np.exp(1j * (math.radians(phase_deg) - (steps - 1) * np.pi / 8))
    np.fill_diagonal(matrix, 1)
    return matrix
