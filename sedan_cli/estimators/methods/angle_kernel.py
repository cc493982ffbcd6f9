"""The compiled loop behind SEDAN: moments of the pairwise angles of every residual."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sedan_cli.arrays import Array
from sedan_cli.compiled import compiled

# arccos(x) = √(1 − x) · p(x) on [0, 1] to about 1e-12. Unlike the C library's arccos, this vectorises.
_SMOOTH_PART = Chebyshev.interpolate(lambda x: np.arccos(x) / np.sqrt(1 - x), 13, domain=[0, 1])
COEFFICIENTS = tuple(float(c) for c in _SMOOTH_PART.convert(kind=Polynomial).coef)
# Pairs handled at a time: their inner products and cosines fit the first-level cache.
PAIRS_PER_PASS = 1024


@compiled("float64[:, ::1](complex128[:, :])")
def angle_moments(y: Array) -> Array:
    """For each k, the mean (less π/2) and the variance of the angles between the columns of ``y[k:]``."""
    n_rows, n = y.shape
    # Pair snapshot i with i + offset (mod n), so that every inner loop runs over all n snapshots.
    offsets = n // 2
    real, imag, inverse_norm = np.empty((3, n_rows, n + offsets))
    energy = np.zeros(n)
    for k in range(n_rows - 1, -1, -1):
        for i in range(n):
            real[k, i] = y[k, i].real
            imag[k, i] = y[k, i].imag
        for i in range(n):
            energy[i] += real[k, i] ** 2 + imag[k, i] ** 2
            inverse_norm[k, i] = 1.0 / math.sqrt(energy[i] + 1e-300)
        for i in range(offsets):
            real[k, n + i] = real[k, i]
            imag[k, n + i] = imag[k, i]
            inverse_norm[k, n + i] = inverse_norm[k, i]

    sums = np.zeros((2, n_rows))
    per_pass = max(1, PAIRS_PER_PASS // n)
    inner = np.empty(per_pass * n)
    cosines = np.empty(per_pass * n)
    width = np.uint64(n)  # unsigned indices need no wrap-around check, which would stop the vectoriser
    c = COEFFICIENTS
    for first in range(1, offsets + 1, per_pass):
        stop = min(first + per_pass, offsets + 1)
        pairs = (stop - first) * n
        if stop > offsets and n % 2 == 0:
            pairs -= offsets  # the half-way offset meets each pair twice
        inner[:] = 0.0
        # From the weakest row up, so that nothing is subtracted and no digits cancel.
        for k in range(n_rows - 1, -1, -1):
            re, im, scale = real[k], imag[k], inverse_norm[k]
            for offset in range(first, stop):
                base, shift = np.uint64((offset - first) * n), np.uint64(offset)
                for j in range(width):
                    at = np.uint64(j)
                    product = inner[base + at] + re[at] * re[at + shift] + im[at] * im[at + shift]
                    inner[base + at] = product
                    cosines[base + at] = product * scale[at] * scale[at + shift]
            total = squares = 0.0
            for pair in range(pairs):
                x = min(abs(cosines[pair]), 1.0)
                x2 = x * x
                even = c[0] + x2 * (c[2] + x2 * (c[4] + x2 * (c[6] + x2 * (c[8] + x2 * (c[10] + x2 * c[12])))))
                odd = c[1] + x2 * (c[3] + x2 * (c[5] + x2 * (c[7] + x2 * (c[9] + x2 * (c[11] + x2 * c[13])))))
                size = math.pi / 2 - math.sqrt(1.0 - x) * (even + x * odd)
                total -= math.copysign(size, cosines[pair])
                squares += size * size
            sums[0, k] += total
            sums[1, k] += squares

    all_pairs = n * (n - 1) // 2
    for k in range(n_rows):
        mean = sums[0, k] / all_pairs
        sums[1, k] = max((sums[1, k] - sums[0, k] * mean) / (all_pairs - 1), 1e-30)
        sums[0, k] = mean
    return sums


@compiled("float64[::1](float64[:], float64[:], float64[:], float64[:])")
def bhattacharyya(mean_a: Array, variance_a: Array, mean_b: Array, variance_b: Array) -> Array:
    """The Bhattacharyya distance between each two normal distributions."""
    pooled = variance_a + variance_b
    return 0.25 * ((mean_a - mean_b) ** 2 / pooled + np.log(pooled**2 / (4 * variance_a * variance_b)))
