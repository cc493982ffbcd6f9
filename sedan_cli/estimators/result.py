"""What every method answers."""

from dataclasses import dataclass, field

import numpy as np

from sedan_cli.base.arrays import Array

# Below this lead over the runner-up, odds of about 10 to 1, a decision is called close.
CLOSE_CLARITY = 0.8


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A count of sources and the evidence for it."""

    count: int
    """The estimated number of sources."""
    method: str
    """The estimator's name."""
    scores: Array = field(repr=False)
    """The method's score for each of ``candidates``: for "sedan" η_k, and for "wideband" the probability that the k-th
    likeliest source is one. Empty for noise-free data, whose rank is the count."""
    candidates: Array = field(repr=False)
    """The k that each score belongs to."""
    levels_db: Array = field(repr=False)
    """The power of each possible source in dB, relative to the strongest. For snapshots these are the covariance's
    non-zero eigenvalues. With a background they are the generalised eigenvalues, so 0 dB is the background."""
    runner_up: int | None
    """The next most likely count. Only "auto", "paths" and "wideband" have one, unless a file has a second reading."""
    clarity: float | None
    """The count's probability minus the runner-up's; below 0.8 the count is uncertain. None without a runner-up."""
    probabilities: Array | None = field(default=None, repr=False)
    """The probability of each count from 0 ("auto", "paths" and "wideband" only)."""
    notes: tuple[str, ...]
    """Anything that qualifies the count, such as a repair or a doubt."""
    angles_deg: Array | None = None
    """Each source's direction in increasing order, measured from the y axis towards x ("paths", or with
    ``directions=True``). None if the data give no directions, and then a note says why."""
    powers_db: Array | None = field(default=None, repr=False)
    """The power from each of those directions in dB, relative to the strongest."""
    activity: Array | None = field(default=None, repr=False)
    """Whether each possible source is heard at each of ``times`` ("wideband" only; empty without delays)."""
    times: Array | None = field(default=None, repr=False)
    """The times of ``activity``, in seconds ("wideband" only)."""

    @property
    def heard(self) -> Array | None:
        """The share of the time for which each counted source is heard ("wideband" only)."""
        return None if self.activity is None else self.activity[: self.count].mean(axis=1)


def runner_up_and_clarity(probabilities: Array, count: int) -> tuple[int, float]:
    others = np.where(np.arange(len(probabilities)) == count, -1, probabilities)
    return int(others.argmax()), float(clarities(probabilities[None], np.array([count]))[0])


def clarities(probabilities: Array, counts: Array) -> Array:
    """Return the lead of each trial's count over its runner-up."""
    is_count = np.arange(probabilities.shape[1]) == counts[:, None]
    return ((probabilities * is_count).sum(axis=1) - np.where(is_count, -1, probabilities).max(axis=1)).clip(0)


def levels_db(powers: Array) -> Array:
    """Convert powers to dB, relative to the strongest along the last axis."""
    return 10 * np.log10(powers / powers.max(axis=-1, keepdims=True, initial=0))
