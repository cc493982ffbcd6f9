"""Information criteria: a fit of white noise to the weakest eigenvalues, plus a penalty."""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.method import KnownLimit, Method, Option
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.tails import shrinkage_coefficients, tail_sums
from sedan_cli.estimators.verdict import Verdict, lowest

_WHITE = "white Gaussian noise"
_WAX_KAILATH = "Wax and Kailath 1985, extended to N < M"
_TEXTBOOK = Option(bool, False, "use the complex form and the recorded N, even for real or averaged data")
_SQUARE = KnownLimit(lambda m, n: abs(m - n) <= 4, "overcount with about as many snapshots as sensors")
_SMALL_SQUARE = KnownLimit(lambda m, n: abs(m - n) <= 4 and m < 16, f"{_SQUARE.fault}, on a small array")


def aic(data: Decomposition, max_sources: int, textbook: bool) -> Verdict:
    """Minimise Akaike's information criterion, for k from 0 to K − 1.

        minimise L_k + k(2M − k)
        L_k = N (M − k) ln(τ_k / geometric mean of the tail)

    For N < M the two sizes exchange roles. Source: Wax and Kailath (1985).
    """
    misfit, parameters, _ = _wax_kailath_terms(data, textbook)
    return lowest(misfit + parameters, 0, max_sources)


AIC = Method("aic", aic, "AIC", _WHITE, _WAX_KAILATH, {"textbook": _TEXTBOOK}, known_limit=_SQUARE)


def mdl(data: Decomposition, max_sources: int, textbook: bool) -> Verdict:
    """Choose the minimum description length, for k from 0 to K − 1.

        minimise L_k + ½ k(2M − k) ln N
        L_k = N (M − k) ln(τ_k / geometric mean of the tail)

    For N < M the two sizes exchange roles. Source: Wax and Kailath (1985).
    """
    misfit, parameters, samples = _wax_kailath_terms(data, textbook)
    return lowest(misfit + 0.5 * parameters * math.log(samples), 0, max_sources)


MDL = Method("mdl", mdl, "MDL", _WHITE, _WAX_KAILATH, {"textbook": _TEXTBOOK}, known_limit=_SMALL_SQUARE)


def ls_mdl(data: Decomposition, max_sources: int) -> Verdict:
    """Apply MDL with the tail shrunk linearly towards its mean, for k from 0 to K − 1.

        minimise −N Σ_{j>k} ln(β_k + (1 − β_k) l_j / τ_k) + ½ k(k − 1) ln N
        β_k = min(1, (S₂ + S₁²) / ((N + 1)(S₂ − S₁²/(M − k))))

    Source: Huang and So (2013).
    """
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


def ne(data: Decomposition, max_sources: int) -> Verdict:
    """Weigh the tail's spread against that of white noise, with AIC's penalty, for k from 0 to K − 1.

        minimise β t_k² / (4c²) + 2(k + 1)
        t_k = M [(M − k) S₂/S₁² − (1 + c)] − (2/β − 1) c

    Here c = M/N, and β is 1 for real data and 2 for complex data. Source: Nadakuditi and Edelman (2008).
    """
    eigenvalues, m = data.relative_eigenvalues, data.dimensions
    k, c, beta = np.arange(data.rank), m / data.samples, 1 if data.is_real else 2
    spread = (m - k) * tail_sums(eigenvalues**2)[:, k] / tail_sums(eigenvalues)[:, k] ** 2
    t = m * (spread - (1 + c)) - (2 / beta - 1) * c
    return lowest(beta * t**2 / (4 * c**2) + 2 * (k + 1), 0, max_sources)


NE = Method(
    "ne",
    ne,
    "Nadakuditi-Edelman",
    f"{_WHITE}; few sources",
    "Nadakuditi and Edelman 2008, from a third party's code; the complex form is not checked against its paper",
)


def _wax_kailath_terms(data: Decomposition, textbook: bool) -> tuple[Array, Array, int]:
    """Return L_k, the number of free parameters, and N. For N < M the two exchange roles."""
    size, samples = data.rank, max(data.dimensions, data.samples)
    if textbook and size == data.dimensions:
        samples = data.recorded_snapshots
    k = np.arange(size)
    misfit = samples * data.shared("unevenness", lambda: _unevenness(data.relative_eigenvalues[:, :size]))
    if data.is_real and not textbook:
        return misfit / 2, k * (2 * size - k + 1) / 2, samples
    return misfit, k * (2 * size - k), samples


def _unevenness(eigenvalues: Array) -> Array:
    """Return each tail's length times the logarithm of its arithmetic over its geometric mean."""
    lengths = np.arange(eigenvalues.shape[1], 0, -1)
    return lengths * np.log(tail_sums(eigenvalues) / lengths) - tail_sums(np.log(eigenvalues))
