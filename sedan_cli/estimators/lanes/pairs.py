"""The angles between all pairs of snapshots, eight pairs at a time."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.lanes.numbers import Real, Row, copysign, each, in_any, real_grid, sqrt, step, where
from sedan_cli.estimators.lanes.workspace import LANES

# arcsin(s) = s · p(s²) for s up to 1/2, to about 1e-12. Unlike the C library's arcsin, this works on vectors.
_QUOTIENT = Chebyshev.interpolate(lambda z: np.arcsin(np.sqrt(z)) / np.sqrt(z), 8, domain=[0, 0.25])
COEFFICIENTS = tuple(float(c) for c in _QUOTIENT.convert(kind=Polynomial).coef)
# What is kept of each snapshot in each row: its two parts, and the reciprocal of its norm from that row on.
PARTS = 3
# In a residual of more rows than this, most cosines are below 1/2, so it pays to look.
FEW_ROWS = 12


@compiled("float64[:, :, ::1](complex128[:, :, :], float64[:, :, ::1])", fastmath=False)
def angle_sums(stack: Array, workspace: Array) -> Array:
    """Sum over the pairs the angles less π/2, and their squares, for each trial and k.

    The residual after k components has the inner products of the rows of Y = UᴴX from k on. The ``workspace`` has
    three rows, and one for each eight snapshots, of `PARTS` entries for each row of Y.
    """
    trials, rows, n = stack.shape
    running, snapshots = workspace[:3], workspace[3:]
    blocks, totals = real_grid(snapshots), real_grid(running)
    for lane in range(LANES):
        running[2, 0, lane] = lane
    sums = np.zeros((2, trials, rows))
    for trial in range(trials):
        _load(stack[trial], snapshots)
        for k in range(rows):
            totals[0][k] = totals[1][k] = each(0.0)
        for block in range(len(snapshots)):
            numbers = totals[2][0] + float(block * LANES)
            for earlier in range(0, min(block * LANES + LANES, n) - 1, 2):
                two = snapshots[earlier // LANES, :, earlier % LANES :]
                _add_pairs(two, blocks[block], numbers - float(earlier), rows, totals[0], totals[1])
        for k in range(rows):
            for lane in range(LANES):
                sums[0, trial, k] += running[0, k, lane]
                sums[1, trial, k] += running[1, k, lane]
    return sums


@step
def _load(y: Array, snapshots: Array) -> None:
    """Load one trial's snapshots. The lanes past the last snapshot hold zeros, which are at right angles to all."""
    rows, n = y.shape
    snapshots[-1] = 0.0
    for k in range(rows):
        for j in range(n):
            block, lane = divmod(np.uint64(j), np.uint64(LANES))
            snapshots[block, PARTS * k, lane], snapshots[block, PARTS * k + 1, lane] = y[k, j].real, y[k, j].imag
    for number in range(len(snapshots)):
        parts, energy = real_grid(snapshots)[number], each(1e-300)
        for re in range(PARTS * (rows - 1), -1, -PARTS):
            energy += parts[re] * parts[re] + parts[re + 1] * parts[re + 1]
            parts[re + 2] = 1.0 / sqrt(energy)


@step
def _add_pairs(two: Array, others: Row, distances: Real, rows: int, totals: Row, squares: Row) -> None:
    """Add the pairs of two snapshots, whose work the processor can overlap, with eight later ones.

    It goes from the weakest row up, so that nothing is subtracted and no digits cancel.
    """
    first = second = each(0.0)
    for k in range(rows - 1, -1, -1):
        re, im, scale = np.uint64(PARTS * k), np.uint64(PARTS * k + 1), np.uint64(PARTS * k + 2)
        first = first + others[re] * two[re, 0] + others[im] * two[im, 0]
        second = second + others[re] * two[re, 1] + others[im] * two[im, 1]
        x = where(distances > 0.0, first * others[scale] * two[scale, 0], 0.0)
        y = where(distances > 1.0, second * others[scale] * two[scale, 1], 0.0)
        if rows - k > FEW_ROWS and not in_any(x * x + y * y > 0.25):
            x, y = x * _quotient(x * x), y * _quotient(y * y)
        else:
            x, y = _arcsin(x), _arcsin(y)
        totals[k] -= x + y
        squares[k] += x * x + y * y


@step
def _arcsin(x: Real) -> Real:
    """Compute arcsin x; above 1/2 as π/2 − 2 arcsin √((1 − x)/2)."""
    is_large = abs(x) > 0.5
    z = where(is_large, abs(0.5 - abs(x) * 0.5), x * x)
    root = sqrt(z)
    size = where(is_large, -(root + root), abs(x)) * _quotient(z) + where(is_large, math.pi / 2, each(0.0))
    return copysign(size, x)


@step
def _quotient(z: Real) -> Real:
    """Evaluate p(z) by Horner's rule."""
    value = each(COEFFICIENTS[-1])
    for coefficient in COEFFICIENTS[-2::-1]:
        value = value * z + coefficient
    return value
