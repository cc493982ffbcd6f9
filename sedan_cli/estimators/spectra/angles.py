"""The angles between snapshots, before and after the strongest components are removed."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.spectra.decomposition import SUBSET_SIZE, Decomposition

# arccos(x) = √(1 − x) · p(x) on [0, 1] to about 1e-12. Unlike the C library's arccos, this vectorises.
_SMOOTH_PART = Chebyshev.interpolate(lambda x: np.arccos(x) / np.sqrt(1 - x), 13, domain=[0, 1])
COEFFICIENTS = tuple(float(c) for c in _SMOOTH_PART.convert(kind=Polynomial).coef)
# Pairs handled at a time: their inner products and cosines fit the first-level cache.
PAIRS_PER_PASS = 1024
ROWS_PER_PASS = 32


def angle_moments(data: Decomposition, exact: bool) -> Array:
    """The mean (less π/2) and the variance of the angles after k components are removed, each as trials × k."""

    def compute() -> Array:
        y = data.coordinates(snapshots_used(data, exact))
        return _moments(y.astype(np.complex128, copy=False))

    return data.shared(("angle moments", exact), compute)


def snapshots_used(data: Decomposition, exact: bool) -> int:
    total = data.snapshots.shape[2]
    return total if exact else min(total, SUBSET_SIZE)


def subset_note(data: Decomposition, exact: bool) -> tuple[str, ...]:
    total = data.snapshots.shape[2]
    if snapshots_used(data, exact) == total:
        return ()
    return (
        f"the covariance uses all {total:,} snapshots and the angles a fixed subset, the pairs among "
        f"{SUBSET_SIZE:,} of them; the option 'exact' uses every pair",
    )


def pairwise_angles(x: Array) -> Array:
    """The angle between each two columns of one matrix, for histograms."""
    norms = np.linalg.norm(x, axis=0)
    unit = x[:, norms > 0] / norms[norms > 0]
    cosines = (unit.conj().T @ unit).real
    return np.arccos(np.clip(cosines[np.triu_indices_from(cosines, 1)], -1, 1))


def _moments_in_numpy(stack: Array) -> Array:
    """What `_moments` gives, a few snapshots against all later ones at a time."""
    trials, n_rows, n = stack.shape
    sums = np.zeros((2, trials, n_rows))
    for trial, y in enumerate(stack):
        parts = np.ascontiguousarray(y.T).view(np.float64)
        for k in range(n_rows):
            residual = parts[:, 2 * k :]
            unit = residual / np.sqrt(np.vecdot(residual, residual) + 1e-300)[:, None]
            for first in range(0, n, ROWS_PER_PASS):
                cosines = unit[first : first + ROWS_PER_PASS] @ unit[first:].T
                cosines[:, :ROWS_PER_PASS] = np.triu(cosines[:, :ROWS_PER_PASS], 1)  # each pair once
                offsets = -np.arcsin(np.clip(cosines, -1, 1, out=cosines)).ravel()
                sums[:, trial, k] += offsets.sum(), offsets @ offsets
    pairs = n * (n - 1) // 2
    mean = sums[0] / pairs
    return np.array([mean, np.maximum((sums[1] - sums[0] * mean) / (pairs - 1), 1e-30)])


@compiled(
    "float64[:, :, ::1](complex128[:, :, :])",
    plain_seconds=lambda stack: 1e-8 * stack.size * stack.shape[2],
    plain=_moments_in_numpy,
)
def _moments(stack: Array) -> Array:
    """The residual after k components has the inner products of the rows of Y = UᴴX from k on."""
    trials, n_rows, n = stack.shape
    # Pair snapshot i with i + offset (mod n), so that every inner loop runs over all n snapshots.
    offsets = n // 2
    real, imag, inverse_norm = np.empty((3, n_rows, n + offsets))
    energy = np.empty(n)
    per_pass = max(1, PAIRS_PER_PASS // n)
    inner = np.empty(per_pass * n)
    cosines = np.empty(per_pass * n)
    width = np.uint64(n)  # unsigned indices need no wrap-around check, which would stop the vectoriser
    c = COEFFICIENTS
    sums = np.zeros((2, trials, n_rows))
    for trial, y in enumerate(stack):
        energy[:] = 0.0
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
                sums[0, trial, k] += total
                sums[1, trial, k] += squares

    all_pairs = n * (n - 1) // 2
    for trial in range(trials):
        for k in range(n_rows):
            mean = sums[0, trial, k] / all_pairs
            sums[1, trial, k] = max((sums[1, trial, k] - sums[0, trial, k] * mean) / (all_pairs - 1), 1e-30)
            sums[0, trial, k] = mean
    return sums
