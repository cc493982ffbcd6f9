"""Memory for eight matrices at a time, with the lanes as its last axis."""

import math

import numpy as np

from sedan_cli.base.arrays import Array

LANES = 8
_BYTES = 8 * LANES


def aligned(*shape: int) -> Array:
    """Make an array of ``shape`` × `LANES` that begins at a multiple of a vector's size, as its loads require."""
    size = math.prod(shape) * LANES
    memory = np.empty(size + LANES)
    start = -memory.ctypes.data % _BYTES // 8
    return memory[start : start + size].reshape(*shape, LANES)
