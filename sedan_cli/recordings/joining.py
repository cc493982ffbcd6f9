"""Make one recording of several: one after the other, or side by side as channels."""

import bisect
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError, Warn
from sedan_cli.recordings.recording import Recording

Spans = Sequence[tuple[int, int]]  # as `Recording.spans`


def part(recording: Recording, start: int, length: int) -> Recording:
    return replace(
        recording,
        snapshots=length,
        fetch=lambda a, b: recording.fetch(start + a, start + b),
        spans=(),
        clock=lambda snapshot: recording.elapsed(start + snapshot),
    )


def in_sequence(frames: Sequence[Recording]) -> Recording:
    """Join recordings one after the other. The result is described as the first is."""
    if len(sizes := {frame.sensors for frame in frames}) > 1:
        raise InputError(f"its parts have {' or '.join(map(str, sorted(sizes)))} sensors, so they are not one capture")
    starts = [0, *itertools.accumulate(frame.snapshots for frame in frames)]

    def frame_of(snapshot: int) -> int:
        return min(bisect.bisect_right(starts, snapshot), len(frames)) - 1

    def clock(snapshot: int) -> float:
        index = frame_of(snapshot)
        return frames[index].elapsed(snapshot - starts[index]) if frames[index].clock else snapshot

    def fetch(start: int, stop: int) -> Array:
        first = frame_of(start)
        indices = range(first, max(bisect.bisect_left(starts, stop), first + 1))
        pieces = [frames[i].fetch(max(start - starts[i], 0), min(stop, starts[i + 1]) - starts[i]) for i in indices]
        return pieces[0] if len(pieces) == 1 else np.hstack(pieces)

    spans = tuple(span for frame in frames for span in frame.spans)
    return replace(frames[0], snapshots=starts[-1], fetch=fetch, spans=spans, clock=clock)


def side_by_side(members: Mapping[str, Recording], warn: Warn) -> Recording:
    """Join named channels into one recording. Where they give the receiver's clock, they are aligned by it."""
    _require_alike("sample rates", {name: member.sample_rate for name, member in members.items()})
    _require_alike(
        "frequencies", {name: item.frequency for name, item in members.items() if item.frequency is not None}
    )
    channels = list(members.values())
    clocks = [channel.spans or ((0, channel.snapshots),) for channel in channels]
    start_apart = len({tuple(start for start, _ in clock) for clock in clocks}) > 1
    have_unlike_gaps = len(clocks[0]) > 1 and len(set(clocks)) > 1
    if start_apart or have_unlike_gaps:
        channels = _aligned(channels, clocks)
        warn(f"the channels cover different times, and were aligned on the {channels[0].snapshots} samples they share")
    shortest, longest = min(c.snapshots for c in channels), max(c.snapshots for c in channels)
    if shortest < longest:
        warn(f"the channels hold from {shortest} to {longest} samples; the first {shortest} of each were used")
    return replace(
        channels[0],
        sensors=sum(channel.sensors for channel in channels),
        snapshots=shortest,
        fetch=lambda start, stop: np.vstack([channel.fetch(start, stop) for channel in channels]),
        spans=(),
        clock=lambda snapshot: max(channel.elapsed(snapshot) for channel in channels),
        half_range=min(channel.half_range for channel in channels),
    )


def hertz(frequency: float | None) -> str:
    """Write a frequency without a space, so that it can be a name."""
    if frequency is None:
        return "none"
    return f"{frequency / 1e6:.12g}MHz" if abs(frequency) >= 1e6 else f"{frequency:.12g}Hz"


def _require_alike(what: str, values: Mapping[str, float | None]) -> None:
    first_with: dict[float | None, str] = {}
    for name, value in values.items():
        first_with.setdefault(value, name)
    if len(first_with) > 1:
        listed = ", ".join(f"{name} has {hertz(value)}" for value, name in list(first_with.items())[:4])
        raise InputError(f"the channels are at different {what}, so they are not one array's: {listed}")


def _aligned(channels: Sequence[Recording], clocks: Sequence[Spans]) -> list[Recording]:
    if any(start + length > later for clock in clocks for (start, length), (later, _) in itertools.pairwise(clock)):
        raise InputError("their core:global_index runs backwards, so the channels cannot be aligned by it")
    common = clocks[0]
    for clock in clocks[1:]:
        common = list(_overlaps(common, clock))
    if not common:
        raise InputError("by their core:global_index, there is no time at which all channels were recorded")
    return [_during(common, channel, clock) for channel, clock in zip(channels, clocks, strict=True)]


def _overlaps(ours: Spans, theirs: Spans) -> Iterator[tuple[int, int]]:
    """Yield the spans that two lists have in common. Both are in order of time, so one pass finds them all."""
    i = j = 0
    while i < len(ours) and j < len(theirs):
        start, our_end, their_end = max(ours[i][0], theirs[j][0]), sum(ours[i]), sum(theirs[j])
        if start < (end := min(our_end, their_end)):
            yield start, end - start
        if our_end <= their_end:
            i += 1
        else:
            j += 1


def _during(wanted: Spans, channel: Recording, clock: Spans) -> Recording:
    """Cut a channel down to the wanted spans. Each lies within one of the channel's own."""
    starts = [start for start, _ in clock]
    positions = [0, *itertools.accumulate(length for _, length in clock)]
    parts = []
    for start, length in wanted:
        own = bisect.bisect_right(starts, start) - 1
        parts.append(part(channel, positions[own] + start - starts[own], length))
    return in_sequence(parts)
