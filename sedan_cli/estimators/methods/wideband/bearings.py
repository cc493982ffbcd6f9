"""The angle between two sources, on an array whose geometry is not known."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import Cells, decay_weights, mean_power, phases_of
from sedan_cli.estimators.methods.wideband.delays import LONGEST

SPACINGS = np.geomspace(LONGEST / 250, LONGEST, 80)  # as the time that sound takes, in frames
LEAST_COHERENCE = 0.1
HALF_COHERENCE = 0.3  # the spacing, in periods, at which reverberation has that
# Nearer to a pair's axis than this sine, a small error in its spacing would make a large one in the angle.
STEEPEST = 0.85


def spacings(cells: Cells, delays: Array) -> Array:
    """Between each two channels, or 0 where the data do not show it.

    The coherence of reverberation falls with frequency as sin(x)/x, the sooner the wider the spacing. What the direct
    sound at these ``delays`` adds is fitted beside it.
    """
    coherence, found = _coherence_of_decays(cells), np.zeros((cells.channels, cells.channels))
    weights = cells.band ** (-1 / 3)  # the fall is at low frequencies
    shapes = np.sinc(2 * SPACINGS[:, None] * cells.band) * weights
    for first, second in zip(*np.triu_indices(cells.channels, 1), strict=True):
        direct = np.cos(2 * np.pi * np.outer(delays[:, first] - delays[:, second], cells.band)) * weights
        rest = shapes - shapes @ np.linalg.pinv(direct, 0.02) @ direct
        sizes = (rest**2).sum(axis=1) + 1e-12
        fits = rest @ (coherence[:, first, second] * weights)
        best = (fits / np.sqrt(sizes)).argmax()
        if fits[best] > LEAST_COHERENCE * sizes[best]:
            found[first, second] = found[second, first] = SPACINGS[best]
    return np.minimum(found, _widest(coherence, cells.band))


def _widest(coherence: Array, band: Array) -> Array:
    """The spacing at which sin(x)/x would be ½ where the coherence first is. Real ones are no wider."""
    has_fallen = coherence[:-2] + coherence[1:-1] + coherence[2:] < 1.5
    widest = HALF_COHERENCE / np.where(has_fallen.any(axis=0), band[has_fallen.argmax(axis=0)], band[-1])
    return np.where(has_fallen[0], LONGEST, widest)  # it may have fallen anywhere below the band


def _coherence_of_decays(cells: Cells) -> Array:
    """Bins × channels × channels."""
    roots = np.sqrt(decay_weights(mean_power(cells.spectra)))
    parts = np.ascontiguousarray((phases_of(cells.spectra) * roots).transpose(2, 0, 1), np.complex64).view(np.float32)
    return parts @ parts.mT / ((roots**2).sum(axis=0)[:, None, None] + 1e-9)


def angle_between(one: Array, other: Array, spacings: Array) -> float:
    """In degrees: the larger of what the pattern of the delays shows, and what their sizes do."""
    return float(np.degrees(max(_angle_of_patterns(one, other, spacings), _angle_of_sizes(one, other, spacings))))


def _angle_of_patterns(one: Array, other: Array, spacings: Array) -> float:
    """On a line it is 0, since all delays there are multiples of each other."""
    shorter, longer = sorted((one, other), key=np.std)
    across = shorter - longer * (shorter @ longer) / (longer @ longer + 1e-20)
    # Broadside to a line the delays vanish, and what is left of them has no pattern.
    return float(np.arcsin(min(across.std() / max(shorter.std(), spacings.max() / 6, 1e-12), 1)))


def _angle_of_sizes(one: Array, other: Array, spacings: Array) -> float:
    """As the pair of channels sees it whose delay differs most. No spacing is less than its delays."""
    difference = one - other
    first, second = int(difference.argmax()), int(difference.argmin())
    delays = np.array([one[first] - one[second], other[first] - other[second]])
    sines = delays / max(spacings[first, second], *np.abs(delays), 1e-12)
    return float(np.ptp(sines) / np.sqrt(1 - min(abs(sines.mean()), STEEPEST) ** 2))
