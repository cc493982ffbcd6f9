"""The inputs that `auto` takes from the eigenvalues.

At count k, component k − 1 is the last counted and component k is the next, counting from 0. A gap is the natural log
of the ratio of two neighbouring eigenvalues, so 1 is 4.3 dB.
"""

from functools import lru_cache

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.auto.neighbours import (
    following,
    largest_from_here,
    largest_so_far,
    previous,
    smallest_from_here,
)
from sedan_cli.estimators.methods.auto.white_noise import white_noise
from sedan_cli.estimators.spectra.tails import tail_sums

SMALLEST_GAP, LARGEST_GAP = 0.003, 12.0
# Stands in for the log of a gap or break beyond either end of the spectrum.
NO_GAP = -4.0
# So many gaps after a count show the slope of the floor there.
FOLLOWING_GAPS = 4


class _Spectrum:
    """The counts lie along each array's last axis."""

    def __init__(self, eigenvalues: Array, length: int) -> None:
        self.size, self.length = eigenvalues.shape[-1], length
        self.k = np.arange(self.size)
        self.white = white_noise(self.size, length)
        self.gaps = np.zeros(eigenvalues.shape)
        self.gaps[..., 1:] = np.minimum(np.log(eigenvalues[..., :-1] / eigenvalues[..., 1:]), LARGEST_GAP)
        self.depth = self.gaps.cumsum(axis=-1)  # of the next component, below the strongest


def spectrum_inputs(eigenvalues: Array, length: int) -> dict[str, Array]:
    """Each has the shape of ``eigenvalues``, which come from ``length`` snapshots."""
    spectrum = _Spectrum(eigenvalues, length)
    breaks = _breaks(spectrum)
    return {
        **_gaps(spectrum),
        **breaks,
        **_other_breaks(breaks),
        **_places_of_breaks(spectrum, breaks["step"]),
        **_departure_from_white(spectrum),
        **_depths(spectrum),
        **_leads(spectrum),
    }


def _gaps(spectrum: _Spectrum) -> dict[str, Array]:
    """Sources end in a gap, which is larger than sampling leaves in white noise."""
    gap = np.log(spectrum.gaps + SMALLEST_GAP)
    return {
        "gap": gap,
        "next gap": following(gap, NO_GAP),
        "gap over white noise's": gap - np.log(spectrum.white.gaps + SMALLEST_GAP),
    }


def _breaks(spectrum: _Spectrum) -> dict[str, Array]:
    """Coloured noise has gaps too. A break is a gap beyond what the floor's slope and sampling would give."""
    expected = np.maximum(spectrum.gaps @ _gap_predictor(spectrum.size), spectrum.white.gaps)
    return {
        "prominence": np.log((spectrum.gaps + SMALLEST_GAP) / (expected + SMALLEST_GAP)),
        "step": np.log(np.maximum(spectrum.gaps - expected, 0) + 10 * SMALLEST_GAP),
    }


def _other_breaks(breaks: dict[str, Array]) -> dict[str, Array]:
    """A break competes with the largest before it and the largest after it."""
    inputs = {}
    for name, sizes in breaks.items():
        inputs[f"largest earlier {name}"] = previous(largest_so_far(sizes), NO_GAP)
        inputs[f"largest later {name}"] = following(largest_from_here(sizes), NO_GAP)
    return inputs


def _places_of_breaks(spectrum: _Spectrum, step: Array) -> dict[str, Array]:
    """Echoes and images come in a fixed number for each source, so the breaks around a count lie at its multiples."""
    k, size = spectrum.k, spectrum.size
    later = following(smallest_from_here(np.where(step == largest_from_here(step), k, size)), size)
    earlier = previous(largest_so_far(np.where(step > previous(largest_so_far(step), NO_GAP), k, 0)), 0)
    return {
        "place of largest later step over k": np.log((later + 0.5) / (k + 0.5)),
        "k over place of largest earlier step": np.log((k + 0.5) / (earlier + 0.5)),
    }


def _departure_from_white(spectrum: _Spectrum) -> dict[str, Array]:
    """In a flat floor, a faint source shows without a large gap."""
    depth, white, remaining = spectrum.depth, spectrum.white, spectrum.size - spectrum.k
    log_mean = np.log(tail_sums(np.exp(-np.minimum(depth, 600))) / remaining)
    # In Tracy-Widom widths, against white noise with the power of all that remains.
    outside = np.arcsinh((-depth - log_mean - white.edge) / white.edge_width)
    # The log of the arithmetic over the geometric mean, in units of what sampling gives white noise.
    roughness = (log_mean + tail_sums(depth) / remaining) * (2 * spectrum.length / remaining)
    return {
        "last counted outside white noise": previous(outside, 0),
        "next outside white noise": outside,
        "roughness of the rest": np.log(roughness + 0.1),
    }


def _depths(spectrum: _Spectrum) -> dict[str, Array]:
    """Echoes and leaks lie 15 to 45 dB below their source, and need room above the floor."""
    depth, middle_of_the_rest = spectrum.depth, (spectrum.k + spectrum.size) // 2
    return {
        "last counted below strongest": np.log1p(depth - spectrum.gaps),
        "floor below next": np.log1p(depth[..., middle_of_the_rest] - depth),
    }


def _leads(spectrum: _Spectrum) -> dict[str, Array]:
    """Over a rough tail with no floor, sources end in the largest gap, where what is left shrinks most abruptly."""
    left = np.log(tail_sums(np.exp(-np.minimum(spectrum.depth, 600))))
    shrinking = previous(left, 0) - left
    shrinking[..., 0] = 1 / spectrum.size  # as one more component of the mean power would give
    growth_ratio = np.log((shrinking + SMALLEST_GAP) / (following(shrinking, np.log(2)) + SMALLEST_GAP))
    return {
        "gap under the largest": np.log1p(spectrum.gaps.max(axis=-1, keepdims=True) - spectrum.gaps),
        "growth ratio": growth_ratio,
    }


@lru_cache(maxsize=16)
def _gap_predictor(size: int) -> Array:
    """Predicts each gap from the next few. On a smooth floor, a gap times the components below it is nearly steady."""
    k = np.arange(size)
    distance = np.subtract.outer(k, k)
    is_following = (distance > 0) & (distance <= FOLLOWING_GAPS)
    below = size - k + 0.5
    return is_following * np.divide.outer(below, below) / np.maximum(is_following.sum(axis=0), 1)
