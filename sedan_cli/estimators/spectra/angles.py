"""The angles between snapshots, before and after the strongest components are removed.

This is the fast form, which docs/sedan.md derives. The plain one is configs/gallery/plain_sedan.py.
"""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import WORKLOAD, Workload
from sedan_cli.estimators.lanes.workspace import LANES, aligned
from sedan_cli.estimators.spectra.decomposition import SUBSET_SIZE, Decomposition

ROWS_PER_PASS = 32


def angle_moments(data: Decomposition, exact: bool) -> tuple[Array, Array]:
    """Return the mean (less π/2) and the variance of the angles after k components are removed, each as trials × k."""

    def compute() -> tuple[Array, Array]:
        y = data.coordinates(snapshots_used(data, exact)).astype(np.complex128, copy=False)
        pairs = y.shape[2] * (y.shape[2] - 1) // 2
        totals, squares = _sums_in_numpy(y) if WORKLOAD.get() is Workload.ONE_SMALL_MATRIX else _sums_in_lanes(y)
        mean = totals / pairs
        return mean, np.maximum((squares - totals * mean) / (pairs - 1), 1e-30)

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
    """Return the angle between each two columns of one matrix, for histograms."""
    norms = np.linalg.norm(x, axis=0)
    unit = x[:, norms > 0] / norms[norms > 0]
    cosines = (unit.conj().T @ unit).real
    return np.arccos(np.clip(cosines[np.triu_indices_from(cosines, 1)], -1, 1))


def _sums_in_lanes(stack: Array) -> Array:
    import sedan_cli.estimators.lanes.pairs as pairs

    _, rows, n = stack.shape
    return pairs.angle_sums(stack, aligned(3 + math.ceil(n / LANES), pairs.PARTS * rows))


def _sums_in_numpy(stack: Array) -> Array:
    """Give what `_sums_in_lanes` does, for the second opinion on one small matrix, which does not load numba."""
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
    return sums
