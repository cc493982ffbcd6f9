"""Estimators that look for a break in the eigenvalues."""

import numpy as np

from sedan_cli.estimators.method import Method
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import shrinkage_coefficients, tail_sums
from sedan_cli.estimators.verdict import Verdict, highest, lowest


def ratio(data: Decomposition, max_sources: int) -> Verdict:
    """The largest l_k / l_{k+1} for k up to 3K/4."""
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
)


def sorte(data: Decomposition, max_sources: int) -> Verdict:
    """The smallest V_{k+1} / V_k, where V_k is the variance of the eigenvalue gaps from the k-th on."""
    gaps = -np.diff(data.relative_eigenvalues[:, : data.rank])
    lengths = np.arange(gaps.shape[1], 0, -1)
    variance = np.maximum(tail_sums(gaps**2) / lengths - (tail_sums(gaps) / lengths) ** 2, 1e-300)
    return lowest(variance[:, 1:-1] / variance[:, :-2], 1, max_sources)


SORTE = Method(
    "sorte",
    sorte,
    "SORTE",
    "from 1 to K − 3 sources; a flat noise floor",
    "the usual formula",
    needs="covariance",
    min_size=4,
    answers_zero=False,
)


def adlls(data: Decomposition, max_sources: int) -> Verdict:
    """A reconstruction of adaptive diagonal loading with linear shrinkage: the largest |Δ_k / Δ_{k+1}|."""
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
    reconstruction=True,
)
