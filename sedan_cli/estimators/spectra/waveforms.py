"""Each component's course over time and over frequency, for snapshots that are in their order."""

from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.products import adjoint, squared
from sedan_cli.estimators.spectra.tails import tail_sums
from sedan_cli.estimators.spectra.validation import as_double

FEWEST_SNAPSHOTS = 16
# A longer capture is judged by this many unbroken stretches of it.
STRETCHES, STRETCH_LENGTH = 16, 256


class Waveforms(NamedTuple):
    """The first two are trials × components × snapshots, and each of their rows has unit energy."""

    over_time: Array
    over_frequency: Array
    energies: Array  # trials × components, with a sum of 1


def has_waveforms(data: Decomposition) -> bool:
    """Smoothing lays the subarrays end to end, so its columns are no course of time."""
    return data.x is not None and not data.is_smoothed and data.x.shape[2] >= FEWEST_SNAPSHOTS


def waveforms(data: Decomposition) -> Waveforms:
    def compute() -> Waveforms:
        rows = _excerpt(data)
        energies = np.vecdot(rows, rows).real
        energies += 1e-40 * energies[:, :1]  # a component may be silent in the excerpt
        rows = rows * (1 / np.sqrt(energies))[..., None]
        return Waveforms(rows, np.fft.fft(rows, norm="ortho"), energies / energies.sum(axis=1, keepdims=True))

    return data.shared("waveforms", compute)


def occupied_bins(data: Decomposition) -> tuple[Array, Array]:
    """How many frequency bins each component fills, and how many it fills together with all weaker ones.

    The measure is (ΣP)² / ΣP² of the periodogram P: 1 for a tone, and about half of all bins for one white waveform.
    It is also the number of independent snapshots.
    """

    def compute() -> tuple[Array, Array]:
        _, spectra, energies = waveforms(data)
        own = squared(spectra) + 1e-12
        together = tail_sums(own.mT * energies[:, None]).mT / tail_sums(energies)[..., None]
        return 1 / np.vecdot(own, own).clip(1 / own.shape[2]), 1 / np.vecdot(together, together).clip(1 / own.shape[2])

    return data.shared("occupied bins", compute)


def _excerpt(data: Decomposition) -> Array:
    """UᴴX. Of a long capture, the loudest stretches, which hold any packets, and as many from among the rest."""
    total = data.snapshots.shape[2]
    if total <= STRETCHES * STRETCH_LENGTH:
        return data.coordinates(total)
    available, half = total // STRETCH_LENGTH, STRETCHES // 2
    energies = data.snapshot_energies[:, : available * STRETCH_LENGTH].reshape(data.trials, available, -1)
    loudest_first = np.argsort(-energies.sum(axis=2), kind="stable")
    ranks = np.append(np.arange(half), np.linspace(half, available - 1, half).astype(int))
    starts = np.sort(loudest_first[:, ranks]) * STRETCH_LENGTH
    columns = (starts[..., None] + np.arange(STRETCH_LENGTH)).reshape(data.trials, 1, -1)
    return adjoint(data.eigenvectors) @ as_double(np.take_along_axis(data.snapshots, columns, axis=2))
