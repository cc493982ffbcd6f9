"""Say in words which components are copies, and when a filter has left few independent snapshots."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sedan_cli.base.text import numbered
from sedan_cli.estimators.spectra.copies import KINDS, copies, without_copies
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.footprints import standing_out
from sedan_cli.estimators.spectra.waveforms import has_waveforms, occupied_bins, waveforms

# A component is called a copy if at most this share of it is new, chance would explain no more than this share, and
# the fit's log likelihood ratio is at least this.
MOST_NOVELTY, MOST_CHANCE, LEAST_EVIDENCE = 0.75, 0.4, 15.0
# A source is named if it gives this share of the fit.
NAMED_SHARE = 0.7
NARROW_BAND = 0.5
CAUSES = {
    "delayed": "multipath, timing skew or a filter",
    "drifting": "motion or phase drift",
    "clipped": "a saturated receiver",
    "mirrored": "I/Q imbalance",
}


class Copy(NamedTuple):
    kind: str
    source: int | None  # None where it mixes several


def uncounted_copies(data: Decomposition, trial: int, count: int) -> dict[int, Copy]:
    """By component. One among the first ``count`` is left out only where sources that stand out take its place."""
    if not count or not has_waveforms(data):
        return {}
    found = data.shared(("clear copies", trial), lambda: _clear_copies(data, trial))
    if not found:
        return {}
    remains = without_copies(data)[trial]
    others = [component for component in range(standing_out(data, trial)) if component not in found]
    return {
        component: copy
        for component, copy in found.items()
        if component >= count or (remains[others] > remains[component]).sum() >= count
    }


def copy_remarks(left_out: Mapping[int, Copy]) -> Iterator[str]:
    for kind, cause in CAUSES.items():
        if components := [component for component, copy in left_out.items() if copy.kind == kind]:
            first, *others = components
            source = left_out[first].source
            original = "the stronger ones" if source is None else f"component {source + 1}"
            remark = f"component {first + 1} is a {kind} copy of {original} ({cause}), and is not counted"
            if others:
                remark += f"; the same kind of copy is in {numbered('component', (other + 1 for other in others))}"
            yield remark


def narrow_band_remarks(data: Decomposition, trial: int, count: int) -> Iterator[str]:
    # Even white waveforms fill only half of the bins each, so it takes several to tell.
    if not has_waveforms(data) or data.rank - count < 4:
        return
    share = occupied_bins(data)[1][trial, count] / waveforms(data).over_frequency.shape[2]
    independent = share * data.snapshots.shape[2]
    if share < NARROW_BAND and independent < data.n_sensors:
        yield (
            f"the noise fills {share:.0%} of the band, as after a low-pass filter, which leaves about "
            f"{independent:.0f} independent snapshots for {data.n_sensors} sensors; the levels fall off for that reason"
        )


def _clear_copies(data: Decomposition, trial: int) -> dict[int, Copy]:
    fits, independent = copies(data), occupied_bins(data)[0][trial]
    found: dict[int, Copy] = {}
    for component, novelty in enumerate(fits.novelty[trial].T.tolist()):
        kind = novelty.index(min(novelty))
        if novelty[kind] > MOST_NOVELTY or fits.chance[trial, kind, component] > MOST_CHANCE:
            continue
        if -math.log(fits.unexplained[trial, kind, component]) * independent[component] < LEAST_EVIDENCE:
            continue
        shares = fits.explained[trial, kind, component].copy()
        shares[list(found)] = 0  # a copy of a copy is one of its source
        is_of_one = shares.max() >= NAMED_SHARE * shares.sum()
        found[component] = Copy(KINDS[kind], int(shares.argmax()) if is_of_one else None)
    return found
