"""Frames of the KrakenSDR's Heimdall firmware: a header of 1,024 bytes, then one channel after the other.

The layout is that of ``iq_header.h`` in github.com/krakenrf/heimdall_daq_fw, with a C compiler's padding.
"""

import math
import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from sedan_cli.base.arrays import MAX_SENSORS
from sedan_cli.base.errors import InputError
from sedan_cli.base.text import plural
from sedan_cli.recordings.doubts import Doubt
from sedan_cli.recordings.readers.raw import open_raw, sample_type
from sedan_cli.recordings.readers.reader import Opening, Reader
from sedan_cli.recordings.readers.tunings import by_tuning, pick
from sedan_cli.recordings.recording import Recording, start_times, starting_at

SYNC_WORD = (0x2BF7B95A).to_bytes(4, "little")
_HEADER = struct.Struct("<4xI20xI8xQ8xQI4xQ20xII128xII4xI772x")
_KINDS = {1: "dummy", 2: "ramp", 3: "calibration", 4: "trigger-wait"}
_SAMPLE_TYPES = {8: "cu8", 32: "cf32"}


class _Frame(NamedTuple):
    offset: int
    kind: int
    channels: int
    frequency: int
    sample_rate: int
    samples: int
    stamp_ms: int  # 0 where the writer gave none
    bits: int
    overdriven: int
    delay_in_sync: int
    phase_in_sync: int
    noise_source_on: int
    start_s: float = 0

    @property
    def size(self) -> int:
        return self.channels * self.samples * 2 * self.bits // 8

    @property
    def unfit(self) -> str | None:
        """What it is, if it is not the antennas' signals."""
        if self.kind:
            return _KINDS.get(self.kind, "unknown")
        if self.noise_source_on:
            return "calibration"
        return None if self.size else "empty"


def _open(path: Path, opening: Opening) -> Recording:
    frames = _timed(list(_frames(path, opening)))
    kept = [frame for frame in frames if not frame.unfit]
    left_out = Counter(frame.unfit for frame in frames if frame.unfit)
    in_sync = [frame for frame in kept if frame.delay_in_sync and frame.phase_in_sync]
    if in_sync:
        kept, left_out = in_sync, left_out + Counter(unsynchronised=len(kept) - len(in_sync))
    others = ", ".join(f"{number} {kind}" for kind, number in left_out.items())
    if not kept:
        raise InputError(
            f"it has no frame of antenna data, only {others}" if frames else "it is truncated in its first frame"
        )
    faults = {
        "the receiver was not yet synchronised, so a source may count more than once": not in_sync,
        "a converter was overdriven, and clipping can count as sources; lower the gain": any(
            f.overdriven for f in kept
        ),
    }
    doubts = tuple(Doubt(f"by its own flags {fault}") for fault, holds in faults.items() if holds)
    description = f"KrakenSDR, {plural(len(kept), 'data frame')}"
    if others:
        description += f" (left out: {others})"
    segments = [replace(_recording(path, frame), description=description, doubts=doubts) for frame in kept]
    return pick(by_tuning(segments, opening), opening, "frames at different frequencies")


def _frames(path: Path, opening: Opening) -> Iterator[_Frame]:
    size, offset = path.stat().st_size, 0
    with path.open("rb") as file:
        while (offset := _past_zeros(file, offset)) < size:
            file.seek(offset)
            header = file.read(_HEADER.size)
            if not header.startswith(SYNC_WORD[: len(header)]):
                raise InputError(f"it is damaged: a frame should begin at byte {offset:,}, and none does")
            frame = _Frame(offset + _HEADER.size, *_HEADER.unpack(header.ljust(_HEADER.size, b"\0")))
            if frame.offset + frame.size > size:
                opening.warn("its last frame is truncated, and was left out")
                return
            yield frame
            offset = frame.offset + frame.size


def _timed(frames: list[_Frame]) -> list[_Frame]:
    """Give each frame its start time. The frames that are left out take their time too."""
    durations = [frame.samples / (frame.sample_rate or math.inf) for frame in frames]
    first = next((frame.stamp_ms for frame in frames if frame.stamp_ms), 0)
    stamps = [(frame.stamp_ms - first) / 1000 if frame.stamp_ms else None for frame in frames]
    starts = start_times(durations, stamps)
    return [frame._replace(start_s=start) for frame, start in zip(frames, starts, strict=True)]


def _past_zeros(file: IO[bytes], offset: int) -> int:
    """Skip padding. The firmware's own recorder pads each frame with its buffer's unused zeros."""
    file.seek(offset)
    while (block := file.read(4096)) and not block.strip(b"\0"):
        offset += len(block)
    return offset + len(block) - len(block.lstrip(b"\0"))


def _recording(path: Path, frame: _Frame) -> Recording:
    if frame.bits not in _SAMPLE_TYPES or frame.channels > MAX_SENSORS:
        raise InputError(
            f"a frame has {frame.channels} channels of {frame.bits} bits; the firmware writes 8 or 32 bits"
        )
    sample = sample_type(_SAMPLE_TYPES[frame.bits])
    centre = 127.5 if frame.bits == 8 else 0.0
    samples = open_raw(path, sample, frame.channels, frame.offset, frame.samples, is_planar=True, centre=centre)
    if frame.sample_rate:
        samples = starting_at(samples, frame.start_s * frame.sample_rate)
    return replace(samples, sample_rate=frame.sample_rate or None, frequency=frame.frequency)


KRAKEN = Reader("KrakenSDR", _open, (".iqf",), (SYNC_WORD,), ("variable",))
