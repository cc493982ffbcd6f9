"""The last break in the equalised spectrum. docs/auto.md gives the method and the reason for each constant."""

from functools import lru_cache

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.equalising import SNAPSHOTS_PER_SENSOR, equalised_spectrum
from sedan_cli.estimators.verdict import Verdict, capped

# Gaps are natural logs of eigenvalue ratios: 1 is 4.3 dB.
FOLLOWING_GAPS = 4
SLOPE_ALLOWANCE = 1.0
LAST_GAP = 3.0
WHITE_MARGIN = 1.5
EVEN_ODDS_RATIO = 2.2
RATIO_POWER = 8
SIZE_POWER = 4
ECHO_POWER = 6


def auto(data: Decomposition, max_sources: int) -> Verdict:
    """Give each gap its odds of being a break, and count up to the last one. Scores are the log odds."""
    spectrum = equalised_spectrum(data)
    size = len(spectrum)
    gaps = np.maximum(np.log(spectrum[:-1] / spectrum[1:]), 1e-12)
    expected = _floor_gaps(gaps)
    if data.n_snapshots is not None:
        white = _white_gaps(size, min(max(data.dimensions, data.samples), SNAPSHOTS_PER_SENSOR * data.n_sensors))
        expected = np.maximum(expected, WHITE_MARGIN * (2 if data.is_real else 1) * white)
    log_odds = (
        RATIO_POWER * np.log(gaps / (EVEN_ODDS_RATIO * expected))
        + SIZE_POWER * np.log(gaps)
        - np.log(np.arange(1, size))
        # What lies below a larger gap may be an echo of what lies above it.
        + ECHO_POWER * np.log(gaps / np.maximum.accumulate(gaps))
    )
    usual = min(3 * size // 4, size - 2)
    # A break beyond the cap still says that there are at least so many sources.
    support = capped(_last_break(log_odds, usual), max_sources)
    count = int(support.argmax())
    late = usual + 1 + int(log_odds[usual:].argmax())
    notes: tuple[str, ...] = ()
    if count < late <= max_sources and log_odds[late - 1] > 0:
        notes = (f"the spectrum also breaks after component {late}: a faulty channel, or that many sources",)
    return Verdict(count, log_odds, 1, len(support) - 1, notes, support)


def _floor_gaps(gaps: Array) -> Array:
    """Each gap as the next few predict it. On a smooth floor, a gap times the components below it is nearly steady."""
    below = np.arange(len(gaps), 0, -1)
    sums = np.convolve(gaps * (below + 0.5), np.ones(FOLLOWING_GAPS))[FOLLOWING_GAPS:][: len(gaps) - 1]
    slope = (sums + SLOPE_ALLOWANCE) / np.minimum(below[1:], FOLLOWING_GAPS)
    return np.append(slope / (below[:-1] + 0.5), LAST_GAP)


@lru_cache(maxsize=64)
def _white_gaps(size: int, length: int) -> Array:
    """The gaps between the Marchenko-Pastur quantiles of a size × length matrix of white noise."""
    aspect = size / length
    # With eigenvalues 1 + c + 2√c cos φ, the density in φ is smooth: sin²φ over the eigenvalue.
    edges = np.linspace(0, np.pi, 32 * size + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    mass = np.append(0, np.cumsum(np.sin(middles) ** 2 / (1 + aspect + 2 * np.sqrt(aspect) * np.cos(middles))))
    phases = np.interp((np.arange(size) + 0.5) / size, mass / mass[-1], edges)
    return -np.diff(np.log(1 + aspect + 2 * np.sqrt(aspect) * np.cos(phases)))


def _last_break(log_odds: Array, usual: int) -> Array:
    """For each count from 0, the chance that it is the last break.

    A break past ``usual`` leaves too little noise to judge by, and counts only where there is no earlier one.
    """
    index = np.arange(len(log_odds))
    order = np.concatenate([index[:usual][::-1], index[usual:][::-1]])
    none_so_far = np.exp(-np.append(0, np.logaddexp(0, log_odds[order])).cumsum())
    support = np.empty(len(log_odds) + 1)
    support[order + 1] = none_so_far[:-1] * np.exp(-np.logaddexp(0, -log_odds[order]))
    support[0] = none_so_far[-1]
    return support
