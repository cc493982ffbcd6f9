"""The features that tell a source from a reflection, a blur of another source, or chance. Each has a value a pick."""

from functools import cached_property

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.network import Features
from sedan_cli.estimators.methods.wideband.delays import likeness, steering
from sedan_cli.estimators.methods.wideband.stft import Cells


class Profiles:
    """The first axis of each array is the picks', strongest first."""

    def __init__(self, cells: Cells, delays: Array, block_gains: Array, owned: Array, losses: Array) -> None:
        """Take each pick's share of each cell as ``owned``, and the log likelihood lost without it as ``losses``."""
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
        """Average over each pick's own cells, of those ``chosen``."""
        return (self.weights * chosen * values).sum(axis=1) / ((self.weights * chosen).sum(axis=1) + 1e-3)

    @cached_property
    def agreement(self) -> Array:
        """The mean cosine, over pairs of channels, of each cell's phases against each pick's, as picks × cells."""
        return self._agreement_with(self._vectors)

    @cached_property
    def mirror_agreement(self) -> Array:
        """The same for the opposite delays."""
        return self._agreement_with(self._vectors.conj())

    @cached_property
    def likeness(self) -> Array:
        """How much a beam on one pick takes in of another, as picks × picks."""
        return likeness(self.delays, self.delays, self.cells.band)

    @cached_property
    def cosines(self) -> Array:
        """The cosines between the picks' delays: 1 where one's are a multiple of the other's, as from one bearing."""
        directions = self.delays / (np.linalg.norm(self.delays, axis=1, keepdims=True) + 1e-9)
        return directions @ directions.T

    @cached_property
    def simultaneity(self) -> Array:
        """The correlation over time of the picks' shares, as picks × picks."""
        centred = self.block_shares - self.block_shares.mean(axis=1, keepdims=True)
        centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-9
        return centred @ centred.T

    @cached_property
    def _vectors(self) -> Array:
        return steering(self.delays, self.cells.band)[:, self.cells.bins - self.cells.first_bin]

    def _agreement_with(self, vectors: Array) -> Array:
        channels = self.cells.channels
        return (np.abs(np.vecdot(vectors, self.cells.phases)) ** 2 - channels) / (channels * (channels - 1))


# The teeth of a comb are measured against so many bins on each side.
COMB_BINS = 8


def _rival_features(picks: Profiles) -> dict[str, Array]:
    return _standing(picks) | _against_all_stronger(picks) | _against_the_likest(picks) | _against_one_in_line(picks)


def _standing(picks: Profiles) -> dict[str, Array]:
    """Describe each pick's place in the order.

    Sources come first, and the gain falls sharply after the last of them.
    """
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
    """Compare each pick with all stronger ones.

    A reflection sounds together with some stronger pick. The first is set against all the others.
    """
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
    """Compare each pick with the likest stronger one.

    A blur lies beside a stronger pick. The first has none, so the second stands in where there is one.
    """
    order = picks.order
    likest = np.where(order < order[:, None], picks.likeness, -1).argmax(axis=1)
    return {
        **_named(_against(picks, np.where(order > 0, likest, min(1, order[-1]))), "likest other"),
        "simultaneity, likest stronger": np.where(order > 0, picks.simultaneity[order, likest], 0),
        "gain over, likest stronger": picks.gain - picks.gain[likest],
    }


def _against_one_in_line(picks: Profiles) -> dict[str, Array]:
    """Compare each pick with the one most in line.

    Floor and ceiling send a source's sound from its own bearing, with all its delays shortened alike.
    """
    order, gain = picks.order, picks.gain
    could_be_its_source = (order != order[:, None]) & (gain > gain[:, None] - 2)
    is_narrower = picks.width < picks.width[:, None]
    distance = np.log(1.001 - picks.cosines) + np.where(is_narrower, 3, 0)
    rival = np.where(could_be_its_source, distance, 5).argmin(axis=1)
    features = _against(picks, rival) | {"gain over": gain - gain[rival], "likeness": picks.likeness[order, rival]}
    return _named(features, "most in line")


def _against(picks: Profiles, rival: Array) -> dict[str, Array]:
    """Compare each pick with another, whose index is in ``rival``."""
    return {
        **_turns(picks.cells, picks.weights, picks.weights[rival]),
        "bearing apart": np.log(1.001 - picks.cosines[picks.order, rival]),
        "width over": picks.width - picks.width[rival],
        "simultaneity": picks.simultaneity[picks.order, rival],
    }


def _named(features: dict[str, Array], rival: str) -> dict[str, Array]:
    return {f"{name}, {rival}": values for name, values in features.items()}


def _turns(cells: Cells, own: Array, rival: Array) -> dict[str, Array]:
    """Measure how steadily each pick and its rival divide the cells: by time, by frequency, and by its fine detail.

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
    """Sum over each half of each place's cells, as picks × places × 2."""
    return np.array([np.bincount(2 * places + half, row, 2 * length) for row in values]).reshape(-1, length, 2)


def _repeats(excess: Array, mass: Array) -> Array:
    """Multiply one half of the cells by the other, so that chance gives 0."""
    typical = np.sqrt(mass.prod(axis=2))
    return (excess.prod(axis=2) / (typical + 0.5)).sum(axis=1) / (typical.sum(axis=1) + 1)


BANDS = ("low", "middle", "high")
# The first pick is the likeliest to be a source, so these features of it show what a source looks like here.
OF_THE_FIRST_PICK = (
    "gain over all sound",
    "gain over all sound, best blocks",
    *(f"agreement, {band} band" for band in BANDS),
    "width of delays",
    "level against loud moments",
    "one-sidedness in deviations",
)


def wideband_features(picks: Profiles) -> Features:
    own = (
        _strength(picks)
        | _loudness(picks)
        | _presence(picks)
        | _fit_across_bands(picks)
        | _directness(picks)
        | _one_sidedness(picks)
    )
    return {
        **own,
        **_rival_features(picks),
        **_coding(picks),
        **_array(picks),
        **_room(picks),
        "greatest one-sidedness": own["one-sidedness in deviations"].max(),
        **{f"first pick's {name}": own[name][0] for name in OF_THE_FIRST_PICK},
    }


def _strength(picks: Profiles) -> dict[str, Array]:
    """Measure what each pick explains. A source explains much of the sound, and no other pick can take its place."""
    log_total = np.log(picks.total_mass)
    return {
        "gain over all sound": picks.gain - log_total,
        "gain over first pick's": picks.gain - picks.gain[0],
        "gain over own sound": picks.gain - np.log(picks.mass + 1),
        "loss over largest loss": picks.loss - picks.loss.max(),
        "loss over all sound": picks.loss - log_total,
        "share of all sound": np.log(picks.mass / picks.total_mass),
    }


def _loudness(picks: Profiles) -> dict[str, Array]:
    """Measure each pick's energy.

    A click in a pause can be as clear as a talker, but holds next to none of the energy.
    """
    by_block = picks.cells.by_block(picks.weights * picks.cells.powers) + 1e-12
    energy, peak = np.log(by_block.sum(axis=1)), np.log(_in_best_blocks(by_block))
    return {
        "energy over greatest": np.maximum(energy - energy.max(), -10),
        "peak power over greatest": np.maximum(peak - peak.max(), -10),
        "energy over own peak power": energy - peak,
    }


def _coding(picks: Profiles) -> Features:
    """Measure how many cells are identical on the channels.

    A stereo codec that is short of bits gives both channels the same cell, which no room does so exactly.
    """
    cells = picks.cells
    differences = np.abs(cells.phases - cells.phases[:, :1]).max(axis=1)
    features: Features = {}
    for name, limit in (("identical", 0.01), ("nearly identical", 0.05)):
        features[f"share of own cells {name}"] = np.log(picks.mean(differences < limit) + 0.01)
        features[f"share of all cells {name}"] = np.log((differences < limit) @ cells.weights / picks.total_mass + 0.01)
    return features


def _presence(picks: Profiles) -> dict[str, Array]:
    """Measure when each pick sounds.

    A source has moments of its own. A reflection sounds when its source does, and seldom leads a block.
    """
    activity = picks.activity
    leads = (activity == activity.max(axis=0)) & (activity > 0.3 * picks.block_mass)
    blocks_heard = picks.mass**2 / ((activity**2).sum(axis=1) + 1e-9)
    return {
        "gain, best blocks": np.log(_in_best_blocks(picks.block_gains) + 0.1),
        "gain over all sound, best blocks": _in_best_blocks(picks.block_gains / (picks.block_mass + 2)),
        "share of all sound, best blocks": _in_best_blocks(picks.block_shares),
        "blocks led": np.log1p(leads.sum(axis=1)),
        "share of own sound in blocks led": (activity * leads).sum(axis=1) / picks.mass,
        "blocks heard": np.log(blocks_heard + 0.5),
        "share of blocks heard": np.log(blocks_heard / picks.cells.n_blocks + 0.01),
    }


def _fit_across_bands(picks: Profiles) -> dict[str, Array]:
    """Measure how well the delays hold in each band. True ones hold at all frequencies, and closely."""
    cells = picks.cells
    band_of_cell = (len(BANDS) * ((cells.bins - cells.first_bin) / len(cells.band)) ** 0.7).astype(int)
    features = {}
    for index, band in enumerate(BANDS):
        in_band = band_of_cell == index
        share = (picks.weights @ in_band + 0.5) / (cells.weights @ in_band + 0.5)
        features[f"agreement, {band} band"] = picks.mean(picks.agreement, in_band)
        features[f"share against own mean, {band} band"] = np.log(share * picks.total_mass / picks.mass)
    return features


def _directness(picks: Profiles) -> dict[str, Array]:
    """Measure how direct each pick's sound is.

    Direct sound is loud, and fills the array's whole width, while a diffuse field draws delays towards 0.
    """
    return {
        "width of delays": picks.width,
        "level against loud moments": picks.mean(picks.cells.levels),
        "level against floor": picks.mean(picks.cells.heights),
    }


def _one_sidedness(picks: Profiles) -> dict[str, Array]:
    """Compare each pick with its mirror image.

    A diffuse field is the same in a mirror: it agrees with the opposite delays just as well.
    """
    lead, weights = picks.agreement - picks.mirror_agreement, picks.cells.weights
    return {
        "one-sidedness in deviations": np.arcsinh(lead @ weights / np.sqrt(lead**2 @ weights**2 + 1e-6)),
        "one-sidedness over all sound": np.arcsinh(30 * lead @ weights / picks.total_mass),
    }


def _array(picks: Profiles) -> Features:
    """Describe the array. Few channels tell less, and on a line all delays are multiples of each other."""
    return {
        "channels": np.log(picks.cells.channels),
        "two channels": picks.cells.channels == 2,
        "departure from a line": np.log(1.001 - np.abs(picks.cosines[0, :4]).min()),
    }


def _room(picks: Profiles) -> Features:
    """Measure how much sound there is to judge by, and how much of it is noise and reverberation."""
    cells = picks.cells
    features: Features = {
        "all sound": np.log(picks.total_mass),
        "blocks": np.log(cells.n_blocks),
        "bins": np.log(len(cells.band)),
        "unsteadiness of all sound": np.log(picks.block_mass.std() / picks.block_mass.mean() + 0.1),
        "all sound against floor": cells.heights @ cells.weights / picks.total_mass,
    }
    pairs = cells.channels * (cells.channels - 1)
    for band, background in zip(BANDS, np.array_split(cells.background, len(BANDS)), strict=True):
        features[f"background's coherence, {band} band"] = (background.mean(axis=0).sum() - cells.channels) / pairs
    return features


def _in_best_blocks(values: Array) -> Array:
    return np.sort(values, axis=1)[:, -3:].mean(axis=1)
