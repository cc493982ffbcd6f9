"""A recording that is read a range of snapshots at a time, and its clock."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sedan_cli.base.arrays import Array
from sedan_cli.base.errors import InputError
from sedan_cli.recordings.doubts import Doubt

MAX_BYTES = 8 << 30  # of what is held in memory at once


class UnreadableError(InputError):
    """A fault of the file, as opposed to one of a window's samples."""


@dataclass(frozen=True)
class Recording:
    sensors: int
    snapshots: int
    fetch: Callable[[int, int], Array]  # sensors × the snapshots from start to stop
    description: str
    entry_bytes: int = 16
    variable: str | None = None
    sample_rate: float | None = None  # snapshots a second
    is_audio: bool = False
    is_one_bin: bool = False  # of real waveforms
    frequency: float | None = None  # that the receiver was tuned to
    spans: tuple[tuple[int, int], ...] = ()  # each unbroken run's start on the receiver's clock, and its length
    clock: Callable[[int], float] | None = None  # `elapsed`, where the file has gaps or parts were left out
    half_range: float = 0  # which was taken off unsigned samples, whose exact centre is yet to be measured
    channels: tuple[int, ...] | None = None  # each sensor's index in the file, where some were chosen
    channels_in_file: int | None = None  # and how many there were to choose from
    names: tuple[str, ...] = ()  # of the file's channels, where a header gives them
    doubts: tuple[Doubt, ...] = ()  # that the file itself raises

    def read(self, start: int, stop: int) -> Array:
        try:
            require_fits((self.sensors, stop - start), self.entry_bytes, "; count it piece by piece with --window")
            return self.fetch(start, stop)
        except InputError as error:
            raise UnreadableError(str(error)) from error

    def elapsed(self, snapshot: int) -> float:
        """Return the time from the file's first sample to that snapshot, in sampling intervals."""
        return snapshot if self.clock is None else self.clock(snapshot)

    @property
    def is_real(self) -> bool:
        return self.read(0, min(self.snapshots, 1)).dtype.kind != "c"

    @property
    def file_sensors(self) -> int:
        return self.channels_in_file or self.sensors

    @property
    def indices(self) -> Array:
        return np.arange(self.sensors) if self.channels is None else np.array(self.channels)


@dataclass(frozen=True)
class StoredArray:
    """An array whose format does not say which axis is the sensors'."""

    shape: tuple[int, ...]
    fetch: Callable[..., Array]  # takes a slice for each axis
    description: str
    entry_bytes: int
    first_axis_fastest: bool = False  # as in MATLAB; time runs in the order of storage
    sensors_in: str | None = None  # where the file says so after all
    variable: str | None = None
    sample_rate: float | None = None
    column_names: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    @classmethod
    def of(cls, values: Array, description: str, first_axis_fastest: bool = False) -> "StoredArray":
        return cls(values.shape, lambda *box: values[(*box, ...)], description, values.itemsize, first_axis_fastest)

    def corner(self, length: int = 1) -> Array:
        return self.fetch(*[slice(length)] * len(self.shape))


def require_fits(shape: tuple[int, ...], entry_bytes: int, advice: str = "") -> None:
    size = entry_bytes * math.prod(map(int, shape))
    if size > MAX_BYTES:
        raise InputError(
            f"it claims {shape_text(shape)} values, {size / 2**30:,.0f} GiB, past the size limit of "
            f"{MAX_BYTES >> 30} GiB{advice}"
        )


def shape_text(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape)) or "1 × 1"


def start_times(durations: Sequence[float], stamps: Sequence[float | None]) -> Iterator[float]:
    """Yield each part's start, from 0. It follows the one before at once, unless its time stamp shows a gap."""
    end, first_stamp = 0.0, None
    for duration, stamp in zip(durations, stamps, strict=True):
        start = end
        if stamp is not None:
            first_stamp = stamp - end if first_stamp is None else first_stamp
            start = max(end, stamp - first_stamp)
        yield start
        end = start + duration


def starting_at(recording: Recording, start: float) -> Recording:
    """Set a recording's clock to begin at ``start``, in sampling intervals."""
    return replace(recording, clock=lambda snapshot: start + snapshot)


def slowed_clock(recording: Recording, step: int) -> Callable[[int], float]:
    """Return the clock of snapshots that are made from each ``step`` samples."""
    return lambda snapshot: recording.elapsed(snapshot * step) / step
