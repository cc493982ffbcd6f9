"""How loud each source is, reverberation included.

Direct sound shows who is active when. That guides a mixture model of the loud bins, in which each source has a spatial
covariance of its own and so also claims its reverberation (guided source separation: Boeddeker et al., 2018).
"""

from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.stft import FRAMES_PER_BLOCK, Cells

# Direct sound speaks for the later frames of its bin, by this factor less in each, and a little for all bins.
DECAY, OTHER_BINS = 0.8, 0.1
LOUD_BINS, ROUNDS = 24, 4
FRAMES_A_SECOND = 62


class Level(NamedTuple):
    power: float = 0  # the mean over the seconds in which the source sounds, so that pauses do not lower it
    seconds: float = 0  # that a steady sound of the same energy and peaks would last


def levels(cells: Cells, owned: Array, chances: Array) -> list[Level]:
    """Measure the levels of the candidates that own so much of each cell, and are sources with these chances."""
    shares = _first_shares(cells, owned) * chances.astype(np.float32)[:, None, None]
    shares /= shares.sum(axis=0)
    if len(owned) > 1:
        loud = cells.sound.sum(axis=0).argsort()[-LOUD_BINS:]
        shares[..., loud] = _refined(shares[..., loud].mT, cells.spectra[..., loud].T, cells.sound[:, loud].T).mT
    return list(map(_level, (shares * cells.sound).sum(axis=2, dtype=float) + 1e-100))


def _level(powers: Array) -> Level:
    """Measure a level from the power in each frame."""
    by_second, by_block = (
        np.convolve(powers, np.ones(frames) / frames) for frames in (FRAMES_A_SECOND, FRAMES_PER_BLOCK)
    )
    frames = by_block.sum() ** 2 / (by_block @ by_block)
    return Level(float(by_second @ by_second / by_second.sum()), float(frames / FRAMES_A_SECOND))


def _first_shares(cells: Cells, owned: Array) -> Array:
    """Share out frames × bins in proportion to each candidate's direct sound that was last heard near the cell."""
    # A silent source still wins stray cells, but never leads.
    activity = _with_neighbours(cells.by_block(owned * cells.weights)) + 1e-9
    lead = (activity / activity.max(axis=0)) ** 2
    claims = np.zeros((len(owned), *cells.sound.shape), np.float32)
    claims[:, cells.frames, cells.bins - cells.first_bin] = owned * lead[:, cells.blocks] * cells.powers
    for frame in range(1, claims.shape[1]):
        claims[:, frame] += DECAY * claims[:, frame - 1]
    claims, usual = _with_neighbours(claims), cells.sound.mean(axis=0) + np.float32(1e-20)
    return claims + OTHER_BINS * usual * (claims / usual).mean(axis=2, keepdims=True) + np.float32(1e-15)


def _refined(shares: Array, spectra: Array, sound: Array) -> Array:
    """Refine the shares, candidates × bins × frames, by expectation and maximisation for complex angular Gaussians."""
    channels = spectra.shape[2]
    directions = spectra / (np.linalg.norm(spectra, axis=2, keepdims=True) + np.float32(1e-20))
    weights = sound / (sound + 0.1 * sound.mean(axis=1, keepdims=True) + np.float32(1e-20))
    prior, distances = shares, np.ones_like(shares)
    for _ in range(ROUNDS):
        covariances = ((shares * weights / distances)[..., None] * directions).mT @ directions.conj()
        covariances /= np.trace(covariances, axis1=2, axis2=3).real[..., None, None] + np.float32(1e-20)
        covariances += np.eye(channels, dtype=np.float32) * (1e-3 / channels)
        distances = np.maximum(np.vecdot(directions, directions @ np.linalg.inv(covariances).mT).real, 1e-3)
        log_likelihoods = -channels * np.log(distances) - np.linalg.slogdet(covariances)[1][..., None]
        shares = prior * np.exp(log_likelihoods - log_likelihoods.max(axis=0)) + np.float32(1e-30)
        shares /= shares.sum(axis=0)
        # A source that sounds in one bin is likely to in the others.
        prior = _with_neighbours((shares * (weights + 1e-4)).sum(axis=1, keepdims=True))
    return shares


def _with_neighbours(values: Array) -> Array:
    """Return the sums of three along the last axis."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(1, 1)], "edge")
    return padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
