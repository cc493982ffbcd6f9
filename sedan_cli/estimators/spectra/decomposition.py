"""The eigendecomposition that all estimators of a stack of trials share."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.positions import Layout
from sedan_cli.estimators.spectra.components import components
from sedan_cli.estimators.spectra.products import adjoint, snapshot_energy, weighted

T = TypeVar("T")

# Angles, whose pairs grow as N², and Tyler's iteration use this many snapshots of a longer capture.
SUBSET_SIZE = 2000


@dataclass(eq=False)
class Decomposition:
    """The components of XXᴴ/N that lie above rounding error, strongest first, for a stack of trials.

    Each array's first axis is the trials', and one matrix is a stack of one. The trials are alike in all else.
    ``dimensions`` and ``samples`` are the M and N for a method's formulas. They fall below the matrix's shape
    where it has lost rank, as to a copied channel or a removed mean.
    """

    x: Array | None  # None where only a covariance was given
    eigenvalues: Array
    n_sensors: int
    n_snapshots: int | None
    is_real: bool
    noise_free: bool
    vectors: Array | None = None  # of the smaller of XXᴴ and XᴴX; None until they are read
    weights: Array | None = None  # a factor on each snapshot
    independent_snapshots: int | None = None  # where smoothing has repeated some
    is_mirrored: bool = False  # then each independent complex snapshot counts as two real ones
    is_smoothed: bool = False
    positions: Layout | None = None  # where they are known
    channels: Array | None = None  # each sensor's index in its recording, where some were dropped
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @property
    def trials(self) -> int:
        return len(self.eigenvalues)

    @property
    def rank(self) -> int:
        return self.eigenvalues.shape[1]

    @property
    def dimensions(self) -> int:
        return self.n_sensors if self._is_short else self.rank

    @property
    def samples(self) -> int:
        return self.rank if self._is_short else max(self.rank, self.recorded_snapshots * (1 + self.is_mirrored))

    @property
    def recorded_snapshots(self) -> int:
        """N before any smoothing or averaging."""
        assert self.n_snapshots is not None
        return self.independent_snapshots or self.n_snapshots

    @property
    def snapshots(self) -> Array:
        assert self.x is not None
        return self.x

    @cached_property
    def relative_eigenvalues(self) -> Array:
        """Relative to the strongest, and padded with zeros to ``dimensions``."""
        padded = np.zeros((self.trials, self.dimensions))
        padded[:, : self.rank] = self.eigenvalues / self.eigenvalues[:, :1]
        return padded

    @cached_property
    def eigenvectors(self) -> Array:
        """U, sensors × rank."""
        if self.x is None or not self._is_short:
            return self._gram_vectors
        return weighted(self.x, self.weights) @ (self._gram_vectors * (1 / self._singular_values))

    @cached_property
    def covariance(self) -> Array:
        """XXᴴ/N, relative to its strongest eigenvalue."""
        return self.eigenvectors * self.relative_eigenvalues[:, None, : self.rank] @ adjoint(self.eigenvectors)

    @cached_property
    def snapshot_energies(self) -> Array:
        return snapshot_energy(self.snapshots)

    @property
    def layout(self) -> Layout:
        """The positions, or else a half-wavelength line."""
        return self.positions or self.shared("line", lambda: Layout.line(self.n_sensors))

    def channel_number(self, sensor: int) -> int:
        """As the user counts it, from 1."""
        return int(sensor if self.channels is None else self.channels[sensor]) + 1

    def subset(self, values: Array, size: int = SUBSET_SIZE) -> Array:
        """The columns of ``values`` at no more than ``size`` snapshots, evenly spaced in order of energy.

        Going by energy makes the choice blind to the snapshots' order, and keeps it from beating with a tone.
        """
        total = self.snapshots.shape[-1]
        if total <= size:
            return values
        by_energy = self.shared("by energy", lambda: np.argsort(self.snapshot_energies))
        chosen = by_energy[:, (2 * np.arange(size) + 1) * total // (2 * size)]
        return np.stack([trial[..., columns] for trial, columns in zip(values, chosen, strict=True)])

    def coordinates(self, most: int = SUBSET_SIZE) -> Array:
        """Y = UᴴX, at the `subset` of ``most`` snapshots."""
        if self._is_short:
            return self.subset(adjoint(self._gram_vectors * self._singular_values), most)
        weights = None if self.weights is None else self.subset(self.weights, most)
        return adjoint(self.eigenvectors) @ weighted(self.subset(self.snapshots, most), weights)

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once, however many estimators ask for it."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]

    def singles(self) -> list["Decomposition"]:
        """Each trial as a stack of one."""

        def single(trial: int) -> Decomposition:
            arrays = {name: getattr(self, name) for name in ("x", "eigenvalues", "vectors", "weights")}
            return replace(self, **{name: a[trial : trial + 1] for name, a in arrays.items() if a is not None})

        return [self] if self.trials == 1 else self.shared("singles", lambda: list(map(single, range(self.trials))))

    @property
    def _is_short(self) -> bool:
        return self.n_snapshots is not None and self.n_snapshots < self.n_sensors

    @property
    def _gram_vectors(self) -> Array:
        if self.vectors is None:
            found = components(self.snapshots, self.weights, with_vectors=True).vectors
            assert found is not None
            self.vectors = found[..., : self.rank]
        return self.vectors

    @property
    def _singular_values(self) -> Array:
        """In the vectors' own type, since a product of mixed types is slow."""
        return np.sqrt(self.eigenvalues * self.snapshots.shape[-1])[:, None].astype(self._gram_vectors.dtype)
