"""Estimators that look for a break in the eigenvalues."""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import shrinkage_coefficients, tail_sums
from sedan_cli.estimators.verdict import Verdict, highest, lowest


def ratio(data: Decomposition, max_sources: int) -> Verdict:
    """Find the largest step between successive eigenvalues, for k from 1 to 3K/4.

        maximise l_k / l_{k+1}

    Source: a common rule of thumb.
    """
    leading = data.eigenvalues[:, : 3 * data.rank // 4 + 1]
    return highest(leading[:, :-1] / leading[:, 1:], 1, max_sources)


RATIO = Method(
    "ratio",
    ratio,
    "Eigenvalue ratio",
    "from 1 to 3K/4 sources of comparable power",
    "a rule of thumb",
    needs="covariance",
    answers_zero=False,
    most=lambda size: 3 * size.k // 4,
)


def growth_ratio(data: Decomposition, max_sources: int) -> Verdict:
    """Find the sharpest fall in the growth of the remaining power, for k from 0 to min(3K/4, K − 2).

        maximise ln(V_{k−1} / V_k) / ln(V_k / V_{k+1})
        V_k = Σ_{j>k} l_j

    Source: Ahn and Horenstein (2013).
    """
    eigenvalues = data.relative_eigenvalues[:, : data.rank]
    rest = tail_sums(eigenvalues)
    # A mock l₀ = V₀/ln K lets it answer 0.
    growth = np.log1p(np.hstack([rest[:, :1] / math.log(data.rank), eigenvalues[:, :-1]]) / rest)
    return highest((growth[:, :-1] / growth[:, 1:])[:, : 3 * data.rank // 4 + 1], 0, max_sources)


GROWTH_RATIO = Method(
    "growth-ratio",
    growth_ratio,
    "Growth ratio",
    "at most 3K/4 sources, each well above the noise",
    "Ahn and Horenstein 2013, from a third party's code, with our own range of k",
    needs="covariance",
    min_size=3,
    most=lambda size: min(3 * size.k // 4, size.k - 2),
)


def sorte(data: Decomposition, max_sources: int) -> Verdict:
    """Minimise the second-order statistic of the eigenvalues, for k from 1 to K − 3.

        minimise V_{k+1} / V_k
        V_k = the variance of the gaps l_j − l_{j+1} for j ≥ k

    Source: the usual form of SORTE; no paper was consulted.
    """
    return lowest(gap_variance_ratios(data.relative_eigenvalues[:, : data.rank]), 1, max_sources)


def gap_variance_ratios(eigenvalues: Array) -> Array:
    gaps = -np.diff(eigenvalues)
    lengths = np.arange(gaps.shape[1], 0, -1)
    variance = np.maximum(tail_sums(gaps**2) / lengths - (tail_sums(gaps) / lengths) ** 2, 1e-300)
    return variance[:, 1:-1] / variance[:, :-2]


SORTE = Method(
    "sorte",
    sorte,
    "SORTE",
    "from 1 to K − 3 sources; a flat noise floor",
    "the usual formula",
    needs="covariance",
    min_size=4,
    answers_zero=False,
    most=lambda size: size.k - 3,
)


def adlls(data: Decomposition, max_sources: int) -> Verdict:
    """Apply adaptive diagonal loading with linear shrinkage coefficients, for k from 1 to K/2.

        maximise |(α_k − α_{k−1}) / (α_{k+1} − α_k)|
        α_k = (S₂ + S₁²) / ((N + 1)(S₂ − S₁²/(M − k)))

    The mean eigenvalue is first added to every eigenvalue. Source: our reconstruction of a baseline of the SEDAN paper;
    the original paper was not available.
    """
    # α needs a tail of two eigenvalues.
    largest = min(data.rank // 2, data.dimensions - 3)
    alpha = shrinkage_coefficients(data.relative_eigenvalues, data.samples, 1.0)[:, : largest + 2]
    steps = np.abs(np.diff(alpha))
    return highest(steps[:, :-1] / np.maximum(steps[:, 1:], 1e-100), 1, max_sources)


ADLLS = Method(
    "adlls",
    adlls,
    "ADLLS",
    "from 1 to K/2 sources",
    "rebuilt from its name and a related abstract; matches the published cells at N = 80, not at N = 40",
    min_size=4,
    answers_zero=False,
    most=lambda size: min(size.k // 2, size.sensors - 3),
    mark="reconstruction",
    is_unlike_published=True,
)
