"""Covariance estimates that resist heavy tails. Each is the sample covariance of reweighted snapshots."""

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.products import snapshot_energy

COVARIANCES = ("sample", "sign", "tyler")
TYLER_TOLERANCE = 1e-6
TYLER_ITERATIONS = 200


def with_covariance(data: Decomposition, covariance: str) -> Decomposition:
    if covariance == "sample":
        return data
    weights = _sign_weights if covariance == "sign" else _tyler_weights
    return data.shared(covariance, lambda: data.reweighted(weights(data)))


def inverse_root(energy: Array) -> Array:
    """The weights that bring each energy to 1, short of lifting a snapshot out of rounding error."""
    return 1 / np.sqrt(np.maximum(energy, 1e-24 * energy.max()))


def _sign_weights(data: Decomposition) -> Array:
    return inverse_root(snapshot_energy(data.snapshots))


def _tyler_weights(data: Decomposition) -> Array:
    """Tyler's estimator, shrunk towards the identity by the rule of Chen, Wiesel and Hero (2011)."""
    y = data.coordinates(data.subset())
    y = y * inverse_root(snapshot_energy(y))
    adjoint = y.conj().T
    p, n = data.dimensions, y.shape[1]
    power = np.linalg.norm(y @ adjoint * (p / n)) ** 2
    shrinkage = (p**2 + (1 - 2 / p) * power) / (p**2 - n * p - 2 * n + (n + 1 + 2 * (n - 1) / p) * power)
    shrinkage = min(shrinkage, 1.0)
    energy = np.ones(n)
    for _ in range(TYLER_ITERATIONS):
        scatter = (1 - shrinkage) * (p / n) * (y / energy) @ adjoint + shrinkage * np.eye(data.rank)
        # The dimensions that no snapshot reaches hold only the identity's share of the trace.
        scatter *= p / (scatter.trace().real + shrinkage * (p - data.rank))
        previous, energy = energy, np.einsum("nm,mn->n", adjoint, np.linalg.solve(scatter, y)).real + 1e-300
        if np.abs(energy / previous - 1).max() < TYLER_TOLERANCE:
            break
    whitener = np.linalg.inv(np.linalg.cholesky(scatter)) @ data.eigenvectors.conj().T
    return inverse_root(snapshot_energy(data.snapshots, whitener))
