"""How each component spreads over the channels and over time. A source fills both; a fault fills little of one."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.linalg import adjoint, blocks, squared

# A component with this share of its energy on one channel is that channel's.
LONE_CHANNEL_SHARE = 0.8
# One that stands this far above the middle of those after it, in power, shows in the levels.
STANDS_OUT = 2.0


def channel_shares(data: Decomposition) -> Array:
    """Return each component's shares of the channels, which sum to 1, as trials × channels × components."""
    return data.shared("channel shares", lambda: squared(data.eigenvectors))


def component_energies(data: Decomposition, most: int) -> Array:
    """Return the energies at the subset of ``most`` snapshots, as trials × components × snapshots."""
    most = min(most, data.snapshots.shape[2])
    return data.shared(("component energies", most), lambda: squared(data.coordinates(most)))


def carrying_snapshots(data: Decomposition) -> Array:
    """Return (Σ|y|²)² / Σ|y|⁴ of each component: N for a steady tone, N/2 for Gaussian noise, and 1 for one impulse."""

    def compute() -> Array:
        total = data.snapshots.shape[2]
        if total <= 8 * data.n_sensors:
            energies = iter([component_energies(data, total)])
        else:
            energies = (squared(adjoint(data.eigenvectors) @ block) for block in blocks(data.snapshots))
        return (data.eigenvalues * total) ** 2 / sum(np.vecdot(energy, energy) for energy in energies)

    return data.shared("carrying snapshots", compute)


def standing_out(data: Decomposition, trial: int) -> int:
    """Count the components that a reader of the levels would ask about."""
    levels = data.eigenvalues[trial].tolist()
    sampling = 1 if data.n_snapshots is None else (1 + (data.rank / max(data.dimensions, data.samples)) ** 0.5) ** 2
    last = len(levels) - 1
    return next((k for k in range(last) if levels[k] <= STANDS_OUT * sampling * levels[(k + last + 2) // 2]), last)


def lone_channels(data: Decomposition, trial: int) -> dict[int, int]:
    """Return the channel, as the user numbers it, of each component that stands out and lies on just one."""
    shares = channel_shares(data)[trial, :, : standing_out(data, trial)]
    # On very few sensors, a share must be larger to mean as much.
    channels, components = np.nonzero(shares > max(LONE_CHANNEL_SHARE, 1 - data.n_sensors / 50))
    return dict(sorted(zip(components.tolist(), map(data.channel_number, channels.tolist()), strict=True)))
