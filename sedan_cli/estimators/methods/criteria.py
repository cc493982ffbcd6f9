"""Information criteria: a fit of white noise to the weakest eigenvalues, plus a penalty."""

import math
from functools import lru_cache

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.method import Caution, Method
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import shrinkage_coefficients, tail_sums
from sedan_cli.estimators.verdict import Verdict, lowest

_WHITE = "white Gaussian noise"
_SQUARE = Caution(lambda m, n: abs(m - n) <= 4, "overcount with about as many snapshots as sensors")
_SMALL_SQUARE = Caution(lambda m, n: abs(m - n) <= 4 and m < 16, f"{_SQUARE.fault}, on a small array")


def aic(data: Decomposition, max_sources: int) -> Verdict:
    """Wax and Kailath (1985): L_k + k(2M − k)."""
    misfit, parameters, _ = data.shared("Wax and Kailath", lambda: _wax_kailath_terms(data))
    return lowest(misfit + parameters, 0, max_sources)


AIC = Method("aic", aic, "AIC", _WHITE, "Wax and Kailath 1985, extended to N < M", caution=_SQUARE)


def mdl(data: Decomposition, max_sources: int) -> Verdict:
    """Wax and Kailath (1985): L_k + ½k(2M − k) ln N."""
    misfit, parameters, samples = data.shared("Wax and Kailath", lambda: _wax_kailath_terms(data))
    return lowest(misfit + 0.5 * parameters * math.log(samples), 0, max_sources)


MDL = Method("mdl", mdl, "MDL", _WHITE, "Wax and Kailath 1985, extended to N < M", caution=_SMALL_SQUARE)


def ls_mdl(data: Decomposition, max_sources: int) -> Verdict:
    """Huang and So (2013): MDL on noise eigenvalues shrunk towards their mean."""
    eigenvalues, samples = data.relative_eigenvalues, data.samples
    k = np.arange(data.rank)
    lengths = data.dimensions - k
    mean = tail_sums(eigenvalues)[:, k] / lengths
    # Real data carry half the information of complex data, in the likelihood and in the shrinkage alike.
    effective = samples // 2 if data.is_real else samples
    shrinkage = np.minimum(shrinkage_coefficients(eigenvalues, effective, 0.0)[:, k, None], 1)
    shrunk = shrinkage + (1 - shrinkage) * eigenvalues[:, None, : data.rank] / mean[..., None]
    logs = np.triu(np.log(shrunk)).sum(axis=2) + (data.dimensions - data.rank) * np.log(shrinkage[..., 0])
    scores = -samples * logs + 0.5 * k * (k - 1) * math.log(samples)
    return lowest(scores / 2 if data.is_real else scores, 0, max_sources)


LS_MDL = Method("ls-mdl", ls_mdl, "LS-MDL", _WHITE, "Huang and So 2013")


def nbic(data: Decomposition, max_sources: int) -> Verdict:
    """A reconstruction of "On Accurate Source Enumeration: A New Bayesian Information Criterion" (2021)."""
    m, n = data.dimensions, data.samples
    lengths, weights, penalties = _nbic_constants(m, n)
    eigenvalues = data.relative_eigenvalues
    scores = weights * np.log(tail_sums(eigenvalues)[:, : len(lengths)] / lengths)
    scores[:, 1:] += (penalties + (n - m) * np.log(eigenvalues[:, : len(penalties)])).cumsum(axis=1)
    return lowest(scores, 0, max_sources)


NBIC = Method(
    "nbic",
    nbic,
    "NBIC",
    "white Gaussian noise, complex data",
    "rebuilt from a third party's code, not checked against its paper; far from most published cells",
    reconstruction=True,
    caution=Caution(lambda m, n: n < m, "overcount with fewer snapshots than sensors"),
)


@lru_cache(maxsize=64)
def _nbic_constants(m: int, n: int) -> tuple[Array, Array, Array]:
    """For each k, M − k and the weight of ln τ_k; and each φ_j."""
    tail = max(0.0, -0.75 * math.log(-8 * math.pi * math.log1p(-1 / (m * n))))
    edge = 1 + math.sqrt(m / n)
    delta = edge**2 + edge ** (4 / 3) * n ** (-2 / 3) * (m / n) ** (-1 / 6) * tail ** (2 / 3)
    k = np.arange(3 * min(m, n) // 4 + 1.0)
    before = k[:-1]  # j − 1
    phi = (m * n + (m - n) * before) * np.log1p((delta - 1) / (m - before)) + (m - n) * math.log(delta)
    return m - k, n * (m - k) + m * k, phi


def _wax_kailath_terms(data: Decomposition) -> tuple[Array, Array, int]:
    """L_k, the number of free parameters, and N. For N < M the two exchange roles."""
    size, samples = data.rank, max(data.dimensions, data.samples)
    eigenvalues = data.relative_eigenvalues[:, :size]
    k = np.arange(size)
    misfit = samples * ((size - k) * np.log(tail_sums(eigenvalues) / (size - k)) - tail_sums(np.log(eigenvalues)))
    if data.is_real:
        return misfit / 2, k * (2 * size - k + 1) / 2, samples
    return misfit, k * (2 * size - k), samples
