"""Delays between the channels, and how likely the cells are with a source at given delays.

Delays are in frames, so that a delay d turns bin k by 2πkd.

A cell's phases z have a complex angular Gaussian law: with the background B alone, or with εB + aaᴴ, where a is the
source's steering vector. Each block of time has its own shares of the sources.
"""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.methods.wideband.stft import Cells

LAGS = 1024  # points of a cross-correlation, over one frame
LONGEST = 0.2  # 6.4 ms, or 2.2 m in air


def steering(delays: Array, band: Array) -> Array:
    """Return the steering vectors: any leading axes of ``delays``, then bins × channels."""
    return np.exp(-2j * np.pi * band[:, None] * delays[..., None, :]).astype(np.complex64)


def likeness(first: Array, second: Array, band: Array) -> Array:
    """Measure for each pair of rows, from 0 to 1, how much a beam on one takes in of the other, beyond chance."""
    channels, thinned = first.shape[1], band[:: max(1, len(band) // 48)]
    beams = steering(first, thinned).swapaxes(0, 1).conj() @ steering(second, thinned).transpose(1, 2, 0)
    return ((np.abs(beams) ** 2).mean(axis=0) - channels) / (channels * (channels - 1))


def best_delays(cells: Cells, weights: Array, groups: Array) -> tuple[Array, Array]:
    """Find each group's delays that agree best with all pairs of channels, and by how many deviations.

    Cells of group −1 are left out.
    """
    from scipy import fft

    n_groups = int(groups.max()) + 1
    crosses = _cross_spectra(cells.phases, cells.bins, weights.astype(np.float32), groups, n_groups, LAGS // 2 + 1)
    reach = int(LONGEST * LAGS)
    correlations = fft.irfft(crosses, LAGS, overwrite_x=True) * (LAGS / 2)
    around_zero = np.concatenate([correlations[..., -2 * reach :], correlations[..., : 2 * reach + 1]], axis=2)
    lags, sums = _climb(around_zero, cells.channels)
    chance = np.sqrt(np.bincount(groups + 1, weights**2.0, n_groups + 1)[1:] * crosses.shape[1] / 2) + 1e-9
    return (lags - lags.mean(axis=1, keepdims=True)) / LAGS, sums / chance


@compiled("complex64[:, :, ::1](complex64[:, ::1], int64[:], float32[:], int64[:], int64, int64)")
def _cross_spectra(phases: Array, bins: Array, weights: Array, groups: Array, n_groups: int, n_bins: int) -> Array:
    """Sum the cross-spectra, as groups × pairs × bins, for the pairs (1, 0), (2, 0), (2, 1), …."""
    channels = phases.shape[1]
    crosses = np.zeros((n_groups, channels * (channels - 1) // 2, n_bins), np.complex64)
    for cell in np.flatnonzero(groups >= 0):
        pair = 0
        for i in range(channels):
            for j in range(i):
                crosses[groups[cell], pair, bins[cell]] += weights[cell] * phases[cell, i] * phases[cell, j].conjugate()
                pair += 1
    return crosses


@compiled("Tuple((float64[:, ::1], float64[::1]))(float32[:, :, ::1], int64)")
def _climb(correlations: Array, channels: int) -> tuple[Array, Array]:
    """Begin from each channel's peaks against the others, take the best beginning, and move a channel at a time."""
    n_groups, _, length = correlations.shape
    zero, reach = length // 2, length // 4
    found, sums = np.zeros((n_groups, channels)), np.zeros(n_groups)
    for group in range(n_groups):
        pairs = correlations[group]

        def agreement(lags: Array, i: int, lag: int, pairs: Array = pairs) -> float:
            total = 0.0
            for j in range(channels):
                if j != i:
                    pair = max(i, j) * (max(i, j) - 1) // 2 + min(i, j)
                    total += pairs[pair, min(max(zero + (lag - lags[j]) * (1 if i > j else -1), 0), length - 1)]
            return total

        best, best_total = np.zeros(channels, np.int64), -1e30
        peaks = np.array([np.argmax(pair[zero - reach : zero + reach + 1]) - reach for pair in pairs])
        for reference in range(channels):
            lags = np.zeros(channels, np.int64)
            for i in range(channels):
                if i != reference:
                    pair = max(i, reference) * (max(i, reference) - 1) // 2 + min(i, reference)
                    lags[i] = peaks[pair] * (1 if i > reference else -1)
            total = 0.0
            for i in range(channels):
                total += agreement(lags, i, lags[i], pairs)
            if total > best_total:
                best, best_total = lags, total
        for _ in range(2):
            for i in range(channels):
                top, top_lag = agreement(best, i, best[i], pairs), best[i]
                for lag in range(-reach, reach + 1):
                    value = agreement(best, i, lag, pairs)
                    if value > top:
                        top, top_lag = value, lag
                best[i] = top_lag
        for i in range(channels):
            below, here = agreement(best, i, best[i] - 1, pairs), agreement(best, i, best[i], pairs)
            above = agreement(best, i, best[i] + 1, pairs)
            # The vertex of a parabola. All channels move at once, so each takes its share of the way.
            shift = (above - below) / (2 * max(2 * here - above - below, 1e-9)) * (channels - 1) / channels
            found[group, i] = best[i] + min(max(shift, -1.0), 1.0)
            sums[group] += here / 2
    return found, sums


BACKGROUND_SHARE = 0.25  # ε
# The shares of a block's cells that a new source may take, and the log likelihood that taking any must gain.
SHARES, TOLL = (0.06, 0.2, 0.5, 0.8), 0.5
ROUNDS = 6


class Likelihood:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._inverse = np.linalg.inv(cells.background).astype(np.complex64)
        self._rows = cells.bins - cells.first_bin
        self._edges = np.searchsorted(cells.blocks, np.arange(cells.n_blocks + 1))
        whitened = (self._inverse[self._rows] @ cells.phases[..., None])[..., 0]
        self._whitened = whitened / np.sqrt(np.maximum(np.vecdot(cells.phases, whitened).real, 1e-12))[:, None]

    def odds(self, delays: Array) -> Array:
        """Return each cell's likelihood with this source, over that without."""
        return _odds(self._whitened, self._rows, *self._vectors(delays))

    def gains(self, odds: Array, density: Array) -> tuple[Array, Array]:
        """Return what a new source adds to each block's log likelihood so far, and the share that it takes."""
        return _gains(odds, density, self.cells.weights, self.cells.blocks, self.cells.n_blocks)

    def ownership(self, odds: list[Array]) -> tuple[Array, Array]:
        """Return each source's share of each cell, and the log likelihood that each source adds."""
        return _share_out(np.array([np.ones_like(self.cells.weights), *odds]), self.cells.weights, self._edges)

    def improved(self, delays: Array, owned: Array) -> Array:
        """Take one Newton step on the likelihood of the source's own cells.

        A peak of the plain cross-correlation would not do, since a diffuse field draws that towards 0.
        """
        vectors, strength = self._vectors(delays)
        pull, push = _slopes(self._whitened, self._rows, vectors, strength, self.cells.weights * owned)
        turns = 2 * np.pi * self.cells.band
        terms = vectors.conj()[:, :, None] * (pull - push[:, None, None] * self._inverse) * vectors[:, None]
        slope = -np.einsum("f,fij->i", turns, terms.imag)
        stiffness = np.maximum(np.einsum("f,fij->ij", turns**2, terms.real), 0)
        laplacian = np.diag(stiffness.sum(axis=1)) - stiffness
        step = np.linalg.solve(laplacian + (1e-3 * laplacian.diagonal().mean() + 1e-9) * np.eye(len(delays)), slope)
        longest = 1 / turns[-1]
        step = (step - step.mean()) * longest / max(np.abs(step).max(), longest)
        # The curvature is rough, so the step's length comes from a parabola through three likelihoods.
        here, half, whole = (
            np.log(self.odds(delays + share * step)) @ (self.cells.weights * owned) for share in (0, 0.5, 1)
        )
        bend = 2 * half - here - whole
        return delays + step * (np.clip(0.5 + (whole - here) / (4 * bend), 0, 1.5) if bend > 0 else float(whole > here))

    def _vectors(self, delays: Array) -> tuple[Array, Array]:
        """Return a and g = aᴴB⁻¹a for each bin."""
        vectors = steering(delays, self.cells.band)
        return vectors, np.vecdot(vectors, (self._inverse @ vectors[..., None])[..., 0]).real


@compiled("float32[::1](complex64[:, ::1], int64[:], complex64[:, ::1], float32[:])")
def _odds(whitened: Array, rows: Array, vectors: Array, strength: Array) -> Array:
    """Compute (1 − cg/(g + ε))⁻ᴹ / (1 + g/ε), with g = aᴴB⁻¹a and c the squared cosine of a and z under B⁻¹."""
    channels = whitened.shape[1]
    odds = np.empty(len(rows), np.float32)
    for cell, row in enumerate(rows):
        beam = np.complex64(0)
        for channel in range(channels):
            beam += vectors[row, channel].conjugate() * whitened[cell, channel]
        spread = strength[row] + BACKGROUND_SHARE
        odds[cell] = BACKGROUND_SHARE / spread / (1 - (beam.real**2 + beam.imag**2) / spread) ** channels
    return odds


@compiled("UniTuple(float32[::1], 2)(float32[::1], float32[::1], float32[::1], int64[:], int64)")
def _gains(odds: Array, density: Array, weights: Array, blocks: Array, n_blocks: int) -> tuple[Array, Array]:
    sums = np.zeros((n_blocks, len(SHARES)), np.float32)
    for cell, block in enumerate(blocks):
        excess = odds[cell] / density[cell] - 1
        for index, share in enumerate(SHARES):
            sums[block, index] += weights[cell] * math.log(np.float32(1 + share * excess))
    gains, shares = np.zeros(n_blocks, np.float32), np.zeros(n_blocks, np.float32)
    for block in range(n_blocks):
        if sums[block].max() > TOLL:
            gains[block], shares[block] = sums[block].max() - TOLL, SHARES[sums[block].argmax()]
    return gains, shares


@compiled(
    "Tuple((complex64[:, :, ::1], float32[::1]))"
    "(complex64[:, ::1], int64[:], complex64[:, ::1], float32[:], float32[:])"
)
def _slopes(whitened: Array, rows: Array, vectors: Array, strength: Array, weights: Array) -> tuple[Array, Array]:
    """Return each bin's P and p, such that aᴴ(P − pB⁻¹)a changes with a as the log likelihood does."""
    channels = whitened.shape[1]
    pull, push = np.zeros((len(vectors), channels, channels), np.complex64), np.zeros(len(vectors), np.float32)
    for cell, row in enumerate(rows):
        if weights[cell] > 0.003:
            z, beam = whitened[cell], np.complex64(0)
            for channel in range(channels):
                beam += vectors[row, channel].conjugate() * z[channel]
            spread, power = strength[row] + BACKGROUND_SHARE, beam.real**2 + beam.imag**2
            factor = np.float32(weights[cell] * channels / (spread - power))
            push[row] += (factor * power + weights[cell]) / spread
            for i in range(channels):
                scaled = factor * z[i]
                for j in range(channels):
                    pull[row, i, j] += scaled * z[j].conjugate()
    return pull, push


@compiled("Tuple((float32[:, ::1], float64[::1]))(float32[:, ::1], float32[::1], int64[::1])")
def _share_out(odds: Array, weights: Array, edges: Array) -> tuple[Array, Array]:
    """Fit each block's shares of the background, in row 0, and of the picks, by expectation and maximisation."""
    owned, losses = np.empty(odds.shape, np.float32), np.zeros(len(odds))
    for block in range(len(edges) - 1):
        first, stop = edges[block], edges[block + 1]
        own_weights, shares = weights[first:stop], np.ones(len(odds), np.float32)
        inverse = np.empty(stop - first, np.float32)
        for step in range(ROUNDS + 1):
            shares /= shares.sum()
            inverse[:] = 0
            for row in range(len(odds)):
                given = odds[row, first:stop]
                for cell in range(len(inverse)):
                    inverse[cell] += shares[row] * given[cell]
            for cell in range(len(inverse)):
                inverse[cell] = 1 / inverse[cell]
            for row in range(len(odds)):
                given, total = odds[row, first:stop], np.float32(0)
                if step < ROUNDS:
                    for cell in range(len(inverse)):
                        total += own_weights[cell] * given[cell] * inverse[cell]
                    shares[row] = shares[row] * total + (0.3 if row == 0 else 1e-3)
                    continue
                for cell in range(len(inverse)):
                    owned[row, first + cell] = part = shares[row] * given[cell] * inverse[cell]
                    if row and shares[row] > 0.003:
                        losses[row] += own_weights[cell] * math.log(np.float32((1 - shares[row]) / max(1 - part, 1e-6)))
    return owned[1:], losses[1:]
