"""Whiten by a recording with the sources off, and find which components are new. docs/background.md explains it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, error_context
from sedan_cli.estimators.spectra.decomposition import (
    NEEDS_SNAPSHOT_COUNT,
    SUBSET_SIZE,
    Decomposition,
    Whitening,
    decompose,
    decompose_covariance,
)
from sedan_cli.estimators.spectra.linalg import adjoint, blocks, gram_matrix, squared
from sedan_cli.estimators.spectra.tails import tail_sums
from sedan_cli.estimators.spectra.tracy_widom import FisherLaw
from sedan_cli.estimators.spectra.validation import (
    as_matrix,
    excess_exponent,
    is_hermitian,
    peak_exponent,
    require_finite,
    scaled_down,
)

FALSE_ALARM = 0.005
# The limit for uncorrelated channels lies so many deviations out. By simulation, that keeps about the same rate under
# the worst correlation that the background can conceal, and a far lower one in white noise.
DEVIATIONS = 2.2
# With fewer, the background's weakest directions are so uncertain that whitening would drown the sources.
MIN_SNAPSHOTS_PER_SENSOR = 1.5
DEPENDENCE_BLOCKS = 16
# The interferers end in a gap that exceeds the next gap by this much. Coloured noise falls more evenly.
STANDING_BREAK_DB = 6.0
# Whatever has risen further than this in their directions is taken for a new source.
MAX_RISE_DB = 15.0
# Real backgrounds drift by this much, which is not worth a note.
DRIFT_DB = 2.0
# So many components of one level are a floor, and not sources.
FLOOR_COMPONENTS = 3
# Outside the dimensions that the background has, so many times its level may be a source.
BEYOND = 4
# Samples within this power of two of 1 need no scaled copy.
SAFE_EXPONENT = 60


class Background:
    """Sensors × snapshots that were recorded with the sources off. With ``snapshots``, it is their covariance."""

    def __init__(self, values: ArrayLike, snapshots: int | None = None) -> None:
        self._snapshots = snapshots
        with error_context("the background"):
            self._matrix = matrix = as_matrix(values)
            require_finite(matrix)
            exponent = peak_exponent(matrix) // (2 if snapshots else 1)
            self._exponent = exponent if abs(exponent) > SAFE_EXPONENT else 0
            # The rank is judged by the rounding of the type as it was stored.
            stored_as = matrix.dtype if matrix.dtype.kind in "fc" else float
            self._data = _decomposed(self._scaled(matrix, snapshots).astype(stored_as, copy=False), snapshots)

    def whitened(self, values: ArrayLike, snapshots: int | None = None) -> Decomposition:
        """Decompose a recording, or its covariance over so many ``snapshots``, on a scale where the background is 1."""
        x = as_matrix(values)
        require_finite(x)
        self._require_like(x)
        live = np.count_nonzero(x, axis=1) > 0
        if live.sum() > 1 and self._matrix[~live].any():  # a channel has died since
            mask = np.outer(live, live) if self._snapshots else live[:, None]
            return Background(self._matrix * mask, self._snapshots).whitened(x, snapshots)
        x = self._scaled(x, snapshots)
        is_beyond = self._has_a_source_beyond(x, snapshots)
        data = self._transformed(x, snapshots, self._whitener)
        if data.noise_free or data.rank < 2:
            data.whitening = Whitening(
                self._whitener, self._data.recorded_snapshots, data.rank, False, lambda count: ()
            )
            return data

        law = FisherLaw(
            data.dimensions,
            data.recorded_snapshots,
            self._data.recorded_snapshots,
            self._dependence,
            data.is_real,
            FALSE_ALARM,
        )
        whitener, new = self._whitener, _new_components(data.eigenvalues[0], law)
        correction, changes = self._following_interferers(data, law)
        if (changes != 1).any():
            corrected = self._transformed(x, snapshots, correction @ whitener)
            # A new source also adds a little in their directions, which is no reason to change anything.
            if (fewer := _new_components(corrected.eigenvalues[0], law)) >= new:
                changes = np.minimum(changes, 1)
            if (changes != 1).any():
                data, whitener, new = corrected, correction @ whitener, fewer
        notes = partial(_disagreements, data.eigenvalues[0], law, changes, new, is_beyond)
        may_hide, is_too_short = is_beyond or bool((changes > 1).any()), _is_too_short(law)
        data.whitening = Whitening(whitener, law.background_snapshots, new, may_hide, notes, is_too_short)
        if is_too_short or not self._has_uncorrelated_channels:
            return data

        # Whitening by a sample spreads the noise. Here it is enough to scale each channel, which hides less.
        gains = np.diag(self._channel_powers**-0.5)
        scaled = self._transformed(x, snapshots, gains)
        if scaled.rank != data.rank or (found := _above_the_largest(scaled, self._correlation_levels[0], law)) < new:
            return data
        scaled.whitening = Whitening(gains, law.background_snapshots, found, False, notes, only_scales=True)
        return scaled

    def require_usable(self) -> None:
        data, sensors = self._data, len(self._matrix)
        if not data.rank:
            raise InputError("the background is all zeros; it must hold the noise, with the sources off")
        if data.recorded_snapshots < (fewest := math.ceil(MIN_SNAPSHOTS_PER_SENSOR * sensors)):
            if is_hermitian(self._matrix) and not self._snapshots:
                raise InputError("the background is a covariance; beside snapshots, it must be snapshots too")
            raise InputError(
                f"the background has too few snapshots, {data.recorded_snapshots}: {sensors} sensors need at least "
                f"{fewest}, and as many as the recording has are better"
            )

    def _scaled(self, matrix: Array, snapshots: int | None) -> Array:
        return scaled_down(matrix, self._exponent * (2 if snapshots else 1)) if self._exponent else matrix

    def _require_like(self, x: Array) -> None:
        if len(self._matrix) != len(x):
            swapped = "; it must be sensors × snapshots" if self._matrix.shape[1] == len(x) else ""
            raise InputError(f"the background has {len(self._matrix)} sensors, and the recording {len(x)}{swapped}")
        self.require_usable()
        if (x.dtype.kind == "c") != (self._matrix.dtype.kind == "c") and x.imag.any() != self._matrix.imag.any():
            kinds = ("real", "complex") if x.imag.any() else ("complex", "real")
            raise InputError(f"the background is {kinds[0]}, and the recording {kinds[1]}")

    def _has_a_source_beyond(self, x: Array, snapshots: int | None) -> bool:
        """Only the background's own dimensions can be whitened. Tell whether the others hold something of their own."""
        data = self._data
        if data.rank == data.n_sensors:
            return False
        covariance = x if snapshots else sum(block @ adjoint(block) for block in blocks(x)) / x.shape[1]
        across = covariance @ data.eigenvectors[0]
        within = np.linalg.pinv(adjoint(data.eigenvectors[0]) @ across, hermitian=True)
        # What the background's dimensions do not foretell.
        strongest = np.linalg.eigvalsh(covariance - across @ within @ adjoint(across))[-1]
        has_no_noise = data.rank < 2 or (data.noise_free and not data.noise_is_doubtful)
        if has_no_noise and strongest > 0.01 * data.eigenvalues[0, -1]:
            raise InputError(f"the background has rank {data.rank} of {data.n_sensors}, and holds no noise")
        return bool(strongest > BEYOND * np.median(data.eigenvalues[0]))

    @cached_property
    def _whitener(self) -> Array:
        """The Hermitian inverse root of the covariance. Of all whiteners, it changes each channel least."""
        vectors = self._data.eigenvectors[0]
        return vectors / np.sqrt(self._data.eigenvalues[0]) @ adjoint(vectors)

    @cached_property
    def _channel_powers(self) -> Array:
        return squared(self._data.eigenvectors[0]) @ self._data.eigenvalues[0]

    @cached_property
    def _correlation_levels(self) -> Array:
        """The eigenvalues of the covariance with each channel scaled to unit power."""
        factor = self._data.eigenvectors[0] * np.sqrt(self._data.eigenvalues[0] / self._channel_powers[:, None])
        return np.linalg.svd(factor, compute_uv=False) ** 2

    @cached_property
    def _has_uncorrelated_channels(self) -> bool:
        """Whether those lie within the range of white noise's, with a little room for chance."""
        data = self._data
        reach = (math.sqrt(data.n_sensors) + 1) / math.sqrt(data.recorded_snapshots)
        return data.rank == data.n_sensors and bool(np.abs(np.sqrt(self._correlation_levels) - 1).max() < reach)

    def _transformed(self, x: Array, snapshots: int | None, whitener: Array) -> Decomposition:
        data = _decomposed(whitener @ x @ adjoint(whitener) if snapshots else whitener @ x, snapshots)
        if data.rank < (rank := self._data.rank):
            return data
        assert data.vectors is not None
        data.eigenvalues, data.vectors = data.eigenvalues[:, :rank], data.vectors[..., :rank]
        data.noise_free = data.noise_is_doubtful = False  # the background explains the rank
        return data

    @cached_property
    def _dependence(self) -> float:
        """Measure how many of the background's snapshots are worth one independent Gaussian one."""
        data = self._data
        if data.x is None:
            return 1
        whitener = adjoint(data.eigenvectors[0] / np.sqrt(data.eigenvalues[0]))
        by_blocks = _dependence_by_blocks(data.x[0], whitener, data.is_real)
        return max(by_blocks, _dependence_by_neighbours(whitener @ data.x[0, :, :SUBSET_SIZE]), 1)

    @cached_property
    def _interferer_directions(self) -> Array:
        """The eigenvectors of the background's own sources."""
        gaps_db = -np.diff(_db(self._data.eigenvalues[0]))
        breaks = np.flatnonzero(gaps_db - np.append(gaps_db[1:], 0) > STANDING_BREAK_DB)
        # A break late in the spectrum is a weak channel.
        return self._data.eigenvectors[0, :, : breaks[breaks < self._data.rank // 2].max(initial=-1) + 1]

    def _following_interferers(self, data: Decomposition, law: FisherLaw) -> tuple[Array, Array]:
        """Return the matrix that brings the interferers back to the noise's level, and how far off each is."""
        interferers, correction = self._interferer_directions, np.eye(data.n_sensors)
        if not interferers.size or data.rank <= interferers.shape[1]:
            return correction, np.ones(1)
        factor = data.eigenvectors[0] * np.sqrt(data.eigenvalues[0])
        rest = factor - interferers @ (adjoint(interferers) @ factor)
        law = replace(law, sensors=law.sensors - interferers.shape[1])
        others = np.linalg.svd(rest, compute_uv=False)[: min(law.sensors, data.rank)] ** 2
        floor = law.level(others, new := _new_components(others, law))
        turn, amplitudes, waveforms = np.linalg.svd(adjoint(interferers) @ factor, full_matrices=False)
        levels = np.maximum(amplitudes**2, 1e-12 * floor)
        changes = levels / levels.clip(floor if len(others) - new >= FLOOR_COMPONENTS else min(floor, 1), floor)
        changes[np.abs(_db(changes)) < _drift_db(law, 1)] = 1
        # What follows a risen source in the other directions is its own leak, if it is as small as sampling leaves it.
        leaks = rest @ adjoint(waveforms) / np.sqrt(levels)
        is_own = squared(leaks).sum(axis=0) < 1 + 3 * law.sensors / law.background_snapshots
        changes[is_own & (_db(changes) > MAX_RISE_DB)] = 1
        directions = interferers @ turn
        moves = directions * (changes**-0.5 - 1) - leaks * (is_own & (changes > 1))
        return correction + moves @ adjoint(directions), changes


def whitened_covariance(matrix: ArrayLike, background: ArrayLike, snapshots: int | None) -> Decomposition:
    """Whiten a covariance by snapshots, or by another covariance, which is taken to come from as many ``snapshots``."""
    decompose_covariance(matrix, snapshots)  # for its checks, which a whitened matrix would blur
    if snapshots is None:
        raise InputError(f"a background {NEEDS_SNAPSHOT_COUNT}")
    with error_context("the background"):
        is_covariance = is_hermitian(as_matrix(background))
    return Background(background, snapshots if is_covariance else None).whitened(matrix, snapshots)


def _decomposed(matrix: Array, snapshots: int | None) -> Decomposition:
    if not snapshots:
        return decompose(matrix)
    data = decompose_covariance(matrix, snapshots)
    data.eigenvalues = np.ldexp(data.eigenvalues, excess_exponent(matrix))  # which that had taken out
    return data


def _dependence_by_blocks(z: Array, whitener: Array, is_real: bool) -> float:
    """Filtered, impulsive or unsteady noise has blocks whose covariances differ by more than sampling explains."""
    length, size = z.shape[1] // DEPENDENCE_BLOCKS, len(whitener)
    if not length:
        return 1
    scatter = 0.0
    for start in range(0, DEPENDENCE_BLOCKS * length, length):
        covariance = gram_matrix(whitener @ z[:, start : start + length]) / length
        scatter += squared(covariance).sum() - covariance.trace().real ** 2 / size  # apart from the level
    return scatter / ((size - 1) * (size + 1 + is_real) * (DEPENDENCE_BLOCKS - 1) / length)


def _dependence_by_neighbours(whitened: Array) -> float:
    """Sum the squared autocorrelation, taken for a Gaussian curve. A short background's blocks are too short for that.

    Only its first lag is measured, since a steady tone would add to all the others.
    """
    length = whitened.shape[1]
    first = abs(np.vdot(whitened[:, 1:], whitened[:, :-1])) / squared(whitened).sum() * length / (length - 1)
    beyond_chance = np.clip(first**2 - 4 / whitened.size, 0, 1)
    return float(1 + 2 * (beyond_chance ** (np.arange(1, length) ** 2)).sum())


def _new_components(levels: Array, law: FisherLaw) -> int:
    """Count up to the last eigenvalue that stands out of those after it, so that the overall level has no say."""
    is_new = law.exceed_the_rest(levels)
    # If one of the weaker half lies where the background did, that is the floor, and those below it have fallen.
    if (np.abs(_db(levels[(len(levels) - 1) // 2 :] / law.usual)) < DRIFT_DB).any():
        is_new &= law.exceed_the_background(levels)
    return int(np.flatnonzero(is_new[:-1]).max(initial=-1)) + 1


def _above_the_largest(data: Decomposition, largest: float, law: FisherLaw) -> int:
    """Count the eigenvalues that stand further above the rest than the background's own largest does.

    A correlation that is too faint to show in the background raises both, and so makes no source.
    """
    levels, k = data.eigenvalues[0], np.arange(data.rank)
    sensors, snapshots = law.sensors - k, law.snapshots - k
    noise = np.maximum(tail_sums(levels) / sensors, 1)
    # Fewer snapshots than the background's spread the eigenvalues further.
    edge = 1 + np.sqrt(law.dependence * sensors / snapshots)
    its_edge = 1 + math.sqrt(law.dependence * law.sensors / law.background_snapshots)
    # No eigenvalue is less certain than the power of one channel.
    deviation = np.sqrt((1 + law.is_real) * law.dependence * (1 / snapshots + 1 / law.background_snapshots))
    limits = noise * largest * np.maximum(edge / its_edge, 1) ** 2 * np.exp(DEVIATIONS * deviation)
    return int(np.cumprod(levels > limits)[:-1].sum())


def _is_too_short(law: FisherLaw) -> bool:
    return law.background_snapshots < MIN_SNAPSHOTS_PER_SENSOR * law.sensors * law.dependence


def _drift_db(law: FisherLaw, components: int) -> float:
    """Return the largest change in the level of so many components that means nothing."""
    spread = math.sqrt(law.dependence * (1 / law.snapshots + 1 / law.background_snapshots) / components)
    return max(DRIFT_DB, 10 * math.log10(1 + 4 * spread))


def _disagreements(
    levels: Array, law: FisherLaw, changes: Array, new: int, is_beyond: bool, count: int
) -> Iterator[str]:
    """Say how the recording differs from the background, apart from the sources that were counted."""
    if is_beyond:
        yield f"the count is within the background's {len(levels)} dimensions, and a source may lie outside them"
    if _is_too_short(law):
        yield (
            f"the background's {law.background_snapshots} snapshots are worth about "
            f"{law.background_snapshots / law.dependence:.0f} independent ones, too few for {law.sensors} sensors: "
            "noise may be counted and sources missed, so record a longer one"
        )
        return
    if count >= len(levels):
        return
    level_db = _db(law.level(levels, count))
    if abs(level_db) > _drift_db(law, len(levels) - count):
        yield (
            f"the noise is {abs(level_db):.1f} dB {'louder' if level_db > 0 else 'softer'} than the background; "
            "the count allows for that"
        )
    if changes.max() > 1:
        yield (
            f"a source that the background holds is about {_db(changes.max()):.0f} dB louder now, and is not counted; "
            "a new source from the same direction would look the same"
        )
    if changes.min() < 1:
        yield f"a source that the background holds is about {-_db(changes.min()):.0f} dB softer now"
    if new > count or law.exceed_the_rest(levels)[new:-1].any():
        yield (
            "the noise differs from the background in more than its level: the site has changed, or the sources have "
            "echoes, or weak sources were left out"
        )


def _db(power: ArrayLike) -> Array:
    return 10 * np.log10(power)
