"""Find a segment's possible sources: one set of delays after another, each explaining most of what is left."""

import math
from typing import NamedTuple

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.network import Features
from sedan_cli.estimators.methods.wideband.delays import Likelihood, best_delays, likeness
from sedan_cli.estimators.methods.wideband.features import Profiles, wideband_features
from sedan_cli.estimators.methods.wideband.stft import FRAMES_PER_BLOCK, Cells, direct_cells

MAX_PICKS, MAX_PROPOSALS, MAX_VOTERS = 8, 24, 96
# Picking stops below this share of the first pick's gain.
MIN_GAIN = 0.004
SAME_DELAYS, VERY_SAME = 0.93, 0.995
STRETCHES = 3


class Pick(NamedTuple):
    delays: Array
    odds: Array  # of each cell
    gains: Array  # in each block, over the picks before it
    shares: Array  # of each block

    def added_to(self, density: Array, cells: Cells) -> Array:
        share = self.shares[cells.blocks]
        return (1 - share) * density + share * self.odds


def _pick_sources(model: Likelihood) -> list[Pick]:
    cells = model.cells
    proposals = [(delays, model.odds(delays)) for delays in _most_voted(cells)]
    bounds = [np.inf] * len(proposals)
    density, unexplained = np.ones((2, len(cells.weights)), np.float32)
    picks: list[Pick] = []
    while len(picks) < MAX_PICKS:
        # A weak or steady source may win no block, and shows only in longer stretches of what is left.
        stretches = cells.blocks * (STRETCHES if len(picks) % 2 else 1) // cells.n_blocks
        for delays in best_delays(cells, cells.weights * unexplained / density, stretches)[0]:
            proposals.append((delays, model.odds(delays)))
            bounds.append(np.inf)
        # A proposal's gain hardly ever grows, so only the most promising are weighed again.
        weighed = set()
        while (best := int(np.argmax(bounds))) not in weighed:
            bounds[best] = model.gains(proposals[best][1], density)[0].sum()
            weighed.add(best)
        pick = _refined(model, *proposals[best], density)
        if pick.gains.sum() <= (MIN_GAIN * picks[0].gains.sum() if picks else 0):
            break
        picks.append(pick)
        density, unexplained = pick.added_to(density, cells), (1 - pick.shares[cells.blocks]) * unexplained
    return _reconsidered(model, picks) if picks else []


def _most_voted(cells: Cells) -> list[Array]:
    """Propose delays.

    The blocks with most direct sound vote for their delays. The middle one of alike delays stands for all.
    """
    voters = np.sort(cells.by_block(cells.weights).argsort()[-MAX_VOTERS:])
    groups = np.where(np.isin(cells.blocks, voters), voters.searchsorted(cells.blocks), -1)
    delays, deviations = best_delays(cells, cells.weights, groups)
    alike = likeness(delays, delays, cells.band)
    votes = np.maximum(deviations - 2, 0)
    proposals: list[Array] = []
    while len(proposals) < MAX_PROPOSALS and votes.any():
        best = ((np.maximum(alike - 0.6, 0) ** 2) @ votes * (votes > 0)).argmax()
        proposals.append(delays[best])
        votes = np.where(alike[best] > SAME_DELAYS, 0, votes)
    return proposals


def _refined(model: Likelihood, delays: Array, odds: Array, density: Array) -> Pick:
    """Move the delays towards the cells that they explain, for as long as that gains."""
    best = Pick(delays, odds, *model.gains(odds, density))
    for _ in range(3):
        delays = model.improved(
            best.delays, best.shares[model.cells.blocks] * best.odds / best.added_to(density, model.cells)
        )
        odds = model.odds(delays)
        pick, previous = Pick(delays, odds, *model.gains(odds, density)), best
        best = max(previous, pick, key=lambda item: item.gains.sum())
        if best.gains.sum() <= 1.01 * previous.gains.sum():
            break
    return best


def _reconsidered(model: Likelihood, picks: list[Pick]) -> list[Pick]:
    """Move each pick to the cells that are its own, and put last the one that the others can best do without.

    An early pick may be a compromise between sources that were found later.
    """
    delays, odds = [pick.delays for pick in picks], [pick.odds for pick in picks]
    for _ in range(2):
        delays = list(map(model.improved, delays, model.ownership(odds)[0]))
        odds = list(map(model.odds, delays))
    # One pick cannot take all of a block, so a source that is alone and clean is picked twice.
    is_repeat = np.tril(likeness(np.array(delays), np.array(delays), model.cells.band) > VERY_SAME, -1).any(axis=1)
    left, order = np.flatnonzero(~is_repeat).tolist(), []
    while len(left) > 1:
        order.append(left.pop(int(model.ownership([odds[index] for index in left])[1].argmin())))
    density, ordered = np.ones(len(model.cells.weights), np.float32), []
    for index in (*left, *order[::-1]):
        ordered.append(Pick(delays[index], odds[index], *model.gains(odds[index], density)))
        density = ordered[-1].added_to(density, model.cells)
    return ordered


class Candidates(NamedTuple):
    delays: Array  # candidates × channels, in frames
    features: Features  # of the network
    activity: Array  # candidates × blocks: the weight of the cells that are each one's
    totals: Array  # for each block, the weight of all its cells
    model: Likelihood


def find_candidates(spectra: Array, first_bin: int) -> Candidates | None:
    cells = direct_cells(spectra, first_bin)
    if cells is None:
        return None
    model = Likelihood(cells)
    picks = _pick_sources(model)
    if not picks:
        return None
    owned, losses = model.ownership([pick.odds for pick in picks])
    delays, gains = np.array([pick.delays for pick in picks]), np.array([pick.gains for pick in picks], float)
    profiles = Profiles(cells, delays, gains, owned, losses)
    # The last blocks may have no cell.
    silent_blocks = math.ceil(spectra.shape[1] / FRAMES_PER_BLOCK) - cells.n_blocks
    return Candidates(
        delays=profiles.delays,
        features=wideband_features(profiles),
        activity=np.pad(profiles.activity, [(0, 0), (0, silent_blocks)]),
        totals=np.pad(profiles.block_mass, (0, silent_blocks)),
        model=model,
    )
