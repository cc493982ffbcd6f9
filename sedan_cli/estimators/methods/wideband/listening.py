"""The possible sources of one segment, each with the evidence for it."""

import math
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.network import Inputs
from sedan_cli.estimators.methods.wideband.cells import FRAMES_PER_BLOCK, direct_cells
from sedan_cli.estimators.methods.wideband.evidence import evidence
from sedan_cli.estimators.methods.wideband.likelihood import Likelihood
from sedan_cli.estimators.methods.wideband.picking import pick_sources
from sedan_cli.estimators.methods.wideband.profiles import Profiles


class Candidates(NamedTuple):
    delays: Array  # candidates × channels, in frames
    inputs: Inputs  # of the network
    activity: Array  # candidates × blocks: the weight of the cells that are each one's
    totals: Array  # for each block, the weight of all its cells
    model: Likelihood


def listen(spectra: Array, first_bin: int) -> Candidates | None:
    cells = direct_cells(spectra, first_bin)
    if cells is None:
        return None
    model = Likelihood(cells)
    picks = pick_sources(model)
    if not picks:
        return None
    owned, losses = model.ownership([pick.odds for pick in picks])
    delays, gains = np.array([pick.delays for pick in picks]), np.array([pick.gains for pick in picks], float)
    profiles = Profiles(cells, delays, gains, owned, losses)
    # The last blocks may have no cell.
    silent_blocks = math.ceil(spectra.shape[1] / FRAMES_PER_BLOCK) - cells.n_blocks
    return Candidates(
        delays=profiles.delays,
        inputs=evidence(profiles),
        activity=np.pad(profiles.activity, [(0, 0), (0, silent_blocks)]),
        totals=np.pad(profiles.block_mass, (0, silent_blocks)),
        model=model,
    )
