"""Delays between the channels. They are in frames, so that a delay d turns bin k by 2πkd."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.compiled import compiled
from sedan_cli.estimators.methods.wideband.cells import Cells

LAGS = 1024  # points of a cross-correlation, over one frame
LONGEST = 0.2  # 6.4 ms, or 2.2 m in air


def steering(delays: Array, band: Array) -> Array:
    """Any leading axes of ``delays``, then bins × channels."""
    return np.exp(-2j * np.pi * band[:, None] * delays[..., None, :]).astype(np.complex64)


def likeness(first: Array, second: Array, band: Array) -> Array:
    """From 0 to 1, for each pair of rows: how much a beam on one takes in of the other, beyond chance."""
    channels, thinned = first.shape[1], band[:: max(1, len(band) // 48)]
    beams = steering(first, thinned).swapaxes(0, 1).conj() @ steering(second, thinned).transpose(1, 2, 0)
    return ((np.abs(beams) ** 2).mean(axis=0) - channels) / (channels * (channels - 1))


def best_delays(cells: Cells, weights: Array, groups: Array) -> tuple[Array, Array]:
    """For each group of cells, the delays that agree best with all pairs of channels, and by how many deviations.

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
    """Groups × pairs × bins, for the pairs (1, 0), (2, 0), (2, 1), …."""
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
