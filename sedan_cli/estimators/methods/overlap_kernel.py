"""The compiled running sums behind ISSM."""

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.compiled import compiled


@compiled("float64[::1](complex128[:, :], complex128[:], complex128[:])")
def projector_distances(cross: Array, last_row: Array, first_row: Array) -> Array:
    """‖P₁ − P₂‖²_F = 2k − 2 tr(P₁P₂) for k = 1, 2, …, from C = AᴴB and the rows that A and B lack.

    AᴴA is I − aaᴴ, with aᴴ the last row, and likewise BᴴB. So with α = 1/(1 − ‖a‖²) and β = 1/(1 − ‖b‖²),
    tr(P₁P₂) = ‖C‖² + α‖aᴴC‖² + β‖Cb‖² + αβ|aᴴCb|², in which each term grows by one row and column with k.
    """
    size = len(cross)
    distances = np.empty(size)
    a_cross, cross_b = np.zeros((2, size), np.complex128)
    a_power = b_power = cross_power = 0.0
    for k in range(size):
        a, b = last_row[k], first_row[k].conjugate()
        a_power += (a * a.conjugate()).real
        b_power += (b * b.conjugate()).real
        for j in range(size):
            a_cross[j] += a * cross[k, j]
            cross_b[j] += cross[j, k] * b
        left = right = 0.0
        both = 0j
        for j in range(k + 1):
            cross_power += (cross[k, j] * cross[k, j].conjugate()).real
            if j < k:
                cross_power += (cross[j, k] * cross[j, k].conjugate()).real
            left += (a_cross[j] * a_cross[j].conjugate()).real
            right += (cross_b[j] * cross_b[j].conjugate()).real
            both += last_row[j] * cross_b[j]
        alpha, beta = 1 / max(1 - a_power, 1e-12), 1 / max(1 - b_power, 1e-12)
        overlap = cross_power + alpha * left + beta * right + alpha * beta * (both * both.conjugate()).real
        distances[k] = 2 * (k + 1 - overlap)
    return distances
