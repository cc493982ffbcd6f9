"""Estimators that read the angles between snapshots (Muthukrishnan, Shanmugam and Kalyani, arXiv 2409.06563)."""

from functools import lru_cache

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators import kernels
from sedan_cli.estimators.spectra.decomposition import SUBSET_SIZE, Decomposition
from sedan_cli.estimators.spectra.robust import with_covariance
from sedan_cli.estimators.verdict import Verdict


def sedan(data: Decomposition, max_sources: int, covariance: str, exact: bool) -> Verdict:
    """Algorithm 1: η_k is the distance between the angles of residuals k and k − 1; the count is its steepest drop."""
    data = with_covariance(data, covariance)
    moments = _moments(data, exact)
    eta = kernels.bhattacharyya(moments[0, 1:], moments[1, 1:], moments[0, :-1], moments[1, :-1])
    drops = (eta[:-1] - eta[1:])[:max_sources]
    return Verdict(1 + int(drops.argmax()), eta, 1, len(drops), subset_note(data, exact))


def sedan_threshold(data: Decomposition, max_sources: int, false_alarm: float, exact: bool) -> Verdict:
    """The smallest k whose residual has the angles of white noise. Scores are distances in units of the threshold.

    A source can only pull the mean angle below π/2 or widen the spread, so only those departures count.
    """
    from scipy.special import polygamma

    mean, variance = _moments(data, exact)
    used = data.snapshots.shape[1] if exact else min(data.snapshots.shape[1], SUBSET_SIZE)
    dimensions = _white_residual_dimensions(data)
    # The exact variance on the sphere. The lemma's 1/(d − 2) is off by more than the sampling error of many pairs.
    white = polygamma(1, dimensions / 2) / 2
    distance = kernels.bhattacharyya(np.minimum(mean[:-1], 0), np.maximum(variance[:-1], white), 0 * white, white)
    critical = _critical_value(round(dimensions[0]), false_alarm)
    scores = 4 * used * (used - 1) * distance / critical
    allowed = scores[: max_sources + 1]
    notes = subset_note(data, exact)
    if allowed.min() > 1:
        notes += ("no residual looks like white noise, so the count is the nearest one; do not rely on it",)
    return Verdict(int(np.maximum(allowed, 1).argmin()), scores, 0, len(allowed) - 1, notes)


def pairwise_angles(x: Array) -> Array:
    """The angle between each two columns, for histograms."""
    norms = np.linalg.norm(x, axis=0)
    unit = x[:, norms > 0] / norms[norms > 0]
    cosines = (unit.conj().T @ unit).real
    return np.arccos(np.clip(cosines[np.triu_indices_from(cosines, 1)], -1, 1))


def _moments(data: Decomposition, exact: bool) -> Array:
    def compute() -> Array:
        y = data.coordinates(slice(None) if exact else data.subset())
        return kernels.angle_moments(y.astype(np.complex128, copy=False))

    return data.shared(("angle moments", exact), compute)


def subset_note(data: Decomposition, exact: bool) -> tuple[str, ...]:
    total = data.snapshots.shape[1]
    if exact or total <= SUBSET_SIZE:
        return ()
    return (
        f"the covariance uses all {total:,} snapshots and the angles a fixed subset, the pairs among "
        f"{SUBSET_SIZE:,} of them; the option 'exact' uses every pair",
    )


def _white_residual_dimensions(data: Decomposition) -> Array:
    """The real dimension d in which random directions have the mean squared cosine of each white residual.

    Taking out k components leaves N − k degrees of freedom among N snapshots, which makes them more alike. This
    follows from the first two moments of a Wishart matrix; at k = 0, or as N grows, d is the paper's 2(M − k).
    """
    removed = np.arange(data.rank - 1)
    rows, free, columns = data.dimensions - removed, data.samples - removed, data.snapshots.shape[1]
    if data.is_real:
        concentration = (rows + free + 1) / (rows * free + 2)
        return (columns + 1 - 2 * concentration) / (columns * concentration - 1)
    concentration = (rows + free) / (rows * free + 1)
    return 2 * (columns - concentration) / (columns * concentration - 1)


@lru_cache(maxsize=256)
def _critical_value(dimensions: int, false_alarm: float) -> float:
    """The value that 8 · pairs · distance exceeds at the given rate in white noise.

    It is a sum of two squares, from the mean and from the variance. Pairs share snapshots, so the two are not normal
    but standardised χ², with d and d(d + 1)/2 − 1 degrees of freedom, as in Rayleigh's and Bingham's tests.
    """
    from scipy.optimize import brentq
    from scipy.special import chdtrc

    def tail(freedom: float, z: Array | float) -> Array:
        return chdtrc(freedom, freedom + z * np.sqrt(2 * freedom))

    def excess(critical: float) -> float:
        edges = np.linspace(0, np.sqrt(critical), 400)
        beyond = tail(dimensions, edges)
        first = np.append(0, (edges[1:] + edges[:-1]) / 2)
        second = tail(dimensions * (dimensions + 1) / 2 - 1, np.sqrt(critical - first**2))
        return float(beyond[-1] - np.diff(beyond, prepend=1) @ second - false_alarm)

    return float(brentq(excess, 1e-6, 1e4))
