"""Counting on the difference coarray, which can find more sources than there are sensors."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.estimators.method import Method
from sedan_cli.estimators.methods.gaps import gap_variance_ratios
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.linalg import eigenvalues_of
from sedan_cli.estimators.verdict import Verdict, lowest

MIN_LAGS, MAX_LAGS = 4, 4096


def coarray(data: Decomposition, max_sources: int) -> Verdict:
    """Apply SORTE to the difference coarray, for k from 1 to min(L − 3, 3L/4).

        T_ij = the mean of the covariance's entries at lag i − j

    T is L × L, where L is the first lag that no pair of sensors has. Its eigenvalues, which may be negative, go to
    SORTE. Source: direct augmentation, with our own choice of rule and range; no paper was consulted.
    """
    grid, lags = data.layout.grid, data.layout.lags
    if not MIN_LAGS <= lags <= MAX_LAGS:
        raise InputError(f"coarray takes from {MIN_LAGS} to {MAX_LAGS} consecutive lags, and these sensors have {lags}")
    by_lag = _lag_means(data.covariance, grid, lags)
    both_ways = np.concatenate([by_lag[:, :0:-1].conj(), by_lag], axis=1)
    eigenvalues = eigenvalues_of(sliding_window_view(both_ways, lags, axis=1)[..., ::-1])
    return lowest(gap_variance_ratios(eigenvalues / eigenvalues[:, :1])[:, : 3 * lags // 4], 1, max_sources)


COARRAY = Method(
    "coarray",
    coarray,
    "Coarray",
    "sensors on a uniform grid along a line; at least one source; uncorrelated sources of comparable power",
    "direct augmentation, as in the literature on nested arrays, with SORTE and our own range of k",
    reads_vectors=True,
    needs="covariance",
    min_size=4,
    answers_zero=False,
    most=lambda size: min(size.lags - 3, 3 * size.lags // 4),
    geometry="grid",
)


def _lag_means(covariance: Array, grid: Array, lags: int) -> Array:
    lag = np.subtract.outer(grid, grid).ravel()
    entries = np.flatnonzero((lag >= 0) & (lag < lags))
    entries = entries[lag[entries].argsort(kind="stable")]
    pairs = np.bincount(lag[entries])
    return np.add.reduceat(covariance.reshape(len(covariance), -1)[:, entries], pairs.cumsum() - pairs, axis=1) / pairs
