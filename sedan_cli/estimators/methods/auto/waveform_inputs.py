"""The inputs that `auto` takes from the components' waveforms. Without waveforms, they say that nothing is known."""

import math

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.estimators.methods.auto.neighbours import around_the_count, following, previous
from sedan_cli.estimators.spectra.copies import KINDS, copies, without_copies
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.waveforms import has_waveforms, occupied_bins, waveforms

# A waveform that fills more frequency bins than this is no tone.
FEW_BINS = 100


def waveform_inputs(data: Decomposition) -> dict[str, Array]:
    """Each is trials × counts."""
    of_each, of_the_rest = _narrowness(data)
    likeness = _likeness_to_the_stronger(data)
    copy = likeness["copy"]
    return {
        **around_the_count(_with_copies_last(data, likeness | of_each)),
        **of_the_rest,
        "copy, next as given": copy,
        "copy, after next as given": following(copy, 0),
        "copies among counted as given": previous(np.cumsum(1 - np.exp(-copy), axis=1), 0),
    }


def _with_copies_last(data: Decomposition, traits: dict[str, Array]) -> dict[str, Array]:
    """A weak source may lie below a strong one's copy. A count takes in the components with most that is new."""
    if not has_waveforms(data):
        return traits
    order = np.argsort(-without_copies(data), kind="stable")
    ordered = np.array(list(traits.values()))[:, np.arange(data.trials)[:, None], order]
    return dict(zip(traits, ordered, strict=True))


def _likeness_to_the_stronger(data: Decomposition) -> dict[str, Array]:
    """A copy is predictable from the stronger components, beyond chance, and lies under them everywhere."""
    shape = (data.trials, len(KINDS), data.rank)
    unexplained, novelty, chance, standing_out = np.ones(shape), np.ones(shape), np.zeros(shape), np.zeros(shape)
    is_untested = np.ones(data.eigenvalues.shape)
    if has_waveforms(data):
        found = copies(data)
        tested = slice(found.chance.shape[2])
        is_untested[:, tested] = 0
        unexplained[..., tested], novelty[..., tested] = found.unexplained, found.novelty
        chance[..., tested] = found.chance
        # The last kind has no groups, so its dominance is that over the whole capture.
        standing_out[..., tested] = np.log(found.dominance / found.dominance[:, -1:]).clip(0, 8)
    predictability = -np.log(unexplained)
    return {
        "copy": -np.log(novelty.min(axis=1)),
        **{f"predictability as {kind}": predictability[:, index] for index, kind in enumerate(KINDS)},
        "chance over frequency": chance[:, 0],
        "chance over time": chance[:, 1],
        "standing out in a band": standing_out[:, 0],
        "standing out at a time": standing_out[:, 1],
        "untested": is_untested,
    }


def _narrowness(data: Decomposition) -> tuple[dict[str, Array], dict[str, Array]]:
    """Noise in a narrow band has few independent snapshots, whose eigenvalues spread widely and may end in a cliff."""
    if has_waveforms(data):
        own, together = np.log(occupied_bins(data))
        every_bin = math.log(waveforms(data).over_frequency.shape[2])
    else:
        own = together = np.full(data.eigenvalues.shape, every_bin := math.log(FEW_BINS))
    of_each = {"narrowness": every_bin - own, "likeness to a tone": np.maximum(math.log(FEW_BINS) - own, 0)}
    of_the_rest = {
        "narrowness of the rest": every_bin - together,
        "likeness of the rest to a tone": np.maximum(math.log(FEW_BINS) - together, 0),
        "narrowness of all": np.broadcast_to(every_bin - together[:, :1], own.shape),
        "narrowness of the weakest": np.broadcast_to(every_bin - own[:, -1:], own.shape),
    }
    return of_each, of_the_rest
