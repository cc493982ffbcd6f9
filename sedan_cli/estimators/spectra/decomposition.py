"""From a matrix, a covariance or a stack of trials to the eigendecomposition that all estimators share."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.base.positions import Layout
from sedan_cli.estimators.spectra.linalg import (
    adjoint,
    blocks,
    eigenpairs,
    eigenvalues_of,
    gram_matrix,
    snapshot_energy,
    weighted,
)
from sedan_cli.estimators.spectra.rank import RESIDUE_GAP, RankVerdict, judge_rank, numerical_rank
from sedan_cli.estimators.spectra.validation import (
    as_double,
    as_matrix,
    excess_exponent,
    is_hermitian,
    require_finite,
    rescaled,
    rounding_error,
    scaled_down,
    silent_snapshots,
)

# A Gram matrix squares the condition number; past this spread of eigenvalues only an SVD keeps the weak ones.
GRAM_SPREAD = 1e7
# Total powers whose squares and reciprocals are still far from overflow.
SAFE_POWER = (1e-60, 1e60)
# Snapshots that suffice to tell real data from complex.
REALNESS_SNAPSHOTS = 2000
NEEDS_SNAPSHOT_COUNT = "needs the number of snapshots behind the covariance, as `snapshots`"


class TrialKind(NamedTuple):
    """What trials must have in common to pass through a method together."""

    rank: int
    is_real: bool
    noise_free: bool = False
    noise_is_doubtful: bool = False


class Components(NamedTuple):
    x: Array  # as given, unless a matrix had to be scaled into a safe range
    squares: Array  # of the singular values, largest first
    vectors: Array | None  # of the Gram matrix
    kinds: list[TrialKind]


def _components(stored: Array, weights: Array | None, with_vectors: bool) -> Components:
    """Find the eigenvalues and the numerical rank of each matrix in a stack.

    The usual trials are done together, and each one that needs care is then done again by itself.
    """
    x = stored
    with np.errstate(all="ignore"):
        gram = gram_matrix(x, weights)
        powers = gram.trace(0, 1, 2).real.tolist()
    # NaN and infinity show in the power too, which spares clean data a pass.
    if unsafe := [trial for trial, power in enumerate(powers) if not SAFE_POWER[0] < power < SAFE_POWER[1]]:
        x = as_double(stored).copy(order="K")
        for trial in unsafe:
            require_finite(x[trial])
            x[trial] = rescaled(x[trial])
        gram = gram_matrix(x, weights)
    squares, vectors = eigenpairs(gram) if with_vectors else (eigenvalues_of(gram), None)

    is_complex = x.dtype.kind == "c"
    kinds = [TrialKind(squares.shape[1], not is_complex)] * len(x)
    ends = zip(squares[:, :-3:-1].tolist(), squares[:, 0].tolist(), gram[:, 0, -1].tolist(), strict=True)
    for trial, (weakest, strongest, corner) in enumerate(ends):
        if weakest[0] * GRAM_SPREAD <= strongest or weakest[0] * RESIDUE_GAP < weakest[-1]:
            own_weights = None if weights is None else weights[trial]
            squares[trial], exact = _svd(x[trial], own_weights)
            rank = numerical_rank(squares[trial], exact, stored[trial])
            verdict = _judged(x[trial], own_weights, squares[trial, :rank], exact[:, :rank])
            kinds[trial] = TrialKind(rank, not is_complex, *verdict)
            if vectors is not None:
                vectors[trial] = exact
        if is_complex and abs(corner.imag) <= 1e-6 * strongest:
            kinds[trial] = kinds[trial]._replace(is_real=_is_turned_real(x[trial]))
    return Components(x, squares, vectors, kinds)


def _judged(x: Array, weights: Array | None, squares: Array, vectors: Array) -> RankVerdict:
    """Judge one matrix by its components above rounding error, whose ``vectors`` are those of the shorter side."""
    sensors, snapshots = x.shape
    waveforms = None
    if snapshots < sensors:
        vectors, waveforms = weighted(x, weights) @ vectors / np.sqrt(squares), vectors
    elif snapshots == sensors:
        waveforms = adjoint(weighted(x, weights)) @ vectors / np.sqrt(squares)
    return judge_rank(squares, vectors, waveforms, int(x.any(axis=1).sum()), snapshots)


def _svd(x: Array, weights: Array | None) -> tuple[Array, Array]:
    """Return what ``eigh`` of the Gram matrix gives, without forming it."""
    if x.shape[1] < len(x):
        factor = weighted(x, weights)
    else:
        factor = np.zeros((0, len(x)))
        for block in blocks(x, weights):
            factor = np.asarray(np.linalg.qr(np.vstack([factor, adjoint(block)]), mode="r"))
    _, singular_values, rows = np.linalg.svd(factor, full_matrices=False)
    return singular_values**2, adjoint(rows)


def _is_turned_real(x: Array) -> bool:
    """Recognise real numbers that are stored as complex ones, or turned by a common phase."""
    head = as_double(x[:, :REALNESS_SNAPSHOTS])
    return bool(abs((head * head).sum()) >= (1 - 1e-10) * snapshot_energy(head).sum())


class Whitening(NamedTuple):
    """How one matrix was whitened by a recorded background, and what that showed."""

    matrix: Array
    background_snapshots: int
    new_components: int  # that rise out of the background by more than sampling explains
    may_hide_a_source: bool  # in a source of the background that has grown louder
    notes: Callable[[int], Iterable[str]]  # for a count
    is_too_short: bool = False  # once the dependence of its snapshots is allowed for
    only_scales: bool = False  # each channel, since the background's channels are uncorrelated

    @property
    def added_variance(self) -> float:
        """Of each entry of the whitened covariance, from the background's sampling. Scaling adds next to none."""
        return 0 if self.only_scales else 1 / self.background_snapshots


class TrialIds(NamedTuple):
    """Which simulated trials a stack holds."""

    source: str  # names the scene and the seed
    numbers: Sequence[int]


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
    whitening: Whitening | None = None
    noise_is_doubtful: bool = False  # the rank is low, and the data cannot tell whether they have noise
    ids: TrialIds | None = None
    _shared: dict[Hashable, Any] = field(default_factory=dict, init=False)

    @cached_property
    def trials(self) -> int:
        return len(self.eigenvalues)

    @cached_property
    def rank(self) -> int:
        return self.eigenvalues.shape[1]

    @cached_property
    def dimensions(self) -> int:
        return self.n_sensors if self._is_short else self.rank

    @cached_property
    def samples(self) -> int:
        return self.rank if self._is_short else max(self.rank, self.recorded_snapshots * (1 + self.is_mirrored))

    @property
    def independent_size(self) -> int:
        """The N for a user's formula: ``samples``, without the doubling of forward-backward averaging."""
        return math.ceil(self.samples / (1 + self.is_mirrored))

    @property
    def recorded_snapshots(self) -> int:
        """The N before any smoothing or averaging."""
        assert self.n_snapshots is not None
        return self.independent_snapshots or self.n_snapshots

    @property
    def snapshots(self) -> Array:
        assert self.x is not None
        return self.x

    @cached_property
    def relative_eigenvalues(self) -> Array:
        """The eigenvalues relative to the strongest, padded with zeros to ``dimensions``."""
        padded = np.zeros((self.trials, self.dimensions))
        padded[:, : self.rank] = self.eigenvalues / self.eigenvalues[:, :1]
        return padded

    @cached_property
    def eigenvectors(self) -> Array:
        """The matrix U, sensors × rank."""
        if self.x is None or not self._is_short:
            return self._gram_vectors
        return weighted(self.x, self.weights) @ (self._gram_vectors * (1 / self._singular_values))

    @cached_property
    def covariance(self) -> Array:
        """The matrix XXᴴ/N, relative to its strongest eigenvalue."""
        return self.eigenvectors * self.relative_eigenvalues[:, None, : self.rank] @ adjoint(self.eigenvectors)

    @cached_property
    def snapshot_energies(self) -> Array:
        return snapshot_energy(self.snapshots)

    @property
    def layout(self) -> Layout:
        """The positions, or else a half-wavelength line."""
        return self.positions or self.shared("line", lambda: Layout.line(self.n_sensors))

    def noise_spread(self, aspect: float) -> float:
        """Estimate how far sampling lifts noise's largest eigenvalue, where M/N is ``aspect``."""
        of_background = self.n_sensors * self.whitening.added_variance if self.whitening else 0
        return (1 + (aspect + of_background) ** 0.5) ** 2 / (1 - of_background)

    def channel_number(self, sensor: int) -> int:
        """Return a sensor's channel as the user counts it, from 1."""
        return int(sensor if self.channels is None else self.channels[sensor]) + 1

    def subset(self, values: Array, size: int = SUBSET_SIZE) -> Array:
        """Return the columns of ``values`` at no more than ``size`` snapshots, evenly spaced in order of energy.

        Going by energy makes the choice blind to the snapshots' order, and keeps it from beating with a tone.
        """
        total = self.snapshots.shape[-1]
        if total <= size:
            return values
        by_energy = self.shared("by energy", lambda: np.argsort(self.snapshot_energies))
        chosen = by_energy[:, (2 * np.arange(size) + 1) * total // (2 * size)]
        return np.stack([trial[..., columns] for trial, columns in zip(values, chosen, strict=True)])

    def coordinates(self, most: int = SUBSET_SIZE) -> Array:
        """Return Y = UᴴX, at the `subset` of ``most`` snapshots."""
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
        """Split the stack into stacks of one."""

        def single(trial: int) -> Decomposition:
            arrays = {name: getattr(self, name) for name in ("x", "eigenvalues", "vectors", "weights")}
            ids = self.ids and TrialIds(self.ids.source, self.ids.numbers[trial : trial + 1])
            own = {name: array[trial : trial + 1] for name, array in arrays.items() if array is not None}
            return replace(self, ids=ids, **own)

        return [self] if self.trials == 1 else self.shared("singles", lambda: list(map(single, range(self.trials))))

    @cached_property
    def _is_short(self) -> bool:
        return self.n_snapshots is not None and self.n_snapshots < self.n_sensors

    @property
    def _gram_vectors(self) -> Array:
        if self.vectors is None:
            found = _components(self.snapshots, self.weights, with_vectors=True).vectors
            assert found is not None
            self.vectors = found[..., : self.rank]
        return self.vectors

    @property
    def _singular_values(self) -> Array:
        """The singular values in the vectors' own type, since a product of mixed types is slow."""
        return np.sqrt(self.eigenvalues * self.snapshots.shape[-1])[:, None].astype(self._gram_vectors.dtype)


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
    """Decompose a stack that stays together, with a weight on each snapshot and at ``most`` so many components."""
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
    if given.any() and not given.diagonal().any():
        raise InputError(
            "its diagonal is zero, as acoustic imaging leaves it, and a count needs the noise that was there; give the "
            "covariance with its diagonal"
        )
    covariance = scaled_down(given, excess_exponent(given))
    eigenvalues, vectors = np.linalg.eigh((covariance + adjoint(covariance)) / 2)
    if eigenvalues[0] < -1e-3 * abs(eigenvalues[-1]):
        raise InputError("a covariance has no negative eigenvalue, and this matrix has one")
    # Rounding moves the null eigenvalues both ways, so the most negative one measures it.
    floor = max(4 * rounding_error(given) * eigenvalues.sum(), -3 * eigenvalues[0])
    rank = min(int((eigenvalues > floor).sum()), n_snapshots or size)
    eigenvalues, vectors = eigenvalues[::-1][:rank], vectors[:, ::-1][:, :rank]
    verdict = judge_rank(eigenvalues, vectors, None, int(np.count_nonzero(covariance.diagonal())), n_snapshots)
    # With so few snapshots, a mean that was removed from them would not show.
    if n_snapshots == rank + 1 > 2 and verdict.is_doubtful:
        verdict = verdict._replace(noise_free=False)
    return Decomposition(
        None,
        eigenvalues[None],
        size,
        n_snapshots,
        is_real=not covariance.imag.any(),
        noise_free=verdict.noise_free,
        vectors=vectors[None],
        noise_is_doubtful=verdict.is_doubtful,
    )


def _groups(
    stored: Array, with_vectors: bool, weights: Array | None = None, most: int | None = None
) -> list[tuple[Array | slice, Decomposition]]:
    x, squares, vectors, kinds = _components(stored, weights, with_vectors)
    _, n_sensors, n_snapshots = x.shape
    distinct = dict.fromkeys(kinds)
    groups: list[tuple[Array | slice, Decomposition]] = []
    for kind in distinct:
        members = slice(None) if len(distinct) == 1 else np.flatnonzero([other == kind for other in kinds])
        rank = min(kind.rank, most or kind.rank)
        data = Decomposition(
            x[members],
            squares[members, :rank] / n_snapshots,
            n_sensors,
            n_snapshots,
            kind.is_real,
            kind.noise_free,
            None if vectors is None else vectors[members, :, :rank],
            None if weights is None else weights[members],
            noise_is_doubtful=kind.noise_is_doubtful,
        )
        groups.append((members, data))
    return groups
