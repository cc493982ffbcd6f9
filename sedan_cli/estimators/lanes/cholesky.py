"""The quadratic forms yᴴA⁻¹y of positive definite matrices, one matrix in each lane."""

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.lanes.eigen import load_triangle
from sedan_cli.estimators.lanes.numbers import (
    Grid,
    Row,
    complex_grid,
    complex_of,
    conj,
    each,
    real,
    sqrt,
    squared,
    step,
)
from sedan_cli.estimators.lanes.workspace import LANES

# Columns that are substituted together, which share each read of the factor.
COLUMNS = 4


@compiled("void(complex128[:, :, ::1], complex128[:, :, :], float64[:, ::1], float64[:, :, :, ::1])", fastmath=False)
def inverse_forms(matrices: Array, columns: Array, forms: Array, complexes: Array) -> None:
    """Fill in ‖L⁻¹y‖² for each of a trial's columns y, where LLᴴ = A. NaN where A is not positive definite.

    ``complexes`` is workspace: n + `COLUMNS` + 1 rows of at least n and `COLUMNS` entries.
    """
    trials, n, length = columns.shape
    a = complex_grid(complexes)
    for first in range(0, trials, LANES):
        load_triangle(matrices, first, complexes)
        _factorise(a, n)
        for start in range(0, length, COLUMNS):
            _load_columns(columns, first, start, complexes)
            _substitute(a, n, a[n + COLUMNS])
            for which in range(min(COLUMNS, length - start)):
                for lane in range(min(LANES, trials - first)):
                    forms[first + lane, start + which] = complexes[n + COLUMNS, which, 0, lane]


@step
def _load_columns(columns: Array, first: int, start: int, complexes: Array) -> None:
    """Load columns into the rows after the matrix. Past the last trial or column, that one is repeated."""
    trials, n, length = columns.shape
    for lane in range(LANES):
        own = columns[min(first + lane, trials - 1)]
        for j in range(n):
            for which in range(COLUMNS):
                entry = own[j, min(start + which, length - 1)]
                complexes[n + which, j, 0, lane], complexes[n + which, j, 1, lane] = entry.real, entry.imag


@step
def _factorise(a: Grid, n: int) -> None:
    """Leave L in the lower triangle, with the reciprocals of its diagonal. The upper one holds A's columns as rows."""
    for i in range(n):
        row = a[i]
        pivot = real(row[i])
        for j in range(i):
            entry, earlier = a[j][i], a[j]
            for k in range(j):
                entry -= row[k] * conj(earlier[k])
            row[j] = entry * real(earlier[j])
            pivot -= squared(row[j])
        row[i] = complex_of(1.0 / sqrt(pivot), 0.0)


@step
def _substitute(a: Grid, n: int, powers: Row) -> None:
    """Solve Lx = y in place for the four rows after L, and give each solution's squared norm."""
    w, x, y, z = a[n], a[n + 1], a[n + 2], a[n + 3]
    for i in range(n):
        row = a[i]
        w_i, x_i, y_i, z_i = w[i], x[i], y[i], z[i]
        for k in range(i):
            w_i, x_i, y_i, z_i = w_i - row[k] * w[k], x_i - row[k] * x[k], y_i - row[k] * y[k], z_i - row[k] * z[k]
        scale = real(row[i])
        w[i], x[i], y[i], z[i] = w_i * scale, x_i * scale, y_i * scale, z_i * scale
    for which in range(COLUMNS):
        power = each(0.0)
        for i in range(n):
            power += squared(a[n + which][i])
        powers[which] = complex_of(power, 0.0)
