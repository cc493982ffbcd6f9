"""The eigenvalues and numerical rank of each matrix in a stack."""

from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.linalg import eigenpairs, eigenvalues_of
from sedan_cli.estimators.spectra.products import adjoint, blocks, gram_matrix, snapshot_energy, weighted
from sedan_cli.estimators.spectra.validation import as_double, require_finite, rescaled, rounding_error

# A Gram matrix squares the condition number; past this spread of eigenvalues only an SVD keeps the weak ones.
GRAM_SPREAD = 1e7
# What rounding leaves of a removed mean lies at least this far below the next component.
RESIDUE_GAP = 1e3
# A floor of noise has at least so many components, below a step that exceeds both this and their own spread.
FLOOR_COMPONENTS, FLOOR_STEP = 4, 10.0
# Total powers whose squares and reciprocals are still far from overflow.
SAFE_POWER = (1e-60, 1e60)
# Snapshots that suffice to tell real data from complex.
REALNESS_SNAPSHOTS = 2000


class Nature(NamedTuple):
    """What trials must have in common to pass through a method together."""

    rank: int
    is_real: bool
    noise_free: bool


class Components(NamedTuple):
    x: Array  # as given, unless a matrix had to be scaled into a safe range
    squares: Array  # of the singular values, largest first
    vectors: Array | None  # of the Gram matrix
    natures: list[Nature]


def components(stored: Array, weights: Array | None, with_vectors: bool) -> Components:
    """The usual trials are done together, and each one that needs care is then done again by itself."""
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
    natures = [Nature(squares.shape[1], not is_complex, False)] * len(x)
    ends = zip(squares[:, :-3:-1].tolist(), squares[:, 0].tolist(), gram[:, 0, -1].tolist(), strict=True)
    for trial, (weakest, strongest, corner) in enumerate(ends):
        if weakest[0] * GRAM_SPREAD <= strongest or weakest[0] * RESIDUE_GAP < weakest[-1]:
            squares[trial], exact = _svd(x[trial], None if weights is None else weights[trial])
            rank = _rank(squares[trial], exact, stored[trial])
            full_rank = min(int(x[trial].any(axis=1).sum()), x.shape[2])
            natures[trial] = Nature(rank, not is_complex, is_noise_free(squares[trial, :rank], full_rank))
            if vectors is not None:
                vectors[trial] = exact
        if is_complex and abs(corner.imag) <= 1e-6 * strongest:
            natures[trial] = natures[trial]._replace(is_real=_is_turned_real(x[trial]))
    return Components(x, squares, vectors, natures)


def is_noise_free(eigenvalues: Array, full_rank: int) -> bool:
    """Given those above rounding error. A low rank means that, unless a step over a floor shows projected noise."""
    if 2 * len(eigenvalues) > full_rank:
        return False
    floor_tops = eigenvalues[1 : max(len(eigenvalues) - FLOOR_COMPONENTS + 1, 1)]
    steps = eigenvalues[: len(floor_tops)] / floor_tops
    return not (steps > np.maximum(FLOOR_STEP, floor_tops / eigenvalues[-1:])).any()


def _svd(x: Array, weights: Array | None) -> tuple[Array, Array]:
    """What ``eigh`` of the Gram matrix gives, without forming it."""
    if x.shape[1] < len(x):
        factor = weighted(x, weights)
    else:
        factor = np.zeros((0, len(x)))
        for block in blocks(x, weights):
            factor = np.asarray(np.linalg.qr(np.vstack([factor, adjoint(block)]), mode="r"))
    _, singular_values, rows = np.linalg.svd(factor, full_matrices=False)
    return singular_values**2, adjoint(rows)


def _rank(squares: Array, vectors: Array, stored: Array) -> int:
    # Storage rounds each entry, and the SVD adds an error of its own.
    error = max(2 * rounding_error(stored), max(stored.shape) * np.finfo(float).eps)
    rank = int((squares > min(error, 1e-3) ** 2 * squares.sum()).sum())
    return rank - 1 if rank == len(squares) > 2 and _is_centring_residue(squares, vectors) else rank


def _is_centring_residue(squares: Array, vectors: Array) -> bool:
    """True if the weakest component is what rounding left of a removed mean: far below the rest, and constant."""
    weakest = vectors[:, -1]
    return bool(squares[-1] * RESIDUE_GAP < squares[-2] and abs(weakest.sum()) ** 2 > 0.9999 * len(weakest))


def _is_turned_real(x: Array) -> bool:
    """True for real numbers that are stored as complex ones, or turned by a common phase."""
    head = as_double(x[:, :REALNESS_SNAPSHOTS])
    return bool(abs((head * head).sum()) >= (1 - 1e-10) * snapshot_energy(head).sum())
