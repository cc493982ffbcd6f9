"""The last break in the equalised spectrum. docs/auto.md gives the method and the reason for each constant."""

from functools import lru_cache

import numpy as np

from sedan_cli.arrays import Array
from sedan_cli.estimators.method import Caution, Method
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
    size = data.rank
    gaps = np.maximum(np.log(spectrum[:, :-1] / spectrum[:, 1:]), 1e-12)
    expected = _floor_gaps(gaps)
    if data.n_snapshots is not None:
        white = _white_gaps(size, min(max(data.dimensions, data.samples), SNAPSHOTS_PER_SENSOR * data.n_sensors))
        expected = np.maximum(expected, WHITE_MARGIN * (2 if data.is_real else 1) * white)
    log_odds = (
        RATIO_POWER * np.log(gaps / (EVEN_ODDS_RATIO * expected))
        + SIZE_POWER * np.log(gaps)
        - np.log(np.arange(1, size))
        # What lies below a larger gap may be an echo of what lies above it.
        + ECHO_POWER * np.log(gaps / np.maximum.accumulate(gaps, axis=1))
    )
    usual = min(3 * size // 4, size - 2)
    # A break beyond the cap still says that there are at least so many sources.
    support = capped(_last_break(log_odds, usual), max_sources)
    counts = support.argmax(axis=1)

    def notes(trial: int) -> tuple[str, ...]:
        late = usual + 1 + int(log_odds[trial, usual:].argmax())
        if counts[trial] < late <= max_sources and log_odds[trial, late - 1] > 0:
            return (f"the spectrum also breaks after component {late}: a faulty channel, or that many sources",)
        return ()

    return Verdict(counts, log_odds, 1, support.shape[1] - 1, notes, support)


AUTO = Method(
    "auto",
    auto,
    "Auto",
    "noise whose eigenvalues fall smoothly; nothing of the geometry",
    "this project's own, measured on scenes that it was not developed on",
    needs="covariance",
    caution=Caution.below(4, "miss all but strong sources"),
)


def _floor_gaps(gaps: Array) -> Array:
    """Each gap as the next few predict it. On a smooth floor, a gap times the components below it is nearly steady."""
    below = np.arange(gaps.shape[1], 0, -1)
    sums = np.zeros(gaps.shape)
    for step in range(1, FOLLOWING_GAPS + 1):
        sums[:, :-step] += (gaps * (below + 0.5))[:, step:]
    expected = (sums + SLOPE_ALLOWANCE) / np.clip(below - 1, 1, FOLLOWING_GAPS) / (below + 0.5)
    expected[:, -1] = LAST_GAP
    return expected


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
    index = np.arange(log_odds.shape[1])
    order = np.concatenate([index[:usual][::-1], index[usual:][::-1]])
    not_here = np.logaddexp(0, log_odds[:, order])
    none_so_far = np.exp(-not_here.cumsum(axis=1))
    support = np.empty((len(log_odds), len(index) + 1))
    support[:, order + 1] = np.exp(log_odds[:, order] - not_here.cumsum(axis=1))
    support[:, 0] = none_so_far[:, -1]
    return support
