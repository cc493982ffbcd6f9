"""The numerical rank of a matrix, and whether a lost rank means that the data have no noise."""

import math
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.linalg import adjoint, squared
from sedan_cli.estimators.spectra.validation import rounding_error

# What rounding leaves of a removed mean lies at least this far below the next component.
RESIDUE_GAP = 1e3
# A floor of noise has at least so many components, below a step that exceeds both this and their own spread.
FLOOR_COMPONENTS, FLOOR_STEP = 4, 10.0
# Coloured noise falls by about this factor from one component to the next, or by less.
NOISE_SLOPE = 1.3
# More components than this, on fewer than twice as many sensors, are noise sooner than sources.
MAX_LIKELY_SOURCES = 16
# The test for plane waves takes the cube of the rank.
MAX_TESTED_RANK = 128
# Relations that hold by construction are met to within this, even in single precision.
EXACT = 1e-3


class RankVerdict(NamedTuple):
    noise_free: bool
    is_doubtful: bool = False  # the data could as well be of the other kind


NOISY, NOISE_FREE = RankVerdict(False), RankVerdict(True)


def numerical_rank(squares: Array, vectors: Array, stored: Array) -> int:
    """Count the squared singular values above rounding error. ``vectors`` are those of the shorter side."""
    # Storage rounds each entry, and the SVD adds an error of its own.
    error = max(2 * rounding_error(stored), max(stored.shape) * np.finfo(float).eps)
    rank = int((squares > min(error, 1e-3) ** 2 * squares.sum()).sum())
    return rank - 1 if rank == len(squares) > 2 and _is_centring_residue(squares, vectors) else rank


def _is_centring_residue(squares: Array, vectors: Array) -> bool:
    """Tell whether the weakest component is what rounding left of a removed mean: far below the rest, and constant."""
    weakest = vectors[:, -1]
    return bool(squares[-1] * RESIDUE_GAP < squares[-2] and abs(weakest.sum()) ** 2 > 0.9999 * len(weakest))


def judge_rank(
    eigenvalues: Array, vectors: Array, waveforms: Array | None, live_sensors: int, snapshots: int | None
) -> RankVerdict:
    """Tell data without noise from noisy data that have lost rank, by their components above rounding error.

    ``vectors`` are sensors × rank, and ``waveforms`` snapshots × rank where there are few enough to matter.
    """
    rank, full = len(eigenvalues), min(live_sensors, snapshots or live_sensors)
    if rank == full > 0:
        return NOISY
    are_waves, is_low = rank > 0 and _are_plane_waves(vectors), 2 * rank <= full
    if rank < 2 or (are_waves and (is_low or not _lack_one_wave_or_channel(vectors))):
        return NOISE_FREE
    has_a_cause = any(side is not None and _free_dimensions(side) <= rank for side in (vectors, waveforms))
    if has_a_cause or _has_a_step_over_a_floor(eigenvalues) or (rank > MAX_LIKELY_SOURCES and not is_low):
        return NOISY
    # The rest is a guess, unless a few components of like power leave no room for a source above noise.
    is_plain = is_low and rank < FLOOR_COMPONENTS and eigenvalues[0] < FLOOR_STEP * eigenvalues[-1]
    looks_noisy = _has_a_break(eigenvalues) if is_low else _ends_like_noise(eigenvalues, snapshots, are_waves)
    return RankVerdict(not looks_noisy, is_doubtful=not is_plain)


def _has_a_break(eigenvalues: Array) -> bool:
    """Recognise sources above coloured noise: a step that is large, and twice as large in dB as any after it."""
    steps = eigenvalues[:-1] / eigenvalues[1:]
    places = range(len(eigenvalues) - FLOOR_COMPONENTS)
    return any(steps[place] > max(FLOOR_STEP / 2, steps[place + 1 :].max() ** 2) for place in places)


def _ends_like_noise(eigenvalues: Array, snapshots: int | None, are_waves: bool) -> bool:
    rank = len(eigenvalues)
    if snapshots is None:  # the covariance may come from just so many
        return True
    # Two sources, or three plane waves at round angles as in a textbook, may be as even as noise.
    if rank == 2 or (rank == 3 and are_waves and _are_even(eigenvalues, snapshots)):
        return False
    has_a_step = eigenvalues[-3] > FLOOR_STEP * eigenvalues[-2]
    weakest = eigenvalues[-2:] if has_a_step else eigenvalues[rank // 2 :]
    return _has_a_step_over_a_floor(eigenvalues, max(2, rank // 2)) or _are_even(weakest, snapshots)


def _has_a_step_over_a_floor(eigenvalues: Array, fewest: int = FLOOR_COMPONENTS) -> bool:
    floor_tops = eigenvalues[1 : max(len(eigenvalues) - fewest + 1, 1)]
    steps = eigenvalues[: len(floor_tops)] / floor_tops
    return bool((steps > np.maximum(FLOOR_STEP, floor_tops / eigenvalues[-1:])).any())


def _are_even(eigenvalues: Array, snapshots: int) -> bool:
    """Tell whether eigenvalues spread no more than noise's do: by sampling, or if they are many by its colour."""
    size = len(eigenvalues)
    root = min(math.sqrt((size + 1) / snapshots), 0.5)
    by_colour = NOISE_SLOPE**size if size > 2 else 1
    return bool(eigenvalues[0] < eigenvalues[-1] * max(((1 + root) / (1 - root)) ** 2, by_colour))


def _free_dimensions(basis: Array) -> int:
    """Count the rows that are not zero or a multiple of another, less one if a mean was removed across them."""
    if len(basis) > 4 * MAX_LIKELY_SOURCES:  # too many to be what limits the rank
        return len(basis)
    lengths = np.linalg.norm(basis, axis=1)
    live = basis[lengths > 1e-9]
    directions = live / lengths[lengths > 1e-9, None]
    is_copy = np.triu(squared(directions @ adjoint(directions)) > 1 - EXACT**3, 1).any(axis=0)
    is_centred = any(squared(rows.sum(axis=0)).sum() < EXACT * len(rows) for rows in (live, live[~is_copy]))
    return len(live) - int(is_copy.sum()) - is_centred


def _are_plane_waves(vectors: Array) -> bool:
    """Recognise a span of plane waves on a uniform line: a shift by one sensor only turns their phases, as in ESPRIT.

    Noise that a projection has left is seldom of this form, so it is evidence even where the geometry is unknown.
    """
    if vectors.shape[1] > MAX_TESTED_RANK:
        return False
    shift = np.linalg.lstsq(vectors[:-1], vectors[1:])[0]
    misfit = np.abs(vectors[:-1] @ shift - vectors[1:]).max()
    return bool(misfit < EXACT and np.abs(np.abs(np.linalg.eigvals(shift)) - 1).max() < EXACT)


def _lack_one_wave_or_channel(vectors: Array) -> bool:
    """Recognise what taking out one plane wave, or copying one channel, leaves. That is a span of plane waves too."""
    if vectors.shape[1] < len(vectors) - 1:
        return False
    lost = np.linalg.svd(vectors).U[:, -1]
    is_a_copy = np.count_nonzero(np.abs(lost) > EXACT) == 2 and abs(lost.sum()) < EXACT
    return bool(is_a_copy or np.ptp(np.abs(lost)) < EXACT)
