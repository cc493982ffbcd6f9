"""Ambisonic sound, whose channels lie in one point and carry direction in their gains.

The first channel is the pressure, and the next three are the velocity in any order and common scale. Their product,
the intensity, points to the source of each cell. From it follow the phases that a small array would have heard.
"""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import QUIET, decay_weights, directness, mean_power, phases_of
from sedan_cli.estimators.methods.wideband.frames import Framing

CHANNELS = (4, 9, 16, 25)  # of orders 1 to 4; the first four are used
# The virtual microphones lie at the corners of an octahedron. Its radius is a delay in frames: 4.4 cm in air.
CORNERS, RADIUS = np.vstack([np.eye(3), -np.eye(3)]), 0.004
# The velocity's power over the pressure's is 1, 2 or 3 by the convention, and 3 for four like microphones.
LEAST_RATIO, NOT_THREE, MOST_RATIO = 0.4, 2.4, 5.0
# Of the reverberation at low frequencies, where microphones that lie close together hear the same.
MOST_COHERENCE, MOST_IF_THREE = 0.75, 0.4
LEAST_IN_PHASE = 0.1  # it is 0 for phases at random


def is_ambisonic(samples: Array, framing: Framing) -> bool:
    """True if direct sound is in phase on all channels, while they do not hear alike as close microphones do."""
    if len(samples) not in CHANNELS:
        return False
    spectra = _spectra(samples, framing)
    powers = (np.abs(spectra) ** 2).mean(axis=(1, 2))
    if not LEAST_RATIO * powers[0] < powers[1:].sum() < MOST_RATIO * powers[0]:
        return False
    power = mean_power(spectra) + np.float32(1e-20)
    direct, products = directness(power), spectra[1:] * spectra[0].conj()
    low, high = slice(len(framing.bins) // 12), slice(len(framing.bins) // 5, None)
    coherence = np.average(
        phases_of(products[..., low]).real, axis=(1, 2), weights=decay_weights(power)[:, low] + 1e-20
    )
    if np.abs(coherence).max() > (MOST_COHERENCE if powers[1:].sum() < NOT_THREE * powers[0] else MOST_IF_THREE):
        return False
    clearness = (direct**3 * power / (power + QUIET * np.percentile(power, 95, axis=0) + 1e-30))[:, high]
    clearest = products[..., high][:, clearness >= np.quantile(clearness, 0.95)]
    in_phase = (clearest**2).real.sum(axis=0) / ((np.abs(clearest) ** 2).sum(axis=0) + 1e-30)
    return bool(in_phase.mean() > LEAST_IN_PHASE)


def virtual_spectra(framing: Framing, samples: Array) -> Array:
    """As `Framing.spectra`, of the virtual array."""
    spectra = _spectra(samples, framing)
    intensity = (spectra[1:] * spectra[0].conj()).real
    directions = intensity / (np.linalg.norm(intensity, axis=0) + 1e-30)
    turns = (np.tensordot(2 * np.pi * RADIUS * CORNERS, directions, 1) * framing.bins).astype(np.float32)
    power = mean_power(spectra)
    return np.sqrt(power / (power.mean() or 1)) * (np.cos(turns) + 1j * np.sin(turns))


def _spectra(samples: Array, framing: Framing) -> Array:
    """With the channels' gains kept."""
    centred = samples[:4] - samples[:4].mean(axis=1, keepdims=True, dtype=float)
    return framing.transform(centred / (centred.std() or 1))
