"""Noise whose powers or covariance the user gives. Like every model, it is scaled to a mean power of 1."""

from functools import lru_cache

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.scenes.streams import Streams

Matrix = tuple[tuple[complex, ...], ...]
# Entries that were typed with a few digits are Hermitian and non-negative to about this.
ROUNDING = 1e-4


def with_powers(streams: Streams, sensors: int, snapshots: int, powers: tuple[float, ...]) -> Array:
    return streams.white(sensors, snapshots) * np.sqrt(np.array(powers) / np.mean(powers))[:, None]


def with_covariance(streams: Streams, sensors: int, snapshots: int, covariance: Matrix) -> Array:
    return _root(covariance) @ streams.white(sensors, snapshots)


def are_powers(powers: tuple[float, ...]) -> bool:
    return min(powers) >= 0 and max(powers) > 0


def is_covariance(rows: Matrix) -> bool:
    if any(len(row) != len(rows) for row in rows) or not np.isfinite(matrix := np.array(rows)).all():
        return False
    tolerance = ROUNDING * np.abs(matrix).max()
    return bool(np.abs(matrix - matrix.conj().T).max() < tolerance and np.linalg.eigvalsh(matrix)[0] > -tolerance)


@lru_cache(maxsize=2)
def _root(covariance: Matrix) -> Array:
    """The Hermitian root, which unlike eigenvectors is the same on every machine, and exists for a singular matrix."""
    values, vectors = np.linalg.eigh(np.array(covariance, complex))
    return vectors * np.sqrt(np.maximum(values, 0) / values.mean()) @ vectors.conj().T
