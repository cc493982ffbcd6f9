"""Estimators that read the angles between snapshots (Muthukrishnan, Shanmugam and Kalyani, arXiv 2409.06563)."""

from functools import lru_cache

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.method import FALSE_ALARM, KnownLimit, Method, Option
from sedan_cli.estimators.spectra.angles import angle_moments, snapshots_used, subset_note
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.robust import COVARIANCES, with_covariance
from sedan_cli.estimators.verdict import Verdict, lowest

_EXACT = Option(bool, False, "use every pair of snapshots, even above 2,000 snapshots")


def sedan(data: Decomposition, max_sources: int, covariance: str, exact: bool) -> Verdict:
    """Choose the k from 1 to K − 2 after which the angles between the snapshots stop changing.

        Z_k = (I − U_k U_kᴴ) X
        η_k = D(angles of Z_k, angles of Z_{k−1})
        maximise η_k − η_{k+1}

    The angles are those between each two columns, and D is the Bhattacharyya distance between normal distributions with
    their mean and variance. To read or change it, begin with the plain form, configs/gallery/plain_sedan.py; the fast
    form that runs here is in estimators/spectra/angles.py. Source: Algorithm 1 of Muthukrishnan, Shanmugam and
    Kalyani, arXiv 2409.06563.
    """
    data = with_covariance(data, covariance)
    mean, variance = angle_moments(data, exact)
    eta = _bhattacharyya(mean[:, 1:], variance[:, 1:], mean[:, :-1], variance[:, :-1])
    drops = (eta[:, :-1] - eta[:, 1:])[:, :max_sources]
    return Verdict(
        1 + drops.argmax(axis=1), eta, 1, drops.shape[1], lambda trial: subset_note(data, exact), costs=-drops
    )


SEDAN = Method(
    "sedan",
    sedan,
    "SEDAN",
    "at least one source; sources of comparable power; any steady noise",
    "Algorithm 1 of arXiv 2409.06563, checked against a literal form and the published table",
    {
        "covariance": Option(str, "sample", "the covariance estimate that gives the eigenvectors", COVARIANCES),
        "exact": _EXACT,
    },
    reads_vectors=True,
    needs="snapshots",
    min_size=3,
    answers_zero=False,
    most=lambda size: size.k - 2,
    known_limit=KnownLimit.below(8, "fail"),
)


def sedan_threshold(data: Decomposition, max_sources: int, false_alarm: float, exact: bool) -> Verdict:
    """Choose the smallest k from 0 to K − 2 whose residual Z_k = (I − U_k U_kᴴ) X has the angles of white noise.

        D(angles of Z_k, angles of white noise) ≤ threshold

    D is the Bhattacharyya distance. A source can only pull the mean angle below π/2 or widen the spread, so only those
    departures count. Scores are D in units of the threshold, which follows from ``false_alarm``. Source: section III of
    Muthukrishnan, Shanmugam and Kalyani, arXiv 2409.06563.
    """
    from scipy.special import polygamma

    mean, variance = (moments[:, :-1] for moments in angle_moments(data, exact))
    used = snapshots_used(data, exact)
    dimensions = _white_residual_dimensions(data)
    # The exact variance on the sphere. The lemma's 1/(d − 2) is off by more than the sampling error of many pairs.
    white = polygamma(1, dimensions[None] / 2) / 2
    distance = _bhattacharyya(np.minimum(mean, 0), np.maximum(variance, white), 0 * white, white)
    scores = 4 * used * (used - 1) * distance / _critical_value(round(dimensions[0]), false_alarm)
    allowed = scores[:, : max_sources + 1]

    def notes(trial: int) -> tuple[str, ...]:
        doubt = "no residual looks like white noise, so the count is the nearest one; do not rely on it"
        return subset_note(data, exact) + ((doubt,) if allowed[trial].min() > 1 else ())

    return lowest(np.maximum(allowed, 1), 0, max_sources)._replace(scores=scores, notes=notes)


SEDAN_THRESHOLD = Method(
    "sedan-threshold",
    sedan_threshold,
    "SEDAN threshold",
    "spatially white noise",
    "the rule that opens section III of the SEDAN paper, with our own threshold and reference variance",
    {"false_alarm": FALSE_ALARM, "exact": _EXACT},
    reads_vectors=True,
    needs="snapshots",
    min_size=3,
    most=lambda size: size.k - 2,
    takes_smoothing=False,
)


def _bhattacharyya(mean_a: Array, variance_a: Array, mean_b: Array, variance_b: Array) -> Array:
    """Return the Bhattacharyya distance between each two normal distributions."""
    pooled = variance_a + variance_b
    return 0.25 * ((mean_a - mean_b) ** 2 / pooled + np.log(pooled**2 / (4 * variance_a * variance_b)))


def _white_residual_dimensions(data: Decomposition) -> Array:
    """Return the real dimension d in which random directions have the mean squared cosine of each white residual.

    Taking out k components leaves N − k degrees of freedom among N snapshots, which makes them more alike. This
    follows from the first two moments of a Wishart matrix; at k = 0, or as N grows, d is the paper's 2(M − k).
    """
    removed = np.arange(data.rank - 1)
    rows, free, columns = data.dimensions - removed, data.samples - removed, data.snapshots.shape[2]
    if data.is_real:
        concentration = (rows + free + 1) / (rows * free + 2)
        return (columns + 1 - 2 * concentration) / (columns * concentration - 1)
    concentration = (rows + free) / (rows * free + 1)
    return 2 * (columns - concentration) / (columns * concentration - 1)


@lru_cache(maxsize=256)
def _critical_value(dimensions: int, false_alarm: float) -> float:
    """Return the value that 8 · pairs · distance exceeds at the given rate in white noise.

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
