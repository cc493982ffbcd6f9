"""What tells a source from a reflection, a blur of another source, or chance. Each input has a value a pick."""

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.network import Inputs
from sedan_cli.estimators.methods.wideband.profiles import Profiles
from sedan_cli.estimators.methods.wideband.rival_inputs import rival_inputs

BANDS = ("low", "middle", "high")
# The first pick is the likeliest to be a source, so these inputs of it show what a source looks like here.
OF_THE_FIRST_PICK = (
    "gain over all sound",
    "gain over all sound, best blocks",
    *(f"agreement, {band} band" for band in BANDS),
    "width of delays",
    "level against loud moments",
    "one-sidedness in deviations",
)


def evidence(picks: Profiles) -> Inputs:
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
        **rival_inputs(picks),
        **_coding(picks),
        **_array(picks),
        **_room(picks),
        "greatest one-sidedness": own["one-sidedness in deviations"].max(),
        **{f"first pick's {name}": own[name][0] for name in OF_THE_FIRST_PICK},
    }


def _strength(picks: Profiles) -> dict[str, Array]:
    """A source explains much of the sound, and no other pick can take its place."""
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
    """A click in a pause can be as clear as a talker, but holds next to none of the energy."""
    by_block = picks.cells.by_block(picks.weights * picks.cells.powers) + 1e-12
    energy, peak = np.log(by_block.sum(axis=1)), np.log(_in_best_blocks(by_block))
    return {
        "energy over greatest": np.maximum(energy - energy.max(), -10),
        "peak power over greatest": np.maximum(peak - peak.max(), -10),
        "energy over own peak power": energy - peak,
    }


def _coding(picks: Profiles) -> Inputs:
    """A stereo codec that is short of bits gives both channels the same cell, which no room does so exactly."""
    cells = picks.cells
    differences = np.abs(cells.phases - cells.phases[:, :1]).max(axis=1)
    inputs: Inputs = {}
    for name, limit in (("identical", 0.01), ("nearly identical", 0.05)):
        inputs[f"share of own cells {name}"] = np.log(picks.mean(differences < limit) + 0.01)
        inputs[f"share of all cells {name}"] = np.log((differences < limit) @ cells.weights / picks.total_mass + 0.01)
    return inputs


def _presence(picks: Profiles) -> dict[str, Array]:
    """A source has moments of its own. A reflection sounds when its source does, and seldom leads a block."""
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
    """True delays hold at all frequencies, and hold closely."""
    cells = picks.cells
    band_of_cell = (len(BANDS) * ((cells.bins - cells.first_bin) / len(cells.band)) ** 0.7).astype(int)
    inputs = {}
    for index, band in enumerate(BANDS):
        in_band = band_of_cell == index
        share = (picks.weights @ in_band + 0.5) / (cells.weights @ in_band + 0.5)
        inputs[f"agreement, {band} band"] = picks.mean(picks.agreement, in_band)
        inputs[f"share against own mean, {band} band"] = np.log(share * picks.total_mass / picks.mass)
    return inputs


def _directness(picks: Profiles) -> dict[str, Array]:
    """Direct sound is loud, and fills the array's whole width, while a diffuse field draws delays towards 0."""
    return {
        "width of delays": picks.width,
        "level against loud moments": picks.mean(picks.cells.levels),
        "level against floor": picks.mean(picks.cells.heights),
    }


def _one_sidedness(picks: Profiles) -> dict[str, Array]:
    """A diffuse field is the same in a mirror: it agrees with the opposite delays just as well."""
    lead, weights = picks.agreement - picks.mirror_agreement, picks.cells.weights
    return {
        "one-sidedness in deviations": np.arcsinh(lead @ weights / np.sqrt(lead**2 @ weights**2 + 1e-6)),
        "one-sidedness over all sound": np.arcsinh(30 * lead @ weights / picks.total_mass),
    }


def _array(picks: Profiles) -> Inputs:
    """Few channels tell less, and on a line all delays are multiples of each other."""
    return {
        "channels": np.log(picks.cells.channels),
        "two channels": picks.cells.channels == 2,
        "departure from a line": np.log(1.001 - np.abs(picks.cosines[0, :4]).min()),
    }


def _room(picks: Profiles) -> Inputs:
    """How much sound there is to judge by, and how much of it is noise and reverberation."""
    cells = picks.cells
    inputs: Inputs = {
        "all sound": np.log(picks.total_mass),
        "blocks": np.log(cells.n_blocks),
        "bins": np.log(len(cells.band)),
        "unsteadiness of all sound": np.log(picks.block_mass.std() / picks.block_mass.mean() + 0.1),
        "all sound against floor": cells.heights @ cells.weights / picks.total_mass,
    }
    pairs = cells.channels * (cells.channels - 1)
    for band, background in zip(BANDS, np.array_split(cells.background, len(BANDS)), strict=True):
        inputs[f"background's coherence, {band} band"] = (background.mean(axis=0).sum() - cells.channels) / pairs
    return inputs


def _in_best_blocks(values: Array) -> Array:
    return np.sort(values, axis=1)[:, -3:].mean(axis=1)
