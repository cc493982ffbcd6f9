"""Tell what the channels are: microphones of one array, a mix without delays, or Ambisonics.

Ambisonic channels lie in one point. The first is the pressure, and the next three are the velocity in any order and
common scale. Their product, the intensity, points to the source of each cell. From it follow the phases that a small
array would have heard.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.base.text import numbered
from sedan_cli.estimators.methods.wideband.stft import (
    FRAMES_PER_BLOCK,
    QUIET,
    Framing,
    decay_weights,
    directness,
    mean_power,
    phases_of,
)
from sedan_cli.estimators.spectra.channels import survey_channels

LOUD_SHARE, MAX_CELLS = 0.15, 2000
# A cell of one source is real but for a common phase.
MIN_REALNESS = 0.998
# Cells within the first angle share a direction, if they lie this much denser there than out to the second.
NEAR, AROUND, CONTRAST = np.radians(1.5), np.radians(7), 4.0
MIN_VOTES, MIN_VOTE_SHARE = 25, 0.04


def panned_directions(spectra: Array) -> int:
    """Count the directions that the loud cells crowd into. Talkers in a mix can outnumber its channels."""
    cells = spectra.reshape(len(spectra), -1).astype(complex)
    power = (np.abs(cells) ** 2).sum(axis=0)
    loud = power > np.quantile(power, 1 - LOUD_SHARE)
    cells = cells[:, loud] / np.sqrt(power[loud])
    squares = (cells**2).sum(axis=0)
    alone = np.abs(squares) > MIN_REALNESS
    directions = (cells[:, alone] / np.sqrt(squares[alone])).real[:, :: int(alone.sum()) // MAX_CELLS + 1]
    directions /= np.linalg.norm(directions, axis=0)
    cosines = np.abs(directions.T @ directions)
    near, around = cosines > np.cos(NEAR), cosines > np.cos(AROUND)
    votes = near.sum(axis=1)
    is_peak = votes / NEAR > CONTRAST * (around.sum(axis=1) - votes) / (AROUND - NEAR)
    votes = votes * (is_peak & (votes >= max(MIN_VOTES, MIN_VOTE_SHARE * len(votes))))
    found = 0
    while votes.any():
        found, votes = found + 1, votes * ~around[votes.argmax()]
    return found


# A microphone shares at least this much as the usual one with its best partner, where the usual one shares enough.
MIN_SHARE, USUAL_COHERENCE = 0.15, 0.05
IN_A_MIX = 0.3  # the mean cosine of twice the phase difference, which is 0 for phases at random
# Delays show as coherence in quadrature: at least this much, by this many deviations.
MIN_QUADRATURE, SIGNIFICANCE = 0.002, 5.0
# Distances between microphones, as the bin at which a diffuse field's coherence first reaches 0.
FIRST_ZEROS = np.geomspace(2, 1000, 90)
CLEARLY_BETTER = 0.8  # as a ratio of squared misfits


class Survey:
    """Each statistic multiplies one half of the frames by the other, so that chance gives 0."""

    def __init__(self, spectra: Array, first_bin: int) -> None:
        self._spectra, self._bins = spectra, first_bin + np.arange(spectra.shape[2])

    def unrelated(self) -> Array:
        """Find the channels that have far less in common with the others than those have among themselves."""
        first, second = self._coherence
        shared = (first * second.conj()).real * (1 - np.eye(len(self._spectra)))
        best = np.maximum(shared[: len(shared) // 8].mean(axis=0), shared.mean(axis=0)).max(axis=1)
        usual = np.sort(best)[len(best) // 2]
        suspects = np.flatnonzero(best < MIN_SHARE * usual) if usual > USUAL_COHERENCE else np.empty(0, int)
        return suspects[[not self._is_in_a_mix(row) for row in suspects.tolist()]] if len(suspects) else suspects

    def _is_in_a_mix(self, row: int) -> bool:
        """Sources with gains of opposite sign cancel in a coherence, but each cell is in phase or in antiphase."""
        products = (np.delete(self._spectra, row, axis=0) * self._spectra[row].conj()).reshape(
            len(self._spectra) - 1, -1
        )
        sizes = np.abs(products)
        return bool((((products * phases_of(products)).real).sum(axis=1) > IN_A_MIX * sizes.sum(axis=1)).any())

    def is_mixed_without_delays(self) -> bool:
        """Tell whether the channels have something in common, and all of it is in phase."""
        pooled = self._in_phase
        if not (np.abs(pooled.mean(axis=0)) * np.sqrt(len(pooled)) > 1.5 * SIGNIFICANCE * pooled.std(axis=0)).any():
            return False
        # Whitening lets weak reverberation show beside a strong source that lies straight ahead.
        values, vectors = np.linalg.eigh(np.add(*self._covariances).real.sum(axis=0))
        whitener = vectors / np.sqrt(values + 1e-4 * values[-1])
        first, second = (whitener.T @ half @ whitener for half in self._covariances)
        first, second = _normalised(first, second, floor=1e-3)
        quadrature = (first.imag * second.imag).sum(axis=(1, 2)) / len(whitener)
        return not quadrature.mean() > max(MIN_QUADRATURE, SIGNIFICANCE * quadrature.std() / np.sqrt(len(quadrature)))

    def looks_diffuse(self) -> bool:
        """Tell whether the coherence falls with frequency as sin(x)/x, and not only where sound sinks into hiss."""
        coherence = self._in_phase / 2
        power = np.add(*self._covariances).diagonal(0, 1, 2).real.mean(axis=1) + 1e-30
        # Chance moves a coherence c by 1 − c², so bins near ±1 show a slope best.
        weights = 1 / (1.05 - np.minimum(coherence**2, 1).mean(axis=1))
        coherence *= weights[:, None]
        hisses = np.append(0, np.geomspace(power.min() / 100, np.quantile(power, 0.8), 40))
        above_hiss = weights * np.maximum(1 - hisses[:, None] / power, 0)

        def misfit(shapes: Array) -> float:
            fits = shapes @ coherence / (np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30)
            return float((coherence**2).sum() - (np.abs(fits).max(axis=0) ** 2).sum())

        falling = (np.sinc(self._bins / FIRST_ZEROS[:, None, None]) * above_hiss[::4]).reshape(-1, len(power))
        # Talkers of unlike pitch can tilt the coherence too, but they keep to directions of their own.
        return misfit(falling) < CLEARLY_BETTER * misfit(above_hiss) and panned_directions(self._spectra) < 2

    @cached_property
    def _in_phase(self) -> Array:
        """The real part of the coherence, summed over both halves, as bins × pairs."""
        rows, columns = np.triu_indices(len(self._spectra), 1)
        return np.add(*self._coherence).real[:, rows, columns]

    @cached_property
    def _covariances(self) -> tuple[Array, Array]:
        half = np.arange(self._spectra.shape[1]) // FRAMES_PER_BLOCK % 2 == 0
        # The frame at each change is left out, since it overlaps the other half.
        whole = np.arange(len(half)) % FRAMES_PER_BLOCK > 0
        first, second = (self._spectra[:, chosen & whole].transpose(2, 0, 1) for chosen in (half, ~half))
        return (first @ first.conj().mT).astype(complex), (second @ second.conj().mT).astype(complex)

    @cached_property
    def _coherence(self) -> tuple[Array, Array]:
        return _normalised(*self._covariances, floor=1e-9)


def _normalised(first: Array, second: Array, floor: float) -> tuple[Array, Array]:
    powers = np.abs((first + second).diagonal(0, 1, 2).real) / 2
    roots = np.sqrt(powers + floor * powers.max(axis=1, keepdims=True) + 1e-7 * powers.max() + 1e-30)
    scale = roots[:, None] * roots[..., None]
    return first / scale, second / scale


MAX_CHANNELS = 8


def live_channels(excerpt: Array, indices: Array) -> tuple[Array, list[str]]:
    """Return the rows that have a sound of their own, and warnings of the others. ``indices`` count from 0."""
    channels = survey_channels(excerpt)
    if not len(channels.usable):
        return np.arange(len(excerpt)), ["all channels are silent"]
    if len(channels.usable) == 1 and len(excerpt) == 4 and channels.usable[0] == 0 and len(channels.dead) == 2:
        # In Ambisonics, a lone source on an axis.
        return np.delete(np.arange(4), channels.dead), []
    if len(channels.usable) == 1:
        number = indices[channels.usable[0]] + 1
        raise InputError(f"only channel {number} has a signal of its own, and one channel cannot show a direction")
    return channels.usable, list(channels.warnings(indices))


def drop_unrelated_channels(spectra: Array, first_bin: int, indices: Array, warn: Warn) -> tuple[Array, Survey]:
    """Return the rows that belong together, and their survey."""
    survey, rows = Survey(spectra, first_bin), np.arange(len(spectra))
    unrelated = survey.unrelated()
    if not 0 < len(unrelated) < len(rows) - 1:
        return rows, survey
    rows = np.delete(rows, unrelated)
    warn(
        f"dropped {numbered('channel', indices[unrelated] + 1)} (counting from 1), as unrelated to the array's "
        f"microphones; the count is as with `channels={','.join(map(str, indices[rows] + 1))}`"
    )
    return rows, Survey(spectra[rows], first_bin)


def thinned(rows: Array, spectra: Array) -> Array:
    """Keep at most `MAX_CHANNELS` of the rows, in an order of their own, so that the file's order changes nothing."""
    ordered = rows[np.abs(spectra[rows]).sum(axis=(1, 2), dtype=float).argsort()]
    return ordered[np.linspace(0, len(rows) - 1, min(len(rows), MAX_CHANNELS)).round().astype(int)]


CHANNELS = (4, 9, 16, 25, 36, 49, 64)  # of orders 1 to 7; the first four are used
# The virtual microphones lie at the corners of an octahedron. Its radius is a delay in frames: 4.4 cm in air.
CORNERS, RADIUS = np.vstack([np.eye(3), -np.eye(3)]), 0.004
# The velocity's power over the pressure's is 1, 2 or 3 by the convention. Like microphones have the same power each.
MIN_RATIO, MAX_RATIO, NOT_ALIKE = 0.4, 5.0, 0.8
# Of the reverberation at low frequencies, where microphones that lie close together hear the same.
MAX_COHERENCE, MAX_IF_ALIKE = 0.75, 0.4
MIN_OF_CAPSULES = 0.1
MIN_IN_PHASE = 0.1  # it is 0 for phases at random
# From a tetrahedron of cardioids, in any order, to the pressure and the velocity.
FROM_A_FORMAT = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) * np.sqrt([[1], [3], [3], [3]])


class Ambisonics(NamedTuple):
    to_b_format: Array  # 4 × the channels that it uses, which are the first
    doubt: str | None = None  # the layout's name, where the conversion is a guess


def ambisonic_layout(samples: Array, framing: Framing) -> Ambisonics | None:
    """Recognise channels that lie in one point."""
    if len(samples) == 4 and _Likeness(FROM_A_FORMAT @ samples, framing).is_of_b_format():
        # B-format and close microphones can pass too. Capsules share the pressure, and only that.
        coherence = _Likeness(samples, framing).coherence
        if coherence.min() > MIN_OF_CAPSULES and coherence.max() < MAX_COHERENCE:
            return Ambisonics(FROM_A_FORMAT, "A-format")
    if len(samples) in CHANNELS:
        return Ambisonics(np.eye(4)) if _Likeness(samples[:4], framing).is_of_b_format() else None
    is_horizontal = len(samples) > 2 and _Likeness(samples[:3], framing).is_of_b_format()
    return Ambisonics(np.eye(4, 3), "a horizontal or mixed-order layout") if is_horizontal else None


class _Likeness:
    """How each channel after the first compares with that one."""

    def __init__(self, samples: Array, framing: Framing) -> None:
        self._spectra, self._bins = _spectra(samples, framing), len(framing.bins)
        self._power = mean_power(self._spectra) + np.float32(1e-20)

    def is_of_b_format(self) -> bool:
        """Tell whether direct sound is in phase on all channels, while they hear less alike than close microphones."""
        powers = (np.abs(self._spectra) ** 2).mean(axis=(1, 2))
        if not MIN_RATIO * powers[0] < powers[1:].sum() < MAX_RATIO * powers[0]:
            return False
        may_be_alike = powers[1:].mean() >= NOT_ALIKE * powers[0]
        is_coherent = np.abs(self.coherence).max() > (MAX_IF_ALIKE if may_be_alike else MAX_COHERENCE)
        return not is_coherent and self._in_phase() > MIN_IN_PHASE

    @property
    def coherence(self) -> Array:
        """That of the reverberation at low frequencies."""
        low = slice(self._bins // 12)
        weights = decay_weights(self._power)[:, low] + 1e-20
        return np.average(phases_of(self._products(low)).real, axis=(1, 2), weights=weights)

    def _in_phase(self) -> float:
        """Measure how far the clearest direct sound at high frequencies is in phase or in antiphase."""
        power, high = self._power, slice(self._bins // 5, None)
        loudness = power / (power + QUIET * np.percentile(power, 95, axis=0) + 1e-30)
        clearness = (directness(power) ** 3 * loudness)[:, high]
        clearest = self._products(high)[:, clearness >= np.quantile(clearness, 0.95)]
        return float(((clearest**2).real.sum(axis=0) / ((np.abs(clearest) ** 2).sum(axis=0) + 1e-30)).mean())

    def _products(self, bins: slice) -> Array:
        return self._spectra[1:, :, bins] * self._spectra[0, :, bins].conj()


def virtual_spectra(framing: Framing, samples: Array) -> Array:
    """Return the `Framing.spectra` of the virtual array."""
    spectra = _spectra(samples, framing)
    intensity = (spectra[1:] * spectra[0].conj()).real
    directions = intensity / (np.linalg.norm(intensity, axis=0) + 1e-30)
    turns = (np.tensordot(2 * np.pi * RADIUS * CORNERS, directions, 1) * framing.bins).astype(np.float32)
    power = mean_power(spectra)
    return np.sqrt(power / (power.mean() or 1)) * (np.cos(turns) + 1j * np.sin(turns))


def _spectra(samples: Array, framing: Framing) -> Array:
    """Transform the first four channels, with their gains kept."""
    centred = samples[:4] - samples[:4].mean(axis=1, keepdims=True, dtype=float)
    return framing.transform(centred / (centred.std() or 1))
