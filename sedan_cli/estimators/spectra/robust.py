"""Covariance estimates that resist heavy tails. Each is the sample covariance of reweighted snapshots."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition, decompose_alike
from sedan_cli.estimators.spectra.linalg import adjoint, blocks, inverse_forms, snapshot_energy

COVARIANCES = ("sample", "sign", "tyler")
TYLER_TOLERANCE = 1e-6
TYLER_ITERATIONS = 200


def with_covariance(data: Decomposition, covariance: str) -> Decomposition:
    if covariance == "sample":
        return data
    weights = _sign_weights if covariance == "sign" else _tyler_weights
    return data.shared(covariance, lambda: _reweighted(data, weights(data)))


def inverse_root(energy: Array) -> Array:
    """Return the weights that bring each energy to 1, short of lifting a snapshot out of rounding error."""
    return 1 / np.sqrt(np.maximum(energy, 1e-24 * energy.max(axis=-1, keepdims=True)))


def _reweighted(data: Decomposition, weights: Array) -> Decomposition:
    other = decompose_alike(data.snapshots, True, weights / weights.max(axis=1, keepdims=True), most=data.rank)
    other.is_real = data.is_real
    other.independent_snapshots, other.is_mirrored = data.independent_snapshots, data.is_mirrored
    return other


def _sign_weights(data: Decomposition) -> Array:
    return inverse_root(snapshot_energy(data.snapshots))


def _tyler_weights(data: Decomposition) -> Array:
    """Return the weights of Tyler's estimator, shrunk towards the identity as by Chen, Wiesel and Hero (2011)."""
    y = data.coordinates()
    y = y * inverse_root(snapshot_energy(y))[:, None]
    p, n = data.dimensions, y.shape[2]
    power = np.linalg.norm(y @ adjoint(y) * (p / n), axis=(1, 2))[:, None] ** 2
    shrinkage = (p**2 + (1 - 2 / p) * power) / (p**2 - n * p - 2 * n + (n + 1 + 2 * (n - 1) / p) * power)
    scatters = _tyler_scatters(y, np.minimum(shrinkage, 1.0), p)
    parts = [inverse_forms(scatters, adjoint(data.eigenvectors) @ block) for block in blocks(data.snapshots)]
    return inverse_root(np.hstack(parts))


def _tyler_scatters(y: Array, shrinkage: Array, p: int) -> Array:
    """Find the fixed point, in each snapshot's log yᴴS⁻¹y.

    Each trial stops when it has settled, whatever the others do.
    """
    trials, rank, n = y.shape
    scatters, moving = np.empty((trials, rank, rank), y.dtype), np.arange(trials)
    y_adjoint, lengths = np.ascontiguousarray(adjoint(y)), snapshot_energy(y)
    guess = last_result = last_change = np.zeros((trials, n))
    for iteration in range(TYLER_ITERATIONS):
        weights = (1 - shrinkage) * (p / n) * np.exp(-guess)
        # The dimensions that no snapshot reaches hold only the identity's share of the trace.
        scale = p / (np.vecdot(weights, lengths)[:, None] + shrinkage * p)
        scatter = (y * (scale * weights)[:, None]) @ y_adjoint
        scatter.reshape(len(scatter), -1)[:, :: rank + 1] += scale * shrinkage
        scatters[moving] = scatter
        result = np.log(inverse_forms(scatter, y) + 1e-300)
        change = result - guess
        guess = result + _momentum(change, last_change) * (result - last_result) if iteration else result
        last_result, last_change = result, change
        unsettled = np.abs(change).max(axis=1) >= TYLER_TOLERANCE
        if not unsettled.any():
            break
        if not unsettled.all():
            moving, y, y_adjoint, lengths, shrinkage, guess, last_result, last_change = (
                part[unsettled] for part in (moving, y, y_adjoint, lengths, shrinkage, guess, last_result, last_change)
            )
    return scatters


def _momentum(change: Array, last_change: Array) -> Array:
    """Return Anderson's step of depth one, which halves the iterations.

    It is held to a range in which it cannot run away.
    """
    difference = last_change - change
    return np.clip(np.vecdot(change, difference) / (np.vecdot(difference, difference) + 1e-300), 0, 1.5)[:, None]
