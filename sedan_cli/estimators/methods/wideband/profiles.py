"""What is known of each pick, in the forms that several inputs of the network share."""

from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import Cells
from sedan_cli.estimators.methods.wideband.delays import likeness, steering


class Profiles:
    """The first axis of each array is the picks', strongest first."""

    def __init__(self, cells: Cells, delays: Array, block_gains: Array, owned: Array, losses: Array) -> None:
        """``owned`` is each pick's share of each cell, and ``losses`` the log likelihood lost without the pick."""
        self.cells = cells
        self.order = np.arange(len(delays))
        self.delays, self.block_gains = delays, block_gains
        self.gain = np.log(self.block_gains.sum(axis=1) + 0.1)
        self.loss = np.log(np.maximum(losses, 0) + 0.5)
        self.weights = owned * cells.weights
        self.mass = self.weights.sum(axis=1) + 1e-6
        self.activity = cells.by_block(self.weights)
        self.total_mass = cells.weights.sum()
        self.block_mass = cells.by_block(cells.weights)
        self.block_shares = self.activity / (self.block_mass + 1)
        # The log of the delays' spread, in turns of the highest frequency.
        self.width = np.log(self.delays.std(axis=1) * cells.band[-1] + 0.02)

    def mean(self, values: Array, chosen: Array | float = 1.0) -> Array:
        """Over each pick's own cells, of those ``chosen``."""
        return (self.weights * chosen * values).sum(axis=1) / ((self.weights * chosen).sum(axis=1) + 1e-3)

    @cached_property
    def agreement(self) -> Array:
        """Picks × cells: the mean cosine, over pairs of channels, of the cell's phases against the pick's."""
        return self._agreement_with(self._vectors)

    @cached_property
    def mirror_agreement(self) -> Array:
        """The same for the opposite delays."""
        return self._agreement_with(self._vectors.conj())

    @cached_property
    def likeness(self) -> Array:
        """Picks × picks: how much a beam on one takes in of the other."""
        return likeness(self.delays, self.delays, self.cells.band)

    @cached_property
    def cosines(self) -> Array:
        """Picks × picks: 1 where one's delays are a multiple of the other's, as from one bearing."""
        directions = self.delays / (np.linalg.norm(self.delays, axis=1, keepdims=True) + 1e-9)
        return directions @ directions.T

    @cached_property
    def simultaneity(self) -> Array:
        """Picks × picks: the correlation over time of their shares."""
        centred = self.block_shares - self.block_shares.mean(axis=1, keepdims=True)
        centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
        return centred @ centred.T

    @cached_property
    def _vectors(self) -> Array:
        return steering(self.delays, self.cells.band)[:, self.cells.bins - self.cells.first_bin]

    def _agreement_with(self, vectors: Array) -> Array:
        channels = self.cells.channels
        return (np.abs(np.vecdot(vectors, self.cells.phases)) ** 2 - channels) / (channels * (channels - 1))
