"""Estimators for uniform line arrays, whose signal subspace is unchanged by a shift of one sensor."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.method import Method, Option
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.linalg import adjoint, eigenvalues_of
from sedan_cli.estimators.verdict import Verdict, lowest

_LINE = "a uniform line array; at least one source"


def issm(data: Decomposition, max_sources: int, normalise: bool) -> Verdict:
    """Match the invariant signal subspaces, for k from 1 to min(K − 1, M − 2).

        minimise ‖P₁ − P₂‖²_F

    P₁ projects onto A, which is U_k without its last row, and P₂ onto B, which is U_k without its first. Source: Wax
    and Adler (2022).
    """
    largest = min(data.rank - 1, data.n_sensors - 2)
    u = np.ascontiguousarray(data.eigenvectors, np.complex128)
    scores = _projector_distances(adjoint(u)[..., :-1] @ u[:, 1:], u, largest)
    return lowest(scores / np.arange(1, largest + 1) if normalise else scores, 1, max_sources)


ISSM = Method(
    "issm",
    issm,
    "ISSM",
    _LINE,
    "Wax and Adler 2022, from the abstract and a third party's code; near most published cells",
    {"normalise": Option(bool, False, "divide the metric by k")},
    reads_vectors=True,
    needs="covariance",
    min_size=3,
    answers_zero=False,
    most=lambda size: min(size.k - 1, size.sensors - 2),
    geometry="line",
)


def ester(data: Decomposition, max_sources: int) -> Verdict:
    """Minimise the error of ESPRIT's invariance equation, for k from 1 to K/2.

        minimise ‖B − AA⁺B‖₂

    A is U_k without its last row, and B is U_k without its first. Source: the usual form of ESTER; no paper was
    consulted.
    """
    largest = min(data.rank // 2, data.n_sensors - 2)
    u = data.eigenvectors[..., :largest]
    # The first k columns of one QR factor span the first k columns of A, for every k.
    shifted = adjoint(np.linalg.qr(u[:, :-1], mode="complete").Q) @ u[:, 1:]
    outside = (shifted[:, k:, :k] for k in range(1, largest + 1))
    errors = np.column_stack([eigenvalues_of(adjoint(part) @ part)[:, 0] for part in outside])
    return lowest(np.sqrt(np.maximum(errors, 0)), 1, max_sources)


ESTER = Method(
    "ester",
    ester,
    "ESTER",
    _LINE,
    "the usual formula",
    reads_vectors=True,
    needs="covariance",
    min_size=3,
    answers_zero=False,
    most=lambda size: min(size.k // 2, size.sensors - 2),
    geometry="line",
)


@compiled("float64[:, ::1](complex128[:, :, ::1], complex128[:, :, ::1], int64)")
def _projector_distances(crosses: Array, vectors: Array, size: int) -> Array:
    """Compute ‖P₁ − P₂‖²_F = 2k − 2 tr(P₁P₂) for k = 1, 2, …, from C = AᴴB and the rows that A and B lack.

    AᴴA is I − aaᴴ, with aᴴ the last row, and likewise BᴴB. So with α = 1/(1 − ‖a‖²) and β = 1/(1 − ‖b‖²),
    tr(P₁P₂) = ‖C‖² + α‖aᴴC‖² + β‖Cb‖² + αβ|aᴴCb|², in which each term grows by one row and column with k.
    """
    distances = np.empty((len(crosses), size))
    a_cross, cross_b = np.empty(size, np.complex128), np.empty(size, np.complex128)
    for trial in range(len(crosses)):
        cross, last_row, first_row = crosses[trial], vectors[trial, -1], vectors[trial, 0]
        a_power = b_power = cross_power = 0.0
        for k in range(size):
            a, b = last_row[k], first_row[k].conjugate()
            a_power += a.real**2 + a.imag**2
            b_power += b.real**2 + b.imag**2
            cross_power += cross[k, k].real ** 2 + cross[k, k].imag ** 2
            new_left, new_right = a * cross[k, k], cross[k, k] * b
            left, right, both = 0.0, 0.0, 0j
            for j in range(k):
                in_row, in_column = cross[k, j], cross[j, k]
                cross_power += in_row.real**2 + in_row.imag**2 + in_column.real**2 + in_column.imag**2
                new_left += last_row[j] * in_column
                new_right += in_row * first_row[j].conjugate()
                a_cross[j] += a * in_row
                cross_b[j] += in_column * b
            a_cross[k], cross_b[k] = new_left, new_right
            for j in range(k + 1):
                left += a_cross[j].real ** 2 + a_cross[j].imag ** 2
                right += cross_b[j].real ** 2 + cross_b[j].imag ** 2
                both += last_row[j] * cross_b[j]
            alpha, beta = 1 / max(1 - a_power, 1e-12), 1 / max(1 - b_power, 1e-12)
            overlap = cross_power + alpha * left + beta * right + alpha * beta * (both.real**2 + both.imag**2)
            distances[trial, k] = 2 * (k + 1 - overlap)
    return distances
