"""A capture whose receiver was tuned to several frequencies holds several scenes."""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sedan_cli.base.errors import InputError
from sedan_cli.base.text import listed
from sedan_cli.recordings.doubts import Doubt
from sedan_cli.recordings.joining import hertz, in_sequence
from sedan_cli.recordings.readers.reader import Opening
from sedan_cli.recordings.recording import Recording


def by_tuning(segments: Sequence[Recording], opening: Opening) -> dict[str, Recording]:
    """Join the segments at each frequency, and name them by it; or join them all, with no name, if that is right."""
    groups = defaultdict(list)
    for segment in segments:
        groups[segment.frequency].append(segment)
    if len(groups) == 1:
        return {"": in_sequence(segments)}
    if not opening.options.in_windows or opening.options.variable is not None:
        return {hertz(frequency): in_sequence(group) for frequency, group in groups.items()}
    starts = itertools.accumulate(segment.snapshots for segment in segments)
    pairs = zip(starts, itertools.pairwise(segments), strict=False)
    changes = tuple(start for start, (one, other) in pairs if one.frequency != other.frequency)
    cause = f"it was tuned to {listed(list(map(hertz, groups)))} in turn, and a window across a change counts both"
    opening.warn(cause)
    whole = in_sequence(segments)
    return {"": replace(whole, doubts=(*whole.doubts, Doubt(cause, at=changes)))}


def pick(choices: Mapping[str, Recording], opening: Opening, what: str) -> Recording:
    typed = opening.options.variable
    if "" in choices:
        opening.without("variable", "a file of one recording")
        return choices[""]
    if typed is None:
        entries = [f"{name} ({item.sensors} × {item.snapshots})" for name, item in choices.items()]
        raise InputError(f"it holds {what}: {listed(entries)}; choose with --variable")
    alike = [typed] if typed in choices else [name for name in choices if spelling(name) == spelling(typed)]
    if len(alike) != 1:
        raise InputError(f"it has no {typed!r}; choose from {listed(list(choices))}")
    (name,) = alike
    return replace(choices[name], variable=name, description=f"{choices[name].description}, '{name}'")


def spelling(name: str) -> str:
    """Normalise a tuning's name. 433.9MHz is not 4339MHz, so only case and spaces are forgiven."""
    return name.replace(" ", "").casefold()
