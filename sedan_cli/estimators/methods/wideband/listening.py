"""The possible sources of one segment, each with the evidence for it."""

from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import FRAMES_PER_BLOCK, direct_cells
from sedan_cli.estimators.methods.wideband.evidence import evidence
from sedan_cli.estimators.methods.wideband.frames import Framing
from sedan_cli.estimators.methods.wideband.likelihood import Likelihood
from sedan_cli.estimators.methods.wideband.picking import pick_sources


class Candidates(NamedTuple):
    delays: Array  # candidates × channels, in frames
    inputs: Array  # candidates × the network's inputs
    activity: Array  # candidates × blocks: the weight of the cells that are each one's
    totals: Array  # for each block, the weight of all its cells
    powers: Array  # of each one's cells


def listen(samples: Array, framing: Framing) -> Candidates | None:
    spectra = framing.spectra(samples)
    cells = direct_cells(spectra, framing.bins.start)
    if cells is None or not (picks := pick_sources(model := Likelihood(cells))):
        return None
    owned, losses = model.ownership([pick.odds for pick in picks])
    blocks = -(-spectra.shape[1] // FRAMES_PER_BLOCK)
    activity = np.pad(
        cells.by_block(np.vstack([owned * cells.weights, cells.weights])), [(0, 0), (0, blocks - cells.n_blocks)]
    )
    inputs = evidence(cells, picks, owned, losses)
    return Candidates(
        np.array([pick.delays for pick in picks]), inputs, activity[:-1], activity[-1], owned @ cells.powers
    )
