"""Say in words what a count leaves out, and what would settle a doubt."""

from collections.abc import Callable, Iterator

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.text import listed, plural
from sedan_cli.estimators.methods.auto.waveform_remarks import copy_remarks, narrow_band_remarks, uncounted_copies
from sedan_cli.estimators.result import levels_db
from sedan_cli.estimators.spectra.decomposition import Decomposition
from sedan_cli.estimators.spectra.footprints import carrying_snapshots, channel_shares, lone_channels, standing_out

# Components this far below the others may be their echoes.
ECHO_DB = 8.0
# A count with this probability deserves a mention.
LIKELY_ENOUGH = 0.05
BURST_SNAPSHOTS = 4
DEAD_CHANNEL_DB = 15.0
# The weights were fitted on smoothed data of at least so many snapshots.
FEWEST_SMOOTHED = 10


def remarks(data: Decomposition, trial: int, count: int) -> Iterator[str]:
    yield from copy_remarks(uncounted_copies(data, trial, count))
    yield from narrow_band_remarks(data, trial, count)
    yield from dict.fromkeys(_faults(data, trial).values())
    yield from _weak_channel(data, trial, count)
    independent = (data.independent_snapshots or FEWEST_SMOOTHED) * (1 + data.is_mirrored)
    if count and data.is_smoothed and independent < FEWEST_SMOOTHED:
        yield "after smoothing so few snapshots, auto can find a source in noise alone; paths is made for such data"


def echo_remarks(
    data: Decomposition, trial: int, count: int, probabilities: Array, with_weak: Callable[[], int]
) -> Iterator[str]:
    """Of components that nothing else explains. ``with_weak`` gives the count under the option ``weak_sources``."""
    copies = uncounted_copies(data, trial, count)
    explained = list(copies.keys() | _faults(data, trial).keys())
    remaining = data.rank - len(explained)
    if not 0 < count < remaining:
        return
    likely = np.flatnonzero(probabilities[:remaining] >= LIKELY_ENOUGH).tolist()
    levels = np.delete(levels_db(data.eigenvalues[trial]), explained)
    drops = np.append(0, levels[:-1] - levels[1:])
    more = count
    if drops[count] >= ECHO_DB:
        visible = len(set(range(standing_out(data, trial))).difference(explained))
        more = max([min(with_weak() - len(copies), visible) if visible > count else count, *likely])
    if more > count:
        if more - count == 1:
            doubt = f"1 more component lies {drops[count]:.0f} dB lower and may be an echo or a weak source"
        else:
            doubt = f"{more - count} more components lie {drops[count]:.0f} dB lower and may be echoes or weak sources"
        yield f"{plural(count, 'source')}; {doubt}: {_advice(levels, count)}"
    if fewer := [k for k in likely if 0 < k < count and drops[k] >= ECHO_DB]:
        strong = max(fewer, key=lambda k: probabilities[k])
        if count - strong == 1:
            doubt = f"1 lies {drops[strong]:.0f} dB below the rest and may be an echo or a leak"
        else:
            doubt = f"{count - strong} lie {drops[strong]:.0f} dB below the rest and may be echoes or leaks"
        yield f"{count} sources, of which {doubt}: {_advice(levels, strong)}"


def _faults(data: Decomposition, trial: int) -> dict[int, str]:
    return data.shared(("faults", trial), lambda: dict(_find_faults(data, trial)))


def _find_faults(data: Decomposition, trial: int) -> Iterator[tuple[int, str]]:
    """The components that stand out in the levels without looking like a source."""
    bursts = []
    if data.x is not None and data.snapshots.shape[2] > 5 * BURST_SNAPSHOTS:
        bursts = np.flatnonzero(carrying_snapshots(data)[trial, : standing_out(data, trial)] < BURST_SNAPSHOTS).tolist()
    numbers = listed([str(component + 1) for component in bursts], 8)
    subject = (
        f"components {numbers} of the levels lie" if len(bursts) > 1 else f"component {numbers} of the levels lies"
    )
    for component in bursts:
        yield component, f"{subject} in very few snapshots: a burst, which auto takes for noise"
    for component, channel in lone_channels(data, trial).items():
        if component not in bursts:
            yield component, f"component {component + 1} of the levels is channel {channel} alone, which looks noisy"


def _weak_channel(data: Decomposition, trial: int, count: int) -> Iterator[str]:
    levels, shares = data.eigenvalues[trial], channel_shares(data)[trial, :, -1]
    if count < data.rank - 1 and levels[-2] > 10 ** (DEAD_CHANNEL_DB / 10) * levels[-1] and shares.max() > 0.9:
        channel = data.channel_number(int(shares.argmax()))
        yield f"channel {channel} hears almost nothing, and looks like a faulty channel"


def _advice(levels: Array, kept: int) -> str:
    between = -(levels[kept - 1] + levels[kept]) / 2
    return f"--dynamic-range {between:.0f} leaves out components this weak, and --weak-sources counts them"
