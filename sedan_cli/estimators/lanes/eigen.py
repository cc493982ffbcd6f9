"""The eigendecomposition of Hermitian matrices as in Golub and Van Loan's Matrix Computations, one in each lane.

Householder reflections make the matrix real and tridiagonal, the implicit QL method makes that diagonal, and the
reflections take its eigenvectors back. A lane with nothing to do at some step gets the identity.
"""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.lanes.numbers import (
    Complex,
    Grid,
    Real,
    Row,
    complex_grid,
    complex_of,
    conj,
    copysign,
    each,
    imag,
    in_any,
    real,
    real_grid,
    sqrt,
    squared,
    step,
    where,
)
from sedan_cli.estimators.lanes.workspace import LANES

ROUNDING = 2.0**-53
# Squared norms of a matrix between which nothing overflows, and only what is negligible underflows.
SMALLEST_POWER, LARGEST_POWER = 1e-160, 1e160
NO_POWER = 1e-290
# About two are usual.
SWEEPS_PER_EIGENVALUE = 10


@compiled(
    "void(complex128[:, :, ::1], float64[:, ::1], complex128[:, :, ::1], float64[:, :, :, ::1], float64[:, :, ::1])",
    fastmath=False,
)
def decompose(matrices: Array, values: Array, vectors: Array, complexes: Array, reals: Array) -> None:
    """Fill in the eigenvalues, largest first, and a column for each unless ``vectors`` is empty.

    Only the lower triangle is read. A matrix that is badly scaled, or does not converge, gets NaN.
    ``complexes`` and ``reals`` are workspace: n + 3 and n + 5 rows of n entries.
    """
    n = matrices.shape[1]
    a, z = complex_grid(complexes), real_grid(reals)
    tau, w = a[n], a[n + 1]
    d, e, ranks, cosines, sines = z[n], z[n + 1], z[n + 2], z[n + 3], z[n + 4]
    for first in range(0, len(matrices), LANES):
        lanes = min(LANES, len(matrices) - first)
        load_triangle(matrices, first, complexes)
        power = _power(a, n)
        tolerance = sqrt(power / float(n)) * (ROUNDING / 2)
        _tridiagonalise(a, n, d, e, tau, w)
        unsettled = _diagonalise(d, e, n, tolerance, z, n if len(vectors) else 0, cosines, sines)
        _rank(d, n, ranks)
        is_sound = (power > SMALLEST_POWER) & (power < LARGEST_POWER) & (unsettled == 0.0)
        for i in range(n):
            d[i] = where(is_sound, d[i], np.nan)
            for lane in range(lanes):
                values[first + lane, int(reals[n + 2, i, lane])] = reals[n, i, lane]
        for i in range(0, n if len(vectors) else 0, 2):
            _transform_back(a, tau, z, n, i, a[n + 1], a[n + 2])
            _store_vector(complexes[n + 1], reals[n + 2, i], vectors[first : first + lanes])
            if i + 1 < n:
                _store_vector(complexes[n + 2], reals[n + 2, i + 1], vectors[first : first + lanes])


@step
def _store_vector(vector: Array, ranks: Array, vectors: Array) -> None:
    for lane in range(len(vectors)):
        column = np.uint64(ranks[lane])
        for j in range(len(vector)):
            vectors[lane, j, column] = complex(vector[j, 0, lane], vector[j, 1, lane])


@step
def load_triangle(matrices: Array, first: int, complexes: Array) -> None:
    """Load eight matrices into the lanes.

    Row i gets column i, from the diagonal down. Lanes past the stack's end repeat its last matrix.
    """
    for j in range(matrices.shape[1]):
        for i in range(j + 1):
            for lane in range(LANES):
                entry = matrices[min(first + lane, len(matrices) - 1), j, i]
                complexes[i, j, 0, lane], complexes[i, j, 1, lane] = entry.real, entry.imag


@step
def _power(a: Grid, n: int) -> Real:
    """Return the squared Frobenius norm of the triangle."""
    power = each(0.0)
    for i in range(n):
        for j in range(i, n):
            power += squared(a[i][j])
    return power


@step
def _tridiagonalise(a: Grid, n: int, d: Row, e: Row, tau: Row, w: Row) -> None:
    """Reduce A to the real tridiagonal QᴴAQ.

    It has the diagonal d, with e beside it. Q = H₀H₁…, where Hₖ = I − τₖvvᴴ and v is left in row k.
    """
    for k in range(n - 1):
        d[k] = real(a[k][k])
        e[k], tau[k] = _householder(a[k], k + 1, n)
        _reflect_both_sides(a, a[k], tau[k], w, k + 1, n)
    d[n - 1], e[n - 1] = real(a[n - 1][n - 1]), each(0.0)


@step
def _householder(x: Row, start: int, n: int) -> tuple[Real, Complex]:
    """Find the real β and the τ for which Hᴴx = (β, 0, …). Then x holds v, whose first entry is 1."""
    power = each(0.0)
    for j in range(start, n):
        power += squared(x[j])
    has_length = power > NO_POWER
    beta = -copysign(sqrt(power), real(x[start]))
    pivot = complex_of(real(x[start]) - beta, imag(x[start]))
    inverse = conj(pivot) * where(has_length, 1.0 / squared(pivot), 0.0)
    for j in range(start + 1, n):
        x[j] = x[j] * inverse
    x[start] = complex_of(each(1.0), 0.0)
    return beta, pivot * where(has_length, -1.0 / beta, 0.0)


@step
def _reflect_both_sides(a: Grid, v: Row, tau: Complex, w: Row, start: int, n: int) -> None:
    """Replace A by HᴴAH = A − vwᴴ − wvᴴ, where w = p − ½τ(pᴴv)v and p = τAv."""
    zero = complex_of(each(0.0), 0.0)
    for i in range(start, n):
        w[i] = zero
    overlap = zero
    for i in range(start, n):
        column, v_i = a[i], v[i]
        product = w[i] + v_i * real(column[i])
        for j in range(i + 1, n):
            entry = column[j]
            product += conj(entry) * v[j]
            w[j] += entry * v_i
        w[i] = tau * product
        overlap += conj(w[i]) * v_i
    correction = tau * overlap * 0.5
    for i in range(start, n):
        w[i] -= correction * v[i]
    for i in range(start, n):
        column, v_i, w_i = a[i], conj(v[i]), conj(w[i])
        for j in range(i, n):
            column[j] -= v[j] * w_i + w[j] * v_i


@step
def _diagonalise(d: Row, e: Row, n: int, tolerance: Real, z: Grid, rows: int, cosines: Row, sines: Row) -> Real:
    """Leave the eigenvalues in d, and the eigenvectors in the columns of z. A lane that fails returns above 0."""
    for row in range(rows):
        for i in range(n):
            z[row][i] = each(1.0 if i == row else 0.0)
    low, top, bottom = 0, each(0.0), each(0.0)
    for sweep in range(SWEEPS_PER_EIGENVALUE * n):
        while low < n - 1 and not in_any(abs(e[low]) > tolerance):
            low += 1
        top, bottom, shifted = _first_block(d, e, low, n, tolerance)
        if low == n - 1:
            break
        _sweep(d, e, low, n, top, bottom, shifted, cosines, sines)
        _rotate_columns(z, rows, low, n, sweep, cosines, sines)
    return bottom - top


@step
def _first_block(d: Row, e: Row, low: int, n: int, tolerance: Real) -> tuple[Real, Real, Real]:
    """Find the top and bottom of each lane's first unreduced block, and its last diagonal entry less the shift."""
    top = bottom = end = each(float(n - 1))
    d_top = d_next = e_top = each(1.0)
    d_bottom = d_end = d[n - 1]
    for i in range(n - 2, low - 1, -1):
        is_coupled = abs(e[i]) > tolerance
        end, d_end = where(is_coupled, end, float(i)), where(is_coupled, d_end, d[i])
        top, bottom = where(is_coupled, float(i), top), where(is_coupled, end, bottom)
        d_top, d_next = where(is_coupled, d[i], d_top), where(is_coupled, d[i + 1], d_next)
        e_top, d_bottom = where(is_coupled, e[i], e_top), where(is_coupled, d_end, d_bottom)
    # Wilkinson's shift: the eigenvalue of the top 2 × 2 that is nearer to its first entry.
    g = (d_next - d_top) / (e_top * 2.0)
    return top, bottom, d_bottom - d_top + e_top / (g + copysign(sqrt(g * g + 1.0), g))


@step
def _sweep(d: Row, e: Row, low: int, n: int, top: Real, bottom: Real, shifted: Real, cosines: Row, sines: Row) -> None:
    """Take one implicit QL step: Givens rotations chase a bulge from the block's bottom to its top."""
    c, s, g = each(1.0), each(1.0), shifted
    for i in range(n - 2, low - 1, -1):
        is_inside = (top <= float(i)) & (bottom > float(i))
        bulge, b = s * e[i], c * e[i]
        power = bulge * bulge + g * g
        r = sqrt(power)
        turns = is_inside & (power > NO_POWER)
        c, s = where(turns, g / r, 1.0), where(turns, bulge / r, 0.0)
        t = (d[i] - d[i + 1]) * s + c * b * 2.0
        d[i], d[i + 1] = d[i] - s * t, d[i + 1] + s * t
        e[i + 1] = where(is_inside, where(bottom > float(i + 1), r, 0.0), e[i + 1])
        g = where(is_inside, c * t - b, shifted)
        e[i] = where(is_inside, g, e[i])
        cosines[i], sines[i] = c, s
        s = where(is_inside, s, 1.0)


@step
def _rotate_columns(z: Grid, rows: int, low: int, n: int, sweep: int, cosines: Row, sines: Row) -> None:
    """Apply a sweep's rotations, two rows at a time. Each sweep fills only one more column right of the diagonal."""
    for row in range(0, rows, 2):
        x, y = z[row], z[min(row + 1, rows - 1)]
        last = min(row + sweep + 2, n - 1)
        if last > low:
            x_right, y_right = x[last], y[last]
            for i in range(last - 1, low - 1, -1):
                c, s, x_left, y_left = cosines[i], sines[i], x[i], y[i]
                x[i + 1], y[i + 1] = s * x_left + c * x_right, s * y_left + c * y_right
                x_right, y_right = c * x_left - s * x_right, c * y_left - s * y_right
            x[low], y[low] = x_right, y_right


@step
def _rank(d: Row, n: int, ranks: Row) -> None:
    """Find each eigenvalue's place, from the largest."""
    for i in range(n):
        rank = each(0.0)
        for j in range(n):
            rank += where(d[i] <= d[j] if j < i else d[i] < d[j], 1.0, 0.0)
        ranks[i] = rank


@step
def _transform_back(a: Grid, tau: Row, z: Grid, n: int, column: int, x: Row, y: Row) -> None:
    """Put Q times this column of z into x, and times the next into y. Two at a time halve the reading of Q."""
    for j in range(n):
        x[j], y[j] = complex_of(z[j][column], 0.0), complex_of(z[j][min(column + 1, n - 1)], 0.0)
    for k in range(n - 2, -1, -1):
        v = a[k]
        of_x = of_y = complex_of(each(0.0), 0.0)
        for j in range(k + 1, n):
            of_x += conj(v[j]) * x[j]
            of_y += conj(v[j]) * y[j]
        of_x, of_y = tau[k] * of_x, tau[k] * of_y
        for j in range(k + 1, n):
            v_j = v[j]
            x[j] -= v_j * of_x
            y[j] -= v_j * of_y
