"""The inputs that set each pick against the others, of which it may be a blur or a reflection."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.wideband.cells import Cells
from sedan_cli.estimators.methods.wideband.profiles import Profiles

# The teeth of a comb are measured against so many bins on each side.
COMB_BINS = 8


def rival_inputs(picks: Profiles) -> dict[str, Array]:
    return _standing(picks) | _against_all_stronger(picks) | _against_the_likest(picks) | _against_one_in_line(picks)


def _standing(picks: Profiles) -> dict[str, Array]:
    """Sources come first, and the gain falls sharply after the last of them."""
    gain = picks.gain
    return {
        "place": np.log1p(picks.order),
        "is first": picks.order == 0,
        "gain under previous pick's": np.append(gain[0], gain[:-1]) - gain,
        "gain over next pick's": gain - np.append(gain[1:], gain[0] - 6),
        "gain over last pick's": gain - gain[-1],
        "width over greatest": picks.width - picks.width.max(),
        "width over first pick's": picks.width - picks.width[0],
    }


def _against_all_stronger(picks: Profiles) -> dict[str, Array]:
    """A reflection sounds together with some stronger pick. The first is set against all the others."""
    is_stronger = picks.order < picks.order[:, None]
    rivals = picks.weights.cumsum(axis=0) - picks.weights
    rivals[0] = picks.weights[1:].sum(axis=0)
    return {
        **_named(_turns(picks.cells, picks.weights, rivals), "all stronger"),
        "likeness, most of any stronger": np.where(is_stronger, picks.likeness, 0).max(axis=1),
        "likeness, most of any weaker": np.where(is_stronger.T, picks.likeness, 0).max(axis=1),
        "simultaneity, most of any stronger": np.where(is_stronger, picks.simultaneity, -0.5).max(axis=1),
    }


def _against_the_likest(picks: Profiles) -> dict[str, Array]:
    """A blur lies beside a stronger pick. The first has none, so the second stands in where there is one."""
    order = picks.order
    likest = np.where(order < order[:, None], picks.likeness, -1).argmax(axis=1)
    return {
        **_named(_against(picks, np.where(order > 0, likest, min(1, order[-1]))), "likest other"),
        "simultaneity, likest stronger": np.where(order > 0, picks.simultaneity[order, likest], 0),
        "gain over, likest stronger": picks.gain - picks.gain[likest],
    }


def _against_one_in_line(picks: Profiles) -> dict[str, Array]:
    """Floor and ceiling send a source's sound from its own bearing, with all its delays shortened alike."""
    order, gain = picks.order, picks.gain
    could_be_its_source = (order != order[:, None]) & (gain > gain[:, None] - 2)
    is_narrower = picks.width < picks.width[:, None]
    distance = np.log(1.001 - picks.cosines) + np.where(is_narrower, 3, 0)
    rival = np.where(could_be_its_source, distance, 5).argmin(axis=1)
    inputs = _against(picks, rival) | {"gain over": gain - gain[rival], "likeness": picks.likeness[order, rival]}
    return _named(inputs, "most in line")


def _against(picks: Profiles, rival: Array) -> dict[str, Array]:
    """``rival`` is another pick's index for each."""
    return {
        **_turns(picks.cells, picks.weights, picks.weights[rival]),
        "bearing apart": np.log(1.001 - picks.cosines[picks.order, rival]),
        "width over": picks.width - picks.width[rival],
        "simultaneity": picks.simultaneity[picks.order, rival],
    }


def _named(inputs: dict[str, Array], rival: str) -> dict[str, Array]:
    return {f"{name}, {rival}": values for name, values in inputs.items()}


def _turns(cells: Cells, own: Array, rival: Array) -> dict[str, Array]:
    """How steadily each pick and its rival divide the cells: by time, by frequency, and by fine detail of frequency.

    Two talkers take turns in time. A source and its reflection interfere, and so keep to the teeth of a comb.
    """
    both = own + rival
    share = own.sum(axis=1, keepdims=True) / (both.sum(axis=1, keepdims=True) + 1e-9)
    excess = own - share * both
    variance = (share * (1 - share))[:, 0] + 0.01
    rows, n_bins = cells.bins - cells.first_bin, len(cells.band)

    # Each block's cells are halved by frequency, and each bin's by time.
    block_excess, block_mass = (_in_halves(v, cells.blocks, cells.n_blocks, rows // 8 % 2) for v in (excess, both))
    bin_excess, bin_mass = (_in_halves(v, rows, n_bins, cells.blocks // 2 % 2) for v in (excess, both))
    nearby = np.abs(np.subtract.outer(np.arange(n_bins), np.arange(n_bins))) <= COMB_BINS
    comb_excess = bin_excess - bin_mass * (nearby @ bin_excess) / (nearby @ bin_mass + 1e-6)
    return {
        "turns in time": _repeats(block_excess, block_mass) / variance,
        "turns in frequency": _repeats(bin_excess, bin_mass) / variance,
        "turns on a comb": _repeats(comb_excess, bin_mass) / variance,
    }


def _in_halves(values: Array, places: Array, length: int, half: Array) -> Array:
    """Picks × places × 2: the sums over each half of each place's cells."""
    return np.array([np.bincount(2 * places + half, row, 2 * length) for row in values]).reshape(-1, length, 2)


def _repeats(excess: Array, mass: Array) -> Array:
    """One half of the cells against the other, so that chance gives 0."""
    typical = np.sqrt(mass.prod(axis=2))
    return (excess.prod(axis=2) / (typical + 0.5)).sum(axis=1) / (typical.sum(axis=1) + 1)
