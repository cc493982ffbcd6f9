"""When each part of a recording began."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sedan_cli.recordings.recording import Recording


def start_times(durations: Sequence[float], stamps: Sequence[float | None]) -> Iterator[float]:
    """From 0. Each part follows the one before it at once, unless its time stamp shows a gap."""
    end, first_stamp = 0.0, None
    for duration, stamp in zip(durations, stamps, strict=True):
        start = end
        if stamp is not None:
            first_stamp = stamp - end if first_stamp is None else first_stamp
            start = max(end, stamp - first_stamp)
        yield start
        end = start + duration


def starting_at(recording: Recording, start: float) -> Recording:
    """``start`` is in sampling intervals."""
    return replace(recording, clock=lambda snapshot: start + snapshot)


def slowed_clock(recording: Recording, step: int) -> Callable[[int], float]:
    """The clock of snapshots that are made from each ``step`` samples."""
    return lambda snapshot: recording.elapsed(snapshot * step) / step
