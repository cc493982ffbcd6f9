"""The one eigendecomposition that all estimators of a matrix share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.arrays import Array
from sedan_cli.errors import InputError
from sedan_cli.estimators.spectra.products import blocks, gram_matrix, snapshot_energy, weighted
from sedan_cli.estimators.spectra.validation import (
    as_double,
    as_matrix,
    is_hermitian,
    require_finite,
    rescaled,
    rounding_error,
    silent_snapshots,
)

T = TypeVar("T")

# Angles, whose pairs grow as N², and Tyler's iteration use this many snapshots of a longer capture.
SUBSET_SIZE = 2000
# A Gram matrix squares the condition number; past this spread of eigenvalues only an SVD keeps the weak ones.
GRAM_SPREAD = 1e7
# What rounding leaves of a removed mean lies at least this far below the next component.
RESIDUE_GAP = 1e3
# Total powers whose squares and reciprocals are still far from overflow.
SAFE_POWER = (1e-60, 1e60)


@dataclass(eq=False)
class Decomposition:
    """The components of XXᴴ/N that lie above rounding error, strongest first.

    ``dimensions`` and ``samples`` are the M and N for a method's formulas. They fall below the matrix's shape
    where it has lost rank, as to a copied channel or a removed mean.
    """

    x: Array | None  # None where only a covariance was given
    eigenvalues: Array
    n_sensors: int
    n_snapshots: int | None
    is_real: bool
    noise_free: bool
    left: Array | None = None
    right: Array | None = None
    weights: Array | None = None  # a factor on each snapshot
    independent_snapshots: int | None = None  # where smoothing has repeated some
    _shared: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def rank(self) -> int:
        return len(self.eigenvalues)

    @property
    def dimensions(self) -> int:
        return self.n_sensors if self.n_snapshots is not None and self.n_snapshots < self.n_sensors else self.rank

    @property
    def samples(self) -> int:
        assert self.n_snapshots is not None
        if self.n_snapshots < self.n_sensors:
            return self.rank
        return max(self.rank, self.independent_snapshots or self.n_snapshots)

    @property
    def snapshots(self) -> Array:
        assert self.x is not None
        return self.x

    @cached_property
    def relative_eigenvalues(self) -> Array:
        """Relative to the strongest, and padded with zeros to ``dimensions``."""
        padded = np.zeros(self.dimensions)
        padded[: self.rank] = self.eigenvalues / self.eigenvalues[0]
        return padded

    @cached_property
    def eigenvectors(self) -> Array:
        """U, sensors × rank."""
        if self.left is not None:
            return self.left
        assert self.right is not None
        return weighted(self.snapshots, self.weights) @ (self.right * (1 / self._singular_values))

    @property
    def _singular_values(self) -> Array:
        return np.sqrt(self.eigenvalues * self.snapshots.shape[1])

    def subset(self, size: int = SUBSET_SIZE) -> Array | slice:
        """At most ``size`` snapshots, evenly spaced in order of energy.

        Going by energy makes the choice blind to the snapshots' order, and keeps it from beating with a tone.
        """
        total = self.snapshots.shape[1]
        if total <= size:
            return slice(None)
        by_energy = self.shared("by energy", lambda: np.argsort(snapshot_energy(self.snapshots)))
        return by_energy[(2 * np.arange(size) + 1) * total // (2 * size)]

    def coordinates(self, columns: Array | slice) -> Array:
        """The given columns of Y = UᴴX."""
        if self.right is not None:
            return (self.right[columns] * self._singular_values).conj().T
        weights = None if self.weights is None else self.weights[columns]
        return self.eigenvectors.conj().T @ weighted(self.snapshots[:, columns], weights)

    def reweighted(self, weights: Array) -> "Decomposition":
        """The decomposition after each snapshot is multiplied by its weight."""
        other = _decompose(self.snapshots, weights / weights.max(), most=self.rank)
        other.is_real = self.is_real
        other.independent_snapshots = self.independent_snapshots
        return other

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once, however many estimators ask for it."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]


def decompose(values: ArrayLike) -> Decomposition:
    """Validate and decompose a sensors × snapshots matrix. All-zero snapshots have no direction and are left out."""
    x = as_matrix(values)
    silent = silent_snapshots(x)
    if 0 < len(silent) < x.shape[1]:
        require_finite(x)
        x = np.delete(x, silent, axis=1)
    return _decompose(x)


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
    eigenvalues, vectors = np.linalg.eigh((covariance + covariance.conj().T) / 2)
    if eigenvalues[0] < -1e-3 * abs(eigenvalues[-1]):
        raise InputError("a covariance has no negative eigenvalue, and this matrix has one")
    # Rounding moves the null eigenvalues both ways, so the most negative one measures it.
    floor = max(4 * rounding_error(given) * eigenvalues.sum(), -3 * eigenvalues[0])
    full_rank = min(size, n_snapshots or size)
    rank = min(int((eigenvalues > floor).sum()), full_rank)
    live_sensors = int(np.count_nonzero(covariance.diagonal()))
    return Decomposition(
        None,
        eigenvalues[::-1][:rank],
        size,
        n_snapshots,
        is_real=not covariance.imag.any(),
        noise_free=2 * rank <= min(full_rank, live_sensors),
        left=vectors[:, ::-1][:, :rank],
    )


def _decompose(x: Array, weights: Array | None = None, most: int | None = None) -> Decomposition:
    n_sensors, n_snapshots = x.shape
    stored = x
    with np.errstate(all="ignore"):
        gram = gram_matrix(x, weights)
        power = float(gram.trace().real)
    # NaN and infinity show in the power too, which spares clean data a pass.
    if not SAFE_POWER[0] < power < SAFE_POWER[1]:
        require_finite(x)
        x = rescaled(x)
        gram = gram_matrix(x, weights)
        power = float(gram.trace().real)
    squares, vectors = np.linalg.eigh(gram)
    squares, vectors = squares[::-1], vectors[:, ::-1]
    rank = len(squares)
    noise_free = False
    if not squares[-1] * GRAM_SPREAD > squares[0] or squares[-1] * RESIDUE_GAP < squares[max(rank - 2, 0)]:
        squares, vectors = _svd(x, weights)
        # Storage rounds each entry, and the SVD adds an error of its own.
        error = max(2 * rounding_error(stored), max(x.shape) * np.finfo(float).eps)
        rank = int((squares > min(error, 1e-3) ** 2 * power).sum())
        if rank == len(squares) > 2 and _is_centring_residue(squares, vectors):
            rank -= 1
        noise_free = 2 * rank <= min(int(x.any(axis=1).sum()), n_snapshots)
    rank = min(rank, most or rank)
    data = Decomposition(
        x, squares[:rank] / n_snapshots, n_sensors, n_snapshots, _is_real(x, gram), noise_free, weights=weights
    )
    if n_snapshots < n_sensors:
        data.right = vectors[:, :rank]
    else:
        data.left = vectors[:, :rank]
    return data


def _svd(x: Array, weights: Array | None) -> tuple[Array, Array]:
    """What ``eigh`` of the Gram matrix gives, without forming it."""
    if x.shape[1] < len(x):
        factor = weighted(x, weights)
    else:
        factor = np.zeros((0, len(x)))
        for block in blocks(x, weights):
            factor = np.asarray(np.linalg.qr(np.vstack([factor, block.conj().T]), mode="r"))
    _, singular_values, adjoint = np.linalg.svd(factor, full_matrices=False)
    return singular_values**2, adjoint.conj().T


def _is_centring_residue(squares: Array, vectors: Array) -> bool:
    """True if the weakest component is what rounding left of a removed mean: far below the rest, and constant."""
    weakest = vectors[:, -1]
    return bool(squares[-1] * RESIDUE_GAP < squares[-2] and abs(weakest.sum()) ** 2 > 0.9999 * len(weakest))


def _is_real(x: Array, gram: Array) -> bool:
    """True for real numbers, also when stored as complex ones or turned by a common phase."""
    if x.dtype.kind != "c":
        return True
    if abs(gram[0, -1].imag) > 1e-6 * (gram[0, 0].real + gram[-1, -1].real):
        return False
    head = as_double(x[:, :SUBSET_SIZE])
    return bool(abs((head * head).sum()) >= (1 - 1e-10) * snapshot_energy(head).sum())
