"""Talkers who are mixed onto few channels without delays can outnumber them, and still show in the cells they own."""

import numpy as np

from sedan_cli.base.arrays import Array

LOUD_SHARE, MOST_CELLS = 0.15, 2000
# A cell of one source is real but for a common phase.
LEAST_REALNESS = 0.998
# Cells within the first angle share a direction, if they lie this much denser there than out to the second.
NEAR, AROUND, CONTRAST = np.radians(1.5), np.radians(7), 4.0
LEAST_VOTES, LEAST_VOTE_SHARE = 25, 0.04


def panned_directions(spectra: Array) -> int:
    """How many directions the loud cells crowd into."""
    cells = spectra.reshape(len(spectra), -1).astype(complex)
    power = (np.abs(cells) ** 2).sum(axis=0)
    loud = power > np.quantile(power, 1 - LOUD_SHARE)
    cells = cells[:, loud] / np.sqrt(power[loud])
    squares = (cells**2).sum(axis=0)
    alone = np.abs(squares) > LEAST_REALNESS
    directions = (cells[:, alone] / np.sqrt(squares[alone])).real[:, :: int(alone.sum()) // MOST_CELLS + 1]
    directions /= np.linalg.norm(directions, axis=0)
    cosines = np.abs(directions.T @ directions)
    near, around = cosines > np.cos(NEAR), cosines > np.cos(AROUND)
    votes = near.sum(axis=1)
    is_peak = votes / NEAR > CONTRAST * (around.sum(axis=1) - votes) / (AROUND - NEAR)
    votes = votes * (is_peak & (votes >= max(LEAST_VOTES, LEAST_VOTE_SHARE * len(votes))))
    found = 0
    while votes.any():
        found, votes = found + 1, votes * ~around[votes.argmax()]
    return found
