"""From a matrix, a covariance or a stack of trials to its decomposition."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.estimators.spectra.components import components, is_noise_free
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.products import adjoint
from sedan_cli.estimators.spectra.validation import (
    as_matrix,
    is_hermitian,
    require_finite,
    rescaled,
    rounding_error,
    silent_snapshots,
)


class UnlikeTrialsError(Exception):
    """The trials differ in rank or kind, and must be taken one at a time."""


def decompose(values: ArrayLike, with_vectors: bool = True) -> Decomposition:
    """Validate and decompose one sensors × snapshots matrix.

    ``with_vectors`` only saves time: eigenvectors that were not asked for are computed when they are read.
    """
    x = as_matrix(values)
    silent = silent_snapshots(x)
    # All-zero snapshots have no direction.
    if 0 < len(silent) < x.shape[1]:
        require_finite(x)
        x = np.delete(x, silent, axis=1)
    return decompose_alike(x[None], with_vectors)


def decompose_stack(x: Array, with_vectors: bool) -> Iterator[tuple[Array, Decomposition]]:
    """Sort trials × sensors × snapshots into stacks of like trials, and give each with its trials' indices."""
    usual = x[:, 0].all(axis=1)
    for trial in np.flatnonzero(~usual):  # it may have all-zero snapshots, and then a shape of its own
        yield np.array([trial]), decompose(x[trial], with_vectors)
    if usual.any():
        indices = np.flatnonzero(usual)
        for members, data in _groups(x if usual.all() else x[usual], with_vectors):
            yield indices[members], data


def decompose_alike(
    x: Array, with_vectors: bool, weights: Array | None = None, most: int | None = None
) -> Decomposition:
    """A stack that should stay together, with a weight on each snapshot and at ``most`` so many components."""
    groups = _groups(x, with_vectors, weights, most)
    if len(groups) > 1:
        raise UnlikeTrialsError
    return groups[0][1]


def decompose_covariance(values: ArrayLike, n_snapshots: int | None) -> Decomposition:
    """Validate and decompose a covariance matrix, formed from ``n_snapshots`` if that is known."""
    given = as_matrix(values)
    require_finite(given)
    size = len(given)
    if given.shape != (size, size) or (given.any() and not is_hermitian(given)):
        raise InputError(f"a covariance is square and Hermitian, and this {size} × {given.shape[1]} matrix is not")
    if n_snapshots is not None and not (isinstance(n_snapshots, int | np.integer) and n_snapshots >= 2):
        raise InputError(f"the number of snapshots must be a whole number of at least 2, not {n_snapshots!r}")
    covariance = rescaled(given)
    eigenvalues, vectors = np.linalg.eigh((covariance + adjoint(covariance)) / 2)
    if eigenvalues[0] < -1e-3 * abs(eigenvalues[-1]):
        raise InputError("a covariance has no negative eigenvalue, and this matrix has one")
    # Rounding moves the null eigenvalues both ways, so the most negative one measures it.
    floor = max(4 * rounding_error(given) * eigenvalues.sum(), -3 * eigenvalues[0])
    full_rank = min(size, n_snapshots or size)
    rank = min(int((eigenvalues > floor).sum()), full_rank)
    live_sensors = int(np.count_nonzero(covariance.diagonal()))
    return Decomposition(
        None,
        eigenvalues[None, ::-1][:, :rank],
        size,
        n_snapshots,
        is_real=not covariance.imag.any(),
        noise_free=is_noise_free(eigenvalues[::-1][:rank], min(full_rank, live_sensors)),
        vectors=vectors[None, :, ::-1][..., :rank],
    )


def _groups(
    stored: Array, with_vectors: bool, weights: Array | None = None, most: int | None = None
) -> list[tuple[Array | slice, Decomposition]]:
    x, squares, vectors, natures = components(stored, weights, with_vectors)
    _, n_sensors, n_snapshots = x.shape
    distinct = dict.fromkeys(natures)
    groups: list[tuple[Array | slice, Decomposition]] = []
    for nature in distinct:
        members = slice(None) if len(distinct) == 1 else np.flatnonzero([other == nature for other in natures])
        rank = min(nature.rank, most or nature.rank)
        data = Decomposition(
            x[members],
            squares[members, :rank] / n_snapshots,
            n_sensors,
            n_snapshots,
            nature.is_real,
            nature.noise_free,
            None if vectors is None else vectors[members, :, :rank],
            None if weights is None else weights[members],
        )
        groups.append((members, data))
    return groups
