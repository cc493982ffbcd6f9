"""Count the sources that are mixed onto the channels without delays."""

from dataclasses import replace

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.api import estimate
from sedan_cli.estimators.methods.wideband.panning import panned_directions
from sedan_cli.estimators.methods.wideband.picking import MOST_PICKS
from sedan_cli.estimators.methods.wideband.settings import NAME, Settings
from sedan_cli.estimators.result import Estimate


def count_by_mixing(excerpt: Array, spectra: Array, settings: Settings) -> Estimate:
    framing, max_sources, dynamic_range_db = settings
    if framing.is_chosen:
        samples = framing.within_band(excerpt)
    else:
        samples = excerpt - excerpt.mean(axis=1, keepdims=True, dtype=float)
    found = estimate(samples, max_sources=max_sources, dynamic_range_db=dynamic_range_db)
    directions = min(panned_directions(spectra), max_sources or MOST_PICKS)
    if directions > found.count and directions >= len(excerpt) and dynamic_range_db is None:
        how = "were counted as the directions in which the time-frequency cells cluster"
        found = replace(found, count=directions, runner_up=None, clarity=None, probabilities=None, notes=())
    else:
        how = "were counted by auto on the samples"
    notes = (f"the channels have no delays between them, so the sources {how}", *found.notes)
    return replace(found, method=NAME, notes=notes, activity=np.zeros((0, 1), bool), times=np.zeros(1))
