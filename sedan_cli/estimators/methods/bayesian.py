"""Estimators that approximate the Bayesian evidence for each count."""

import math
from functools import lru_cache

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.method import KnownLimit, Method, Option, Variant
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import tail_sums
from sedan_cli.estimators.verdict import Verdict, highest, lowest, no_notes

_FITTED = "chosen from about 25 variants for matching the SEDAN paper's table, so that match is no evidence for it"


def nbic(data: Decomposition, max_sources: int, spectrum: str) -> Verdict:
    """Minimise a Bayesian information criterion with a Tracy-Widom term, for k from 0 to 3K/4.

        minimise N [(M − k) ln τ_k + Σ_{j≤k} ln l_j] + Σ_{j≤k} [φ_j + M ln(τ_k / l_j)]
        φ_j = [MN + (M − N)(j − 1)] ln(1 + (δ − 1)/(M − j + 1)) + (M − N) ln δ
        δ = (1 + √c)² + (1 + √c)^(4/3) N^(−2/3) c^(−1/6) [−¾ ln(−8π ln(1 − θ))]^(2/3)

    Here c = M/N and θ = 1/(MN). The fitted variant, ``spectrum="singular"``, reads the K singular values of X instead,
    with K for M, the larger size for N, θ = 1/(MN)², and k up to K − 1. Source: a reconstruction of "On Accurate Source
    Enumeration: A New Bayesian Information Criterion" (2021), with our own range of k.
    """
    m, n, values = data.dimensions, data.samples, data.relative_eigenvalues
    theta, largest, notes = 1 / (m * n), 3 * data.rank // 4, no_notes
    if spectrum == "singular":
        m, n, values = data.rank, max(m, n), np.sqrt(values[:, : data.rank])
        theta, largest, notes = theta**2, m - 1, lambda trial: (f"this is NBIC (fitted): {_FITTED}",)
    k = np.arange(largest + 1)
    scores = (n * (m - k) + m * k) * np.log(tail_sums(values)[:, : largest + 1] / (m - k))
    scores[:, 1:] += (_nbic_penalties(m, n, theta)[:largest] + (n - m) * np.log(values[:, :largest])).cumsum(axis=1)
    return lowest(scores, 0, max_sources)._replace(notes=notes)


NBIC = Method(
    "nbic",
    nbic,
    "NBIC",
    "white Gaussian noise, complex data",
    "rebuilt from a third party's code, not checked against its paper; far from most published cells",
    {"spectrum": Option(str, "eigen", "whether it reads eigenvalues or singular values", ("eigen", "singular"))},
    most=lambda size: 3 * size.k // 4,
    mark="reconstruction",
    variant=Variant(
        "spectrum",
        "singular",
        {"mark": "fitted", "standing": _FITTED, "most": lambda size: size.k - 1, "known_limit": None},
    ),
    known_limit=KnownLimit(lambda m, n: n < m, "overcount with fewer snapshots than sensors"),
)


def minka(data: Decomposition, max_sources: int) -> Verdict:
    """Maximise Laplace's approximation to the evidence of probabilistic PCA, for k from 1 to K − 1.

        maximise ln p(U) − (N/2) [Σ_{j≤k} ln l_j + (M − k) ln τ_k] + ½ [(m + k) ln 2π − ln |A| − k ln N]

    p(U) is the uniform prior on k orthonormal directions, m = Mk − k(k + 1)/2 is their number of parameters, and A is
    the Hessian with respect to them. For N < M the two sizes exchange roles. Source: Minka (2000).
    """
    d, n = data.rank, max(data.dimensions, data.samples)
    values, k = data.relative_eigenvalues[:, :d], np.arange(1, d)
    signal, noise = values[:, :-1], tail_sums(values)[:, 1:] / (d - k)
    logs = np.log(signal).cumsum(axis=1)
    parameters = d * k - k * (k + 1) / 2
    prior = np.cumsum([math.lgamma(half) - half * math.log(math.pi) - math.log(2) for half in (d - k + 1) / 2])
    # The Hessian has a factor N(l_i − l_j)(1/λ_j − 1/λ_i) for each i ≤ k and j > i, with the noise power as λ past k.
    differences = np.triu(_log(signal[..., None] - values[:, None]), 1)
    with_all = differences.sum(axis=2).cumsum(axis=1)
    among_signal = differences.sum(axis=1)[:, :-1].cumsum(axis=1) - (k - 1) * logs
    with_noise = np.triu(_log(1 / noise[:, None] - 1 / signal[..., None])).sum(axis=1)
    hessian = with_all + among_signal + (d - k) * with_noise + parameters * math.log(n)
    likelihood = -n / 2 * (logs + (d - k) * np.log(noise))
    evidence = prior + likelihood + ((parameters + k) * math.log(2 * math.pi) - hessian - k * math.log(n)) / 2
    return highest(evidence, 1, max_sources)


MINKA = Method(
    "minka",
    minka,
    "Minka",
    "white Gaussian noise, real data; at least one source",
    "Minka 2000, extended to N < M; checked against scikit-learn, which also removes the mean",
    answers_zero=False,
)


@lru_cache(maxsize=64)
def _nbic_penalties(m: int, n: int, theta: float) -> Array:
    """Return φ_j for j = 1, 2, …."""
    tail = max(0.0, -0.75 * math.log(-8 * math.pi * math.log1p(-theta)))
    edge = 1 + math.sqrt(m / n)
    delta = edge**2 + edge ** (4 / 3) * n ** (-2 / 3) * (m / n) ** (-1 / 6) * tail ** (2 / 3)
    before = np.arange(m - 1.0)  # j − 1
    return (m * n + (m - n) * before) * np.log1p((delta - 1) / (m - before)) + (m - n) * math.log(delta)


def _log(values: Array) -> Array:
    """Take a logarithm that is finite also where eigenvalues are tied."""
    return np.log(np.maximum(values, 1e-300))
