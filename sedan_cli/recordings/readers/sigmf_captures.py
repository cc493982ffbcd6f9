"""The segments into which a SigMF recording's captures divide its samples."""

from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sedan_cli.base.errors import InputError, blaming
from sedan_cli.base.numbers import Number
from sedan_cli.recordings.readers.raw import open_raw, sample_type, whole_snapshots
from sedan_cli.recordings.readers.sigmf_storage import Blob
from sedan_cli.recordings.recording import Recording
from sedan_cli.recordings.timeline import start_times, starting_at

_RATE = Number(0, 1e15)


def capture_segments(metadata: dict[str, Any], data: Blob) -> list[Recording]:
    info = metadata["global"]
    sample, sensors = sample_type(info["core:datatype"]), info.get("core:num_channels", 1)
    if not isinstance(sensors, int) or sensors < 1:
        raise InputError(f"core:num_channels must be a whole number of at least 1, not {sensors!r}")
    with blaming("core:sample_rate"):
        rate = _RATE.one(str(info.get("core:sample_rate") or 0)) or None
    captures = sorted(metadata.get("captures") or [{}], key=_start)
    headers = sum(capture.get("core:header_bytes", 0) for capture in captures)
    total = whole_snapshots(data.size - headers - info.get("core:trailing_bytes", 0), sample, sensors)
    # Indices should include core:offset, but some writers count from 0 all the same.
    offset = info.get("core:offset", 0)
    origin = offset if _start(captures[0]) >= offset else 0
    ends = (_start(note) + note.get("core:sample_count", 0) for note in metadata.get("annotations") or ())
    if (last := max(_start(captures[-1]) - origin, *(end - offset for end in ends), 0)) > total:
        raise InputError(f"the SigMF recording is truncated: its metadata reach sample {last:,}, of {total:,}")

    bounds = [0, *(_start(capture) - origin for capture in captures[1:]), total]
    segments: list[Recording] = []
    dates: list[str | None] = []
    position, frequency, clock = data.offset, None, offset
    for capture, start, stop in zip(captures, bounds, bounds[1:], strict=False):
        position += capture.get("core:header_bytes", 0)
        frequency = capture.get("core:frequency", frequency)
        if "core:global_index" in capture:
            clock = capture["core:global_index"] - (_start(capture) - origin - start)
        if stop > start or not total:
            segment = open_raw(data.path, sample, sensors, position, stop - start)
            description = segment.description.replace(f"raw {sample.name} samples", f"SigMF, {info['core:datatype']}")
            spans = ((clock, stop - start),)
            segments.append(
                replace(segment, description=description, sample_rate=rate, frequency=frequency, spans=spans)
            )
            dates.append(capture.get("core:datetime"))
        position, clock = position + (stop - start) * sample.size * sensors, clock + stop - start
    is_indexed = any("core:global_index" in capture for capture in captures)
    stamps = [segment.spans[0][0] for segment in segments] if is_indexed else _in_samples(dates, rate)
    starts = start_times([segment.snapshots for segment in segments], stamps)
    return list(map(starting_at, segments, starts))


def _in_samples(dates: list[str | None], rate: float | None) -> list[float | None]:
    """From the first date that can be read. Writers are careless with this field, and the samples do not need it."""
    moments: list[datetime | None] = [None] * len(dates)
    for index, date in enumerate(dates):
        with suppress(ValueError):
            moment = datetime.fromisoformat(str(date))
            moments[index] = moment.replace(tzinfo=moment.tzinfo or UTC)
    first = next(filter(None, moments), None)
    return [(moment - first).total_seconds() * rate if moment and first and rate else None for moment in moments]


def _start(item: dict[str, Any]) -> int:
    return int(item.get("core:sample_start", 0))
